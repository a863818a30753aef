"""Train all MVNOs of a moving cell as one RecurrentPPO policy from sb3-contrib, under VecNormalize.

Run: python examples/sb3_recurrent.py [STEPS]
"""

import sys

import torch
from sb3_contrib import RecurrentPPO
from stable_baselines3.common.vec_env import VecNormalize

import wnv_baselines
import wnv_env
import wnv_training

TASK = wnv_env.load_scenario("kelly/dynamic", fixed_penalties=True)  # no InP agent
STEPS = int(sys.argv[1]) if len(sys.argv) > 1 else 61_440
torch.set_num_threads(1)  # small networks are fastest on one core

env = VecNormalize(wnv_training.make_vec_env(TASK, "mvno", num_markets=16, reward="regret"), gamma=0.0)
model = RecurrentPPO(
    "MlpLstmPolicy",
    env,
    gamma=0.0,  # regret is measured round by round
    learning_rate=lambda remaining: 3e-3 * remaining,
    n_steps=32,
    batch_size=512,
    n_epochs=5,
    policy_kwargs={"lstm_hidden_size": 32, "log_std_init": -1.0},
    device="cpu",
    seed=1,
).learn(STEPS)

# `evaluate` carries the model's memory from round to round, and applies the VecNormalize attached to it.
results = wnv_baselines.compare(TASK, {"RecurrentPPO": {"mvno": model}, "constant": "constant"}, episodes=50)
regrets = {name: result.settled_regret for name, result in results.items()}
for name, regret in regrets.items():
    print(f"{name:12} settled regret {regret:.2%}")
