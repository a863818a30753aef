"""Do patient bidders end at the round's equilibrium, or collude? The table of docs/benchmark.md.

Run: python benchmarks/collusion.py runs/collusion

It trains 20 runs into that folder, one after another, and goes on where it was stopped.
"""

import argparse
import sys
from pathlib import Path

import numpy as np

from wnv_baselines import evaluate, exploit
from wnv_training import train

TASKS, GAMMAS, SEEDS = ("kelly/classic", "cournot"), (0.0, 0.95), range(2027, 2032)
STEPS, EPISODES = 1_000_000, 200


def figures(task, run):
    """Return a run's settled regret, lasting gain, and payoff and revenue above the reference's, in %."""
    scores, reference = (evaluate(task, policy, EPISODES, SEEDS[0]) for policy in (run, "reference"))
    gain = exploit(task, run, EPISODES, SEEDS[0]).lasting_gain
    payoff = scores.roles["mvno"]["payoff"] / reference.roles["mvno"]["payoff"]
    return 100 * np.array([scores.settled_regret, gain, payoff - 1, scores.revenue / reference.revenue - 1])


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("out", type=Path)
    out = parser.parse_args().out
    sys.path.insert(0, str(Path(__file__).parents[1] / "examples" / "custom_market"))
    __import__("cournot_market")

    print("| task | `--gamma` | settled regret | lasting gain | payoff | revenue |\n|---|" + "---:|" * 5)
    for task in TASKS:
        for gamma in GAMMAS:
            rows = []
            for seed in SEEDS:
                run = out / f"{task.replace('/', '-')}-{gamma}-{seed}"
                train(task, run, algo="plain_ppo", steps=STEPS, seed=seed, gamma=gamma)
                rows.append(figures(task, run))
            # Runs end in different outcomes, which a range shows and an interval of the mean would hide.
            cells = (f"{c.mean():.2g} ({c.min():.2g} to {c.max():.2g})" for c in np.transpose(rows))
            print(f"| `{task}` | {gamma:g} |", " | ".join(cells), "|", flush=True)


if __name__ == "__main__":
    main()
