"""Train one MVNO with Stable-Baselines3's DQN as it comes, on a grid of 41 bids.

Run: python examples/sb3_dqn.py [STEPS]
"""

import sys

import gymnasium
import torch
from stable_baselines3 import DQN

import wnv_baselines

SEAT, OPTIONS = "wnv/KellyMvno-v0", {"scenario": "varied", "reward": "regret", "bins": 41}
STEPS = int(sys.argv[1]) if len(sys.argv) > 1 else 50_000
torch.set_num_threads(1)  # small networks are fastest on one core

model = DQN("MlpPolicy", gymnasium.make(SEAT, **OPTIONS), gamma=0.0, device="cpu", seed=1).learn(STEPS)

# Play 50 new episodes, and let the environment score them. They are those of `evaluate` with seed 0.
envs = gymnasium.make_vec(SEAT, 50, metrics=True, **OPTIONS)
observations, _ = envs.reset(seed=0)
for _ in range(envs.rounds):
    observations, *_ = envs.step(model.predict(observations, deterministic=True)[0])

constant = wnv_baselines.evaluate("kelly/varied", {"mvno_0": "constant"}, episodes=50)
regrets = {
    "DQN": wnv_baselines.score_episodes(envs).settled_regret,
    "constant": constant.agents["mvno_0"]["settled_regret"],
}
for name, regret in regrets.items():
    print(f"{name:10} settled regret {regret:.2%}")
