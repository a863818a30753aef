"""Train one MVNO with Stable-Baselines3's PPO as it comes, while the reference plays its rivals.

Run: python examples/sb3_seat.py [STEPS]
"""

import sys

import gymnasium
import torch
from stable_baselines3 import PPO

import wnv_baselines

STEPS = int(sys.argv[1]) if len(sys.argv) > 1 else 50_000
torch.set_num_threads(1)  # small networks are fastest on one core

# The only two changes: the reward is minus the regret, and as that is measured round by round, no discount.
env = gymnasium.make("wnv/KellyMvno-v0", scenario="varied", reward="regret")
model = PPO("MlpPolicy", env, gamma=0.0, device="cpu", seed=1).learn(STEPS)

# Nothing stands between this model and the market, so `evaluate` can play it in its seat.
regrets = {}
for name, policy in {"PPO": model, "constant": "constant"}.items():
    result = wnv_baselines.evaluate("kelly/varied", {"mvno_0": policy}, episodes=50)
    regrets[name] = result.agents["mvno_0"]["settled_regret"]
    print(f"{name:10} settled regret {regrets[name]:.2%}")
