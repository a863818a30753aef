"""Measure the table of docs/pg.md: what `pg` loses without each of its tricks.

    python benchmarks/pg_tricks.py [TASK ...] [--steps N] [--without TRICK ...]

A trick is taken out by patching the learner's private names, so this file follows the learner's code.
"""

import argparse
import time
from contextlib import ExitStack
from unittest.mock import patch

import numpy as np
from threadpoolctl import threadpool_limits

from wnv_baselines import evaluate
from wnv_env import InputError, Market
from wnv_env.tasks import load_market
from wnv_training.learner import plan as planning
from wnv_training.learner.checkpoints import Checkpoint
from wnv_training.learner.pg import conventions, mirrored, mirrored_learner, patient, probes, soap, stack
from wnv_training.learner.pg.network import Network
from wnv_training.learner.pg.symmetric import SymmetricNetwork

SEEDS, EPISODE_SEED = (100, 101, 102), 1000
STEPS, PATIENT_STEPS, EPISODES = 500_000, 1_000_000, 200
LEADER_ROUNDS = 4  # a leader's regret takes a search in every round


def one_sided(payoffs_at, actions, noise, rng):
    """Spend as many replays on separate steps, each compared with the round as it was played."""
    steps, played = rng.standard_normal((4, *actions.shape), np.float32), payoffs_at(actions)
    return sum((payoffs_at(actions + noise * step) - played)[..., None] * step for step in steps) / noise / 2


def only_scaled(slope):
    return slope / (np.linalg.norm(slope, axis=2).mean() + 1e-300)


def unclipped(self, mean, square):
    unbiased = (1.0 - soap._MEMORY**self.steps) ** 0.5 / (1.0 - soap._MOMENTUM**self.steps)
    return mean / (np.sqrt(square) / unbiased + 1e-12)


def unscaled(sample):
    return np.zeros(sample.shape[1], np.float32), np.ones(sample.shape[1], np.float32)


def middle_noise(self, progress):
    return (self.kind.first_noise * self.kind.last_noise) ** 0.5


# For each trick, the names to replace, and what stands in for them.
TRICKS = {
    "mirroring": [(probes, "_near", one_sided)],
    "second pair": [(probes, "_NEAR_PAIRS", 1)],
    "far probes": [(probes, "_far", lambda *_: 0.0)],
    "softening": [(probes, "_softened", only_scaled)],
    "way back into the box": [(probes, "_into_the_box", lambda slope, beyond: slope)],
    "falling noise": [(mirrored_learner.Learner, "noise", middle_noise)],
    "falling rate": [(mirrored_learner, "_falling", lambda progress: 1.0)],
    "scattered leader": [(mirrored, "_scattered", lambda actions, noise, rng: actions)],
    "batches in turn": [(mirrored, "_TABLES", 1)],
    "second visit": [(mirrored, "_VISITS", 1)],
    "short episodes": [(planning, "_MYOPIC_ROUNDS", 10**6)],
    "standardised inputs": [(Network, "standard", staticmethod(unscaled))],
    "shared weights": [(mirrored_learner, "layout_of", lambda role: None)],
    "party biases": [
        (SymmetricNetwork, "_party_biases", lambda self: 0.0 * self.layers[0][-len(self.layout.columns) :])
    ],
    "eigenbasis": [(soap, "_WIDEST", 0)],
    "clipped steps": [(soap.Soap, "_adam_step", unclipped)],
    "both readings": [(conventions, "_CONTESTS", ())],
    "rivals of the first twin": [(type(load_market("queues")), "clear_beside", Market.clear_beside)],
    "stiffness": [(patient, "_STIFFNESS", 0.0)],
    "pull into the box": [(patient, "_PULL", 0.0)],
    "stiffness and pull": [(patient, "_STIFFNESS", 0.0), (patient, "_PULL", 0.0)],
}
TASKS = {  # where each should matter
    "stackelberg/varied": [
        *("clipped steps", "second pair", "mirroring", "far probes"),
        *("softening", "falling noise", "falling rate", "scattered leader", "standardised inputs"),
        *("shared weights", "eigenbasis", "batches in turn", "second visit", "short episodes"),
    ],
    "kelly/varied": ["party biases"],
    "trilevel/varied": ["second pair", "mirroring", "far probes", "softening", "standardised inputs"],
    "auction/varied": ["way back into the box", "both readings"],
    "queues/varied": ["rivals of the first twin", "stiffness", "pull into the box", "stiffness and pull"],
}


def regret(market, steps, seed):
    """Train one run, and return its regret in per cent."""
    usual = PATIENT_STEPS if market.discount else STEPS
    plan, learned = planning.make_plan(market, "pg", steps or usual, seed, None, None), Checkpoint()
    for cycle in range(plan.cycles):
        try:
            stack.train_cycle(market, plan, cycle, learned, lambda steps: None)
        except (np.linalg.LinAlgError, InputError):  # it has diverged
            return np.inf
    rounds = LEADER_ROUNDS if len(market.stages) > 1 else market.scenario.rounds
    scores = evaluate(market.scenario, learned.actors, EPISODES, EPISODE_SEED, rounds=rounds)
    return 100.0 * scores.settled_regret


def row(task, steps, without):
    """Print the row of a task without some tricks."""
    began = time.process_time()
    with ExitStack() as patches:
        for owner, name, stand_in in (change for trick in without for change in TRICKS[trick]):
            patches.enter_context(patch.object(owner, name, stand_in))
        regrets = [regret(load_market(task), steps, seed) for seed in SEEDS]
    seconds = (time.process_time() - began) / len(SEEDS)
    by_seed = ", ".join(f"{own:.3g}" for own in regrets)
    print(f"| `{task}` | {', '.join(without) or 'nothing'} | {by_seed} | {seconds:.1f} |", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("tasks", nargs="*", default=list(TASKS), metavar="TASK")
    parser.add_argument("--steps", type=int)
    parser.add_argument("--without", nargs="+", choices=TRICKS, metavar="TRICK")
    arguments = parser.parse_args()
    with threadpool_limits(1, "blas"):
        for task in arguments.tasks:
            for without in [[], *([trick] for trick in arguments.without or TASKS.get(task, TRICKS))]:
                row(task, arguments.steps, without)
