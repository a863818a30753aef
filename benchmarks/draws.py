"""What a round of the radio costs, beside its random draws alone: python benchmarks/draws.py

A seed must keep its episodes, so the draws are the limit. They are timed twice: as NumPy's `Generator` makes
them, and by the quickest way that the radio has to the same numbers.
"""

from collections.abc import Callable
from copy import deepcopy

import numpy as np

import wnv_env
from wnv_env import State
from wnv_env.radio import Network, draws
from wnv_training.cli.speed import BATCH, Play, best_rates, choose_tasks

Draws = Callable[[np.random.Generator], object]


def draws_of_a_round(network: Network, state: State, quickest: bool) -> list[Draws]:
    """Return the draws that the four built-in parts make to reach the round of `state`."""
    dynamics, users, links = network.scenario.dynamics, state["users"].size, state["snr"].shape
    step_m = state["speed_m_per_s"] * dynamics.round_s
    arrived = np.flatnonzero(abs(state["waypoint_m"] - state["position_m"]) <= step_m)
    day = state["day_start"] + state["round"] / dynamics.day_rounds
    load = dynamics.night_load + (dynamics.peak_load - dynamics.night_load) * np.sin(np.pi * day) ** 2
    trials = np.concatenate([state["subscribers"].astype(np.int64) - state["awake"], state["awake"]])
    chances = dynamics.churn * np.concatenate([load, 1.0 - load])
    coins = int(trials[chances > 0.0].sum())

    def legs(rng: np.random.Generator) -> object:
        if network.square:
            return rng.random(2 * users), some(rng)
        turns = draws.some_singles if quickest else lambda rng, count, _: rng.random(count, np.float32)
        return some(rng), turns(rng, users, arrived), some(rng)

    def some(rng: np.random.Generator) -> object:
        return draws.some_uniforms(rng, users, arrived) if quickest else rng.random(users)

    def normals(size: tuple[int, ...]) -> Draws:
        return lambda rng: draws.normal(rng, 1.0, size) if quickest else rng.normal(0.0, 1.0, size)

    def switches(rng: np.random.Generator) -> object:
        is_quick = quickest and not network.has_classes
        return rng.random(coins) if is_quick else rng.binomial(trials, chances[:, None])

    return [legs, normals(links), normals((*links, 2)), switches]


def players(task: str, rows: int) -> dict[str, Play]:
    """Return functions that play one round of the radio, or only its draws."""
    network, rng = wnv_env.batch_env(task).market.network, np.random.default_rng(0)
    state = network.start(rows, rng)
    for _ in range(16):  # to the middle of an episode
        state = network.advance(state, rng)
        state["round"] = state["round"] + 1

    def drawing(quickest: bool) -> Play:
        steps, ours, theirs = draws_of_a_round(network, state, quickest), deepcopy(rng), deepcopy(rng)

        def play() -> int:
            for step in steps:
                step(ours)
            return rows

        play()
        network.advance(state, theirs)
        assert ours.random() == theirs.random(), f"these are not the draws of {task}"
        return play

    return {
        "radio": lambda: len(network.advance(state, rng)["snr"]),
        "numpy": drawing(quickest=False),
        "quickest": drawing(quickest=True),
    }


if __name__ == "__main__":
    print("| task | radio, µs a round | × NumPy's draws | × the quickest draws |")
    print("|---|---:|---:|---:|")
    for task in (task for task in choose_tasks() if task.endswith("/dynamic")):
        rates = best_rates(players(task, BATCH), turns=3)
        ratios = " | ".join(f"{rates[name] / rates['radio']:.2f}" for name in ("numpy", "quickest"))
        print(f"| `{task}` | {1e6 / rates['radio']:.3g} | {ratios} |", flush=True)
