"""Train one MVNO with Tianshou's PPO, while the reference plays its rivals.

Run: python examples/tianshou_seat.py [STEPS]
"""

import sys

import gymnasium
import numpy as np
import torch
from tianshou.algorithm import PPO
from tianshou.algorithm.modelfree.reinforce import ProbabilisticActorPolicy
from tianshou.algorithm.optim import AdamOptimizerFactory, LRSchedulerFactoryLinear
from tianshou.data import Collector, VectorReplayBuffer
from tianshou.env import DummyVectorEnv
from tianshou.trainer import OnPolicyTrainerParams
from tianshou.utils.net.common import Net
from tianshou.utils.net.continuous import ContinuousActorProbabilistic, ContinuousCritic
from torch.distributions import Independent, Normal

import wnv_baselines

BATCH_STEPS, SEATS = 1024, 8
STEPS = int(sys.argv[1]) if len(sys.argv) > 1 else 16_384
torch.set_num_threads(1)  # small networks are fastest on one core
torch.manual_seed(1)
np.random.seed(1)

# Users change only between episodes, so short episodes show the learner more of them.
options = {"scenario": "varied", "reward": "regret", "rounds": 4}
envs = DummyVectorEnv([lambda: gymnasium.make("wnv/KellyMvno-v0", **options)] * SEATS)
envs.seed(1)
observation_space, action_space = envs.observation_space[0], envs.action_space[0]


def body():
    """Return the hidden layers of the actor or of the critic."""
    return Net(state_shape=observation_space.shape, hidden_sizes=[64, 64], activation=torch.nn.Tanh)


actor = ContinuousActorProbabilistic(preprocess_net=body(), action_shape=action_space.shape, unbounded=True)
torch.nn.init.constant_(actor.sigma_param, -1.0)
algorithm = PPO(
    policy=ProbabilisticActorPolicy(
        actor=actor,
        dist_fn=lambda mean_and_spread: Independent(Normal(*mean_and_spread), 1),
        action_space=action_space,
        action_scaling=False,  # actions are in [−1, 1] already
    ),
    critic=ContinuousCritic(preprocess_net=body()),
    optim=AdamOptimizerFactory(lr=3e-3).with_lr_scheduler_factory(
        LRSchedulerFactoryLinear(1, STEPS, BATCH_STEPS)
    ),
    gamma=0.0,  # regret is measured round by round
    ent_coef=0.0,
)
algorithm.run_training(
    OnPolicyTrainerParams(
        training_collector=Collector(algorithm, envs, VectorReplayBuffer(BATCH_STEPS, SEATS)),
        max_epochs=1,
        epoch_num_steps=STEPS,
        collection_step_num_env_steps=BATCH_STEPS,
        update_step_num_repetitions=10,
        batch_size=256,
        show_progress=False,
        verbose=False,
    )
)


@torch.no_grad()
def mean_action(observations):
    (means, _), _ = actor(observations)
    return means.numpy()


regrets = {}
for name, policy in {"PPO": mean_action, "constant": "constant"}.items():
    result = wnv_baselines.evaluate("kelly/varied", {"mvno_0": policy}, episodes=50)
    regrets[name] = result.agents["mvno_0"]["settled_regret"]
    print(f"{name:10} settled regret {regrets[name]:.2%}")
