"""Train one MVNO with skrl's PPO on the native vector env, while the reference plays everyone else.

Run: python examples/skrl_ppo.py [STEPS]
"""

import sys

import gymnasium
import torch
from skrl.agents.torch import ExperimentCfg
from skrl.agents.torch.ppo import PPO, PPO_CFG
from skrl.envs.wrappers.torch import wrap_env
from skrl.memories.torch import RandomMemory
from skrl.trainers.torch import SequentialTrainer
from skrl.utils import set_seed
from skrl.utils.model_instantiators.torch import deterministic_model, gaussian_model

import wnv_baselines

COPIES, ROLLOUT = 64, 16
STEPS = int(sys.argv[1]) if len(sys.argv) > 1 else 102_400
torch.set_num_threads(1)  # small networks are fastest on one core
set_seed(1)

# Users change only between episodes, so short episodes show the learner more of them.
env = wrap_env(
    gymnasium.make_vec("wnv/StackelbergMvno-v0", COPIES, scenario="varied", reward="regret", rounds=8)
)
spaces = {"observation_space": env.observation_space, "action_space": env.action_space, "device": env.device}
body = [{"name": "body", "input": "OBSERVATIONS", "layers": [64, 64], "activations": "tanh"}]
actor = gaussian_model(**spaces, network=body, output="ACTIONS", initial_log_std=-1.0)
agent = PPO(
    models={"policy": actor, "value": deterministic_model(**spaces, network=body, output="ONE")},
    memory=RandomMemory(memory_size=ROLLOUT, num_envs=COPIES, device=env.device),
    cfg=PPO_CFG(
        rollouts=ROLLOUT,
        discount_factor=0.0,  # regret is measured round by round
        experiment=ExperimentCfg(write_interval=0, checkpoint_interval=0, wandb=False),  # write nothing
    ),
    **spaces,
)
settings = {"timesteps": STEPS // COPIES, "headless": True, "close_environment_at_exit": False}
SequentialTrainer(env=env, agents=agent, cfg=settings | {"disable_progressbar": True}).train()


@torch.no_grad()
def mean_action(observations):
    _, outputs = actor.act({"observations": torch.tensor(observations, device=env.device)})
    return outputs["mean_actions"].cpu().numpy()


regrets = {}
for name, policy in {"PPO": mean_action, "constant": "constant"}.items():
    result = wnv_baselines.evaluate("stackelberg/varied", {"mvno_0": policy}, episodes=50)
    regrets[name] = result.agents["mvno_0"]["settled_regret"]
    print(f"{name:10} settled regret {regrets[name]:.2%}")
