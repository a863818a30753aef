"""Wrap a market for RLlib, check it, and sample episodes with one policy for each role.

All of it runs in this process, and Ray itself is never started.

Run: python examples/rllib_sampling.py
"""

import os

os.environ["RAY_ENABLE_AUTO_CONNECT"] = "0"  # read when Ray is imported

import ray
from ray.rllib.algorithms.ppo import PPOConfig
from ray.rllib.env.multi_agent_env_runner import MultiAgentEnvRunner
from ray.rllib.env.wrappers.pettingzoo_env import ParallelPettingZooEnv, PettingZooEnv
from ray.rllib.utils.pre_checks.env import check_multiagent_environments
from ray.tune.registry import register_env

import wnv_baselines
import wnv_env

TASK, ROUNDS = "stackelberg/varied", 4

register_env("parallel", lambda config: ParallelPettingZooEnv(wnv_env.parallel_env(TASK, **config)))
register_env("aec", lambda config: PettingZooEnv(wnv_env.env(TASK, **config)))

check_multiagent_environments(ParallelPettingZooEnv(wnv_env.parallel_env(TASK)))
check_multiagent_environments(PettingZooEnv(wnv_env.env(TASK)))

episodes, results = {}, {}
for view in ("parallel", "aec"):
    config = (
        PPOConfig()
        .environment(view, env_config={"rounds": ROUNDS, "metrics": True})
        .env_runners(num_env_runners=0)
        .multi_agent(
            policies={"inp", "mvno"},
            policy_mapping_fn=lambda agent, episode, **_: agent.rpartition("_")[0],  # mvno_2 is an mvno
        )
    )
    runner = MultiAgentEnvRunner(config)
    episodes[view] = runner.sample(num_episodes=2)
    results[view] = wnv_baselines.score_episodes(runner.env)
    runner.stop()
    print(f"{view:10} settled regret of the untrained policies {results[view].settled_regret:.0%}")

assert not ray.is_initialized()
