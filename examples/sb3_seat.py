"""Train one MVNO with plain Stable-Baselines3, while the reference plays its rivals.

Run: python examples/sb3_seat.py
"""

import torch
from stable_baselines3 import PPO
from stable_baselines3.common.env_util import make_vec_env

import wnv_baselines
import wnv_env  # noqa: F401 (registers the ids)

STEPS = 16_384
torch.set_num_threads(1)  # small networks are fastest on one core

# Users change only between episodes, so short episodes show the learner more of them.
env = make_vec_env("wnv/KellyMvno-v0", n_envs=8, seed=0, env_kwargs={"scenario": "classic", "rounds": 4})

model = PPO(
    "MlpPolicy",
    env,
    gamma=0.0,  # regret is measured round by round
    learning_rate=lambda remaining: 3e-3 * remaining,
    n_steps=128,
    batch_size=256,
    policy_kwargs={"log_std_init": -1.0},
    device="cpu",
    seed=0,
)
model.learn(STEPS)

# Here every MVNO plays the model.
result = wnv_baselines.evaluate("kelly/classic", {"mvno": model}, seed=1000)
print(f"settled regret {result.settled_regret:.2%}")
