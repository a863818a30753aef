"""Train one MVNO on its payoffs with Stable-Baselines3's PPO, while the reference plays its rivals.

Run: python examples/sb3_seat.py [STEPS]
"""

import sys

import torch
from stable_baselines3 import PPO
from stable_baselines3.common.env_util import make_vec_env

import wnv_baselines
from wnv_training import FallingNoise, PayoffChanges

STEPS = int(sys.argv[1]) if len(sys.argv) > 1 else 50_000
torch.set_num_threads(1)  # small networks are fastest on one core

env = make_vec_env("wnv/KellyMvnoVaried-v0", n_envs=16, seed=1, env_kwargs={"rounds": 8})
model = PPO(
    "MlpPolicy",
    env,
    gamma=0.0,  # each round is a game of its own
    n_steps=64,
    batch_size=256,
    learning_rate=lambda remaining: 3e-3 * remaining,
    device="cpu",
    seed=1,
).learn(STEPS, [FallingNoise(), PayoffChanges()])

# Nothing stands between this model and the market, so `evaluate` can play it in its seat.
regrets = {}
for name, policy in {"PPO": model, "constant": "constant"}.items():
    result = wnv_baselines.evaluate("kelly/varied", {"mvno_0": policy}, episodes=50)
    regrets[name] = result.agents["mvno_0"]["settled_regret"]
    print(f"{name:10} settled regret {regrets[name]:.2%}")
