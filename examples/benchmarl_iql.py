"""Train all MVNOs with BenchMARL's independent Q-learning, on a grid of 21 bids.

Run: python examples/benchmarl_iql.py [STEPS]
"""

import sys
from dataclasses import replace
from tempfile import TemporaryDirectory

import torch
from benchmarl.algorithms import IqlConfig
from benchmarl.experiment import Experiment, ExperimentConfig
from benchmarl.models import MlpConfig

import wnv_baselines
from wnv_training.benchmarl import MarketTask

TASK = "kelly/classic"
STEPS = int(sys.argv[1]) if len(sys.argv) > 1 else 40_960
torch.set_num_threads(1)  # small networks are fastest on one core

with TemporaryDirectory() as folder:  # BenchMARL always writes one
    experiment = Experiment(
        task=MarketTask(TASK, reward="regret", bins=21, metrics=True),
        algorithm_config=IqlConfig.get_from_yaml(),
        model_config=replace(MlpConfig.get_from_yaml(), num_cells=[64, 64]),
        seed=0,
        config=replace(
            ExperimentConfig.get_from_yaml(),
            gamma=0.0,  # regret is measured round by round
            lr=2e-3,
            max_n_frames=STEPS,
            off_policy_n_envs_per_worker=64,
            off_policy_collected_frames_per_batch=2048,
            off_policy_memory_size=16_384,
            off_policy_n_optimizer_steps=60,
            off_policy_train_batch_size=256,
            evaluation=False,  # only once, below
            evaluation_episodes=50,
            evaluation_static=True,  # on the episodes of `evaluate` with the same seed
            loggers=[],  # the default includes wandb
            create_json=False,
            save_folder=folder,
        ),
    )
    experiment.run()
    experiment.evaluate()

regrets = {
    "IQL": wnv_baselines.score_episodes(experiment.test_env).settled_regret,
    "constant": wnv_baselines.evaluate(TASK, "constant", episodes=50).settled_regret,
}
for name, regret in regrets.items():
    print(f"{name:10} settled regret {regret:.2%}")
