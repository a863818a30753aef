"""Train all agents of a two-stage market as one SB3 policy, through SuperSuit and the padded env.

Run: python examples/supersuit_padded.py
"""

import numpy as np
import supersuit
import torch
from stable_baselines3 import PPO

import wnv_baselines
import wnv_env

TASK, STEPS = "kelly/varied", 40_960
torch.set_num_threads(1)  # small networks are fastest on one core

env = wnv_env.parallel_env(TASK, pad=True, rounds=4)  # the InP and the MVNOs get equal spaces
roles, (width,) = env.batch.market.roles, env.observation_space("inp_0").shape

# The policy must tell the roles apart, so each observation gains a one-hot code of the agent's role.
env = supersuit.agent_indicator_v0(env, type_only=True)
env = supersuit.reward_lambda_v0(env, lambda reward: reward / 5)  # payoffs are not scaled for us
env = supersuit.pettingzoo_env_to_vec_env_v1(env)
env = supersuit.concat_vec_envs_v1(env, 8, base_class="stable_baselines3")

# SuperSuit's VecEnv has no `seed` method, so seed what it wraps, and not through PPO.
env.venv.reset(seed=0)
np.random.seed(0)
torch.manual_seed(0)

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


def policy_of(role):
    """Return the model as a function of a role's plain observations, as `evaluate` gives them."""

    def policy(observations):
        padded = np.zeros((len(observations), width + len(roles)), np.float32)
        padded[:, : observations.shape[1]] = observations
        padded[:, width + list(roles).index(role)] = 1.0
        return model.predict(padded, deterministic=True)[0][:, : len(roles[role].moves)]

    return policy


result = wnv_baselines.evaluate(TASK, {role: policy_of(role) for role in roles}, seed=1000, rounds=4)
print(f"settled regret {result.settled_regret:.2%}")
