"""How cost grows from 50 to 500 operators of three users each: python benchmarks/scaling_operators.py

Ten times the job should cost about ten times as much. Scenarios are loaded before the clock starts.
"""

import warnings
from collections.abc import Callable
from functools import partial

import numpy as np

import wnv_baselines
import wnv_env
from wnv_env import Scenario
from wnv_env.markets import BUILT_IN
from wnv_training.cli.speed import Play, best_rates

SIZES, EPISODES, ROUNDS = (50, 500), 8, 8


def sized(task: str, operators: int) -> Scenario:
    """Return a task with this many MVNOs. Those of an auction share one pool of users."""
    if task == "auction":
        return wnv_env.load_scenario(task, rounds=ROUNDS, users=3 * operators, operators=[{}] * operators)
    return wnv_env.load_scenario(task, rounds=ROUNDS, operators=[{"users": 3}] * operators)


def evaluation(policy: str, scenario: Scenario) -> Play:
    """Score a policy."""

    def play() -> int:
        wnv_baselines.evaluate(scenario, policy, EPISODES)
        return 1

    return play


def aec_round(scenario: Scenario) -> Play:
    """Play an episode in PettingZoo's usual loop, and count its rounds."""
    env = wnv_env.env(scenario)
    actions = {agent: env.action_space(agent).sample() for agent in env.possible_agents}

    def play() -> int:
        env.reset(seed=0)
        for agent in env.agent_iter():
            is_over = env.last()[3]
            env.step(None if is_over else actions[agent])
        return ROUNDS

    return play


def credit(scenario: Scenario) -> Play:
    """Ask what every MVNO would have earned, had it alone played another action, as the trainer does."""
    batch, rng = wnv_env.batch_env(scenario, EPISODES), np.random.default_rng(0)

    def actions(role: str) -> np.ndarray:
        return rng.uniform(-1.0, 1.0, (EPISODES, len(batch.agents[role]), *batch.action_spaces[role].shape))

    batch.reset(seed=0)
    while not batch.round:
        batch.step({role: actions(role) for role in batch.movers})
    played, instead = batch.played, actions("mvno")

    def play() -> int:
        played.payoffs_alone("mvno", instead, {})
        return 1

    return play


JOBS: list[tuple[str, str, Callable[[Scenario], Play]]] = [
    *(
        (f"`evaluate` of `{policy}`", task, partial(evaluation, policy))
        for task in ("exchange", "kelly/classic")
        for policy in ("reference", "random")
    ),
    *(("a round of the AEC view", task, aec_round) for task in ("exchange", "kelly/classic")),
    *(("the trainer's credit", market.name, credit) for market in BUILT_IN),
]

if __name__ == "__main__":
    warnings.simplefilter("ignore", wnv_baselines.ScoreWarning)
    print("| job | task | 50 operators, ms | 500 operators, ms | factor |")
    print("|---|---|---:|---:|---:|")
    for job, task, player in JOBS:
        few, many = best_rates({size: player(sized(task, size)) for size in SIZES}, turns=3).values()
        print(f"| {job} | `{task}` | {1e3 / few:,.2f} | {1e3 / many:,.2f} | {few / many:.1f} |", flush=True)
