"""Measure the table of docs/markets/queues.md: the learner, with and without patience, and the baselines.

    python benchmarks/queues_learners.py runs/queues

It trains 20 runs into that folder, one after another, and goes on where it was stopped.
"""

import sys
from pathlib import Path

import numpy as np

from wnv_baselines import compare, list_baselines
from wnv_baselines.scoring.scores import estimate
from wnv_training import train

PRESETS, SEEDS, EPISODES = ("varied", "budget"), range(5), 50
LEARNERS = {"patient": None, "impatient": 0.0}  # their discounts


def measure(preset, out):
    task, policies, seconds = f"queues/{preset}", {name: name for name in list_baselines("queues")}, {}
    for learner, gamma in LEARNERS.items():
        for seed in SEEDS:
            policies[learner, seed] = folder = out / f"{preset}-{learner}-{seed}"
            seconds[learner, seed] = train(task, folder, seed=seed, gamma=gamma)["cpu_seconds"]
    scores = compare(task, policies, EPISODES, seed=0)
    print(f"{task}: regret and its 95% interval, welfare lost")
    for name in list_baselines("queues"):
        own = scores[name]
        print(
            f"  {name:10}{100 * own.regret:.3g}% {np.round(100 * np.array(own.ci95['regret']), 1)}", end=" "
        )
        print(f"{own.welfare_lost:.1%}")
    for learner in LEARNERS:
        runs = [scores[learner, seed] for seed in SEEDS]
        regrets = 100 * np.array([run.regret for run in runs])
        mean, interval = estimate(regrets)
        print(f"  {learner:10}{mean:.3g}% {np.round(interval, 1)}", end=" ")
        print(f"{np.mean([run.welfare_lost for run in runs]):.1%}, by seed {regrets.round(1)},", end=" ")
        print(f"up to {max(seconds[learner, seed] for seed in SEEDS):.0f} s of CPU")


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    for preset in PRESETS:
        measure(preset, Path(sys.argv[1]))
