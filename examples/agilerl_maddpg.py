"""Train a network for each MVNO with AgileRL's MADDPG, on the Parallel env.

Run: python examples/agilerl_maddpg.py [STEPS]
"""

import os
import sys

os.environ.update(WANDB_MODE="disabled", HF_HUB_OFFLINE="1")  # AgileRL imports both clients

import numpy as np
import torch
from agilerl.algorithms import MADDPG
from agilerl.components import ReplayBuffer
from agilerl.components.data import MultiAgentTransition, transition_to_tensordict
from agilerl.vector import PzDummyVecEnv

import wnv_baselines
import wnv_env

TASK = "kelly/classic"
STEPS = int(sys.argv[1]) if len(sys.argv) > 1 else 4000
torch.set_num_threads(1)  # small networks are fastest on one core
torch.manual_seed(1)
np.random.seed(1)

# Users change only between episodes, so short episodes show the learner more of them.
market = wnv_env.parallel_env(TASK, reward="regret", rounds=4)
env, agents = PzDummyVecEnv(market), market.possible_agents

# AgileRL gives mvno_0 and mvno_1 one network, for their common prefix. As mvno0 and mvno1, each has its own.
alias = {agent: agent.replace("_", "") for agent in agents}


def aliased(by_agent):
    return {alias[agent]: value for agent, value in by_agent.items()}


layers = {"hidden_size": [64], "layer_norm": False}
learner = MADDPG(
    [market.observation_space(agent) for agent in agents],
    [market.action_space(agent) for agent in agents],
    agent_ids=list(alias.values()),
    net_config={"encoder_config": dict(layers), "head_config": dict(layers)},
    gamma=0.0,  # regret is measured round by round
    O_U_noise=False,
    expl_noise=0.2,
    batch_size=128,
    lr_critic=3e-3,
)
memory = ReplayBuffer(STEPS)

observations = aliased(env.reset(seed=1)[0])
for step in range(STEPS):
    actions, raw_actions = learner.get_action(observations)
    later, rewards, terminations = map(aliased, env.step({own: actions[alias[own]] for own in agents})[:3])
    transition = transition_to_tensordict(
        MultiAgentTransition(
            obs=observations, action=raw_actions, reward=rewards, next_obs=later, done=terminations
        )
    )
    transition.batch_size = [1]
    memory.add(transition)
    observations = later
    if step % learner.learn_step == 0 and len(memory) >= learner.batch_size:
        learner.learn(memory.sample(learner.batch_size))


def policy_of(agent):
    """Return an agent's own network, as a function from a batch of its observations to its actions."""
    actor = learner.actors[alias[agent]].eval()
    return lambda observations: actor(torch.tensor(observations)).detach().numpy()


networks = {agent: policy_of(agent) for agent in agents}
results = wnv_baselines.compare(TASK, {"MADDPG": networks, "constant": "constant"}, episodes=50)
regrets = {name: result.settled_regret for name, result in results.items()}
for name, result in results.items():
    parts = ", ".join(f"{agent} {own['settled_regret']:.2%}" for agent, own in result.agents.items())
    print(f"{name:10} settled regret {regrets[name]:.2%} ({parts})")
