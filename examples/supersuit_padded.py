"""Train all agents of a two-stage market as one SB3 policy, through SuperSuit and the padded env.

Run: python examples/supersuit_padded.py [STEPS]
"""

import sys

import numpy as np
import supersuit
import torch
from stable_baselines3 import PPO

import wnv_baselines
import wnv_env

TASK = "kelly/varied"
STEPS = int(sys.argv[1]) if len(sys.argv) > 1 else 81_920
torch.set_num_threads(1)  # small networks are fastest on one core


def market(**options):
    """Return the market with equal spaces for all agents, and a code for the role in each observation."""
    env = wnv_env.parallel_env(TASK, pad=True, rounds=4, **options)
    return supersuit.agent_indicator_v0(env, type_only=True)


env = supersuit.pettingzoo_env_to_vec_env_v1(market(reward="regret"))
env = supersuit.concat_vec_envs_v1(env, 8, base_class="stable_baselines3")

# SuperSuit's VecEnv has no `seed` method, so seed what it wraps, and not through PPO.
env.venv.reset(seed=1000)
np.random.seed(1)
torch.manual_seed(1)

model = PPO(
    "MlpPolicy",
    env,
    gamma=0.5,  # not 0: the InP is paid one step after it moves
    learning_rate=lambda remaining: 3e-3 * remaining,
    n_steps=64,
    batch_size=512,
    policy_kwargs={"log_std_init": -1.0},
    device="cpu",
)
model.learn(STEPS)


def trained(observations):
    actions, _ = model.predict(np.stack(list(observations.values())), deterministic=True)
    return dict(zip(observations, actions, strict=True))


# Score behind the same wrapper: its code for a role is the observations' upper bound, and not 1.
env, results = market(metrics=True), {}
for name, policy in {
    "PPO": trained,
    "constant": wnv_baselines.make_policy("constant", env.unwrapped),
}.items():
    for seed in range(50):
        observations, _ = env.reset(seed=seed)
        while env.agents:
            observations, *_ = env.step(policy(observations))
    results[name] = wnv_baselines.score_episodes(env, last=50)

regrets = {name: result.settled_regret for name, result in results.items()}
for name, result in results.items():
    parts = ", ".join(f"{role} {own['settled_regret']:.2%}" for role, own in result.roles.items())
    print(f"{name:10} settled regret {regrets[name]:.2%} ({parts})")
