"""Train all MVNOs at once with TorchRL's multi-agent PPO, on the Parallel env.

Run: python examples/torchrl_ppo.py [STEPS]
"""

import sys

import torch
from tensordict.nn import AddStateIndependentNormalScale, TensorDictModule
from torchrl.envs import ExplorationType, PettingZooWrapper
from torchrl.modules import IndependentNormal, MultiAgentMLP, ProbabilisticActor
from torchrl.objectives import ClipPPOLoss, ValueEstimators

import wnv_baselines
import wnv_env

TASK, BATCH_STEPS = "kelly/classic", 256
STEPS = int(sys.argv[1]) if len(sys.argv) > 1 else 5120
torch.set_num_threads(1)  # small networks are fastest on one core
torch.manual_seed(1)

# TorchRL groups the agents by role, so everything here is under the key "mvno".
env = PettingZooWrapper(wnv_env.parallel_env(TASK, reward="regret", rounds=4), seed=1)
agents, features = env.observation_spec["mvno", "observation"].shape
entries = env.full_action_spec["mvno", "action"].shape[-1]


def network(outputs):
    """Return one network that all MVNOs share, each with its own observation."""
    return MultiAgentMLP(
        features, outputs, agents, centralized=False, share_params=True, depth=2, num_cells=64
    )


means = network(entries)
actor = ProbabilisticActor(
    TensorDictModule(
        torch.nn.Sequential(means, AddStateIndependentNormalScale(entries, init_value=-1.5)),
        in_keys=[("mvno", "observation")],
        out_keys=[("mvno", "loc"), ("mvno", "scale")],
    ),
    in_keys={"loc": ("mvno", "loc"), "scale": ("mvno", "scale")},
    out_keys=[("mvno", "action")],
    distribution_class=IndependentNormal,  # the environment clips what falls outside [−1, 1]
    default_interaction_type=ExplorationType.RANDOM,
    return_log_prob=True,
)
critic = TensorDictModule(network(1), [("mvno", "observation")], [("mvno", "value")])

loss = ClipPPOLoss(actor, critic, entropy_bonus=False, loss_critic_type="l2")
loss.set_keys(**{key: ("mvno", key) for key in ("action", "reward", "value", "done", "terminated")})
loss.make_value_estimator(ValueEstimators.TD0, gamma=0.0)  # regret is measured round by round
optimiser = torch.optim.Adam(loss.parameters(), lr=3e-3)
schedule = torch.optim.lr_scheduler.LinearLR(optimiser, 1.0, 0.0, STEPS // BATCH_STEPS)

for _ in range(STEPS // BATCH_STEPS):
    with torch.no_grad():
        batch = env.rollout(BATCH_STEPS, actor, break_when_any_done=False)
        loss.value_estimator(batch, params=loss.critic_network_params)
    for _ in range(10):
        for rows in torch.randperm(BATCH_STEPS).chunk(2):
            losses = loss(batch[rows])
            optimiser.zero_grad()
            (losses["loss_objective"] + losses["loss_critic"]).backward()
            optimiser.step()
    schedule.step()


@torch.no_grad()
def policy(observations):
    """Play the mean action. `evaluate` lists the observations episode by episode, then agent by agent."""
    return means(torch.from_numpy(observations).view(-1, agents, features)).view(-1, entries).numpy()


results = wnv_baselines.compare(TASK, {"PPO": {"mvno": policy}, "constant": "constant"}, episodes=50)
regrets = {name: result.settled_regret for name, result in results.items()}
for name, regret in regrets.items():
    print(f"{name:10} settled regret {regret:.2%}")
