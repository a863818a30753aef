"""Train the InP and the MVNOs of a two-stage market at once, with BenchMARL's MAPPO.

Run: python examples/benchmarl_mappo.py [STEPS]
"""

import sys
from dataclasses import replace
from tempfile import TemporaryDirectory

import torch
from benchmarl.algorithms import MappoConfig
from benchmarl.experiment import Experiment, ExperimentConfig
from benchmarl.models import MlpConfig

import wnv_baselines
from wnv_training.benchmarl import MarketTask, policies

TASK = "kelly/varied"
STEPS = int(sys.argv[1]) if len(sys.argv) > 1 else 61_440
torch.set_num_threads(1)  # small networks are fastest on one core

with TemporaryDirectory() as folder:  # BenchMARL always writes one
    experiment = Experiment(
        # Users change only between episodes, so short episodes show the learner more of them.
        task=MarketTask(TASK, reward="regret", rounds=4),
        algorithm_config=replace(MappoConfig.get_from_yaml(), lmbda=1.0),
        model_config=replace(MlpConfig.get_from_yaml(), num_cells=[64, 64]),
        seed=1,
        config=replace(
            ExperimentConfig.get_from_yaml(),
            gamma=0.5,  # not 0: the InP is paid one step after it moves
            lr=2e-3,
            max_n_frames=STEPS,
            on_policy_n_envs_per_worker=256,
            on_policy_collected_frames_per_batch=2048,
            on_policy_minibatch_size=512,
            on_policy_n_minibatch_iters=4,
            evaluation=False,
            loggers=[],  # the default includes wandb
            create_json=False,
            save_folder=folder,
        ),
    )
    experiment.run()

results = wnv_baselines.compare(TASK, {"MAPPO": policies(experiment), "constant": "constant"}, 50, rounds=4)
regrets = {name: result.settled_regret for name, result in results.items()}
for name, result in results.items():
    parts = ", ".join(f"{role} {own['settled_regret']:.2%}" for role, own in result.roles.items())
    print(f"{name:10} settled regret {regrets[name]:.2%} ({parts})")
