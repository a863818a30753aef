"""How many rounds a second each market plays on one core, beside other environments in the same run."""

import itertools
import time
from collections.abc import Callable, Iterator
from importlib import import_module
from importlib.util import find_spec
from pkgutil import iter_modules
from typing import Any

import gymnasium
import numpy as np

import wnv_env
from wnv_env import registry
from wnv_env.markets import BUILT_IN

BATCH, ROUNDS = 1024, 32
_REPEATS, _SLICE_S = 7, 0.08

Play = Callable[[], int]  # plays for a while, and returns how many rounds or steps that was


def _samples(draw: Callable[[], Any]) -> Iterator[Any]:
    """Return random actions, drawn ahead so that only the environment is timed."""
    return itertools.cycle([draw() for _ in range(67)])


def play_batch(task: Any, num_envs: int = BATCH, **options: Any) -> Play:
    """Return a function that resets a batch and plays one episode with random actions."""
    batch, rng = wnv_env.batch_env(task, num_envs, rounds=ROUNDS, **options), np.random.default_rng(0)
    shapes = {
        role: (num_envs, len(batch.agents[role]), *space.shape) for role, space in batch.action_spaces.items()
    }
    actions = _samples(
        lambda: {role: 2.0 * rng.random(shape, np.float32) - 1.0 for role, shape in shapes.items()}
    )
    batch.reset(seed=0)

    def play() -> int:
        batch.reset()
        while not batch.step(next(actions))[2]:
            pass
        return num_envs * ROUNDS

    return play


def _play_vector(env: Any) -> Play:
    actions = _samples(env.action_space.sample)
    env.reset(seed=0)

    def play() -> int:
        for _ in range(ROUNDS):
            env.step(next(actions))
        return int(env.num_envs) * ROUNDS

    return play


def _play_single(env: Any) -> Play:
    actions = _samples(env.action_space.sample)

    def play() -> int:
        env.reset()
        return next(steps for steps in itertools.count(1) if any(env.step(next(actions))[2:4]))

    return play


def _play_parallel(env: Any, steps_in_round: int = 1) -> Play:
    actions = _samples(lambda: {agent: env.action_space(agent).sample() for agent in env.possible_agents})

    def play() -> int:
        env.reset()
        steps = 0
        while env.agents:
            env.step(next(actions))
            steps += 1
        return steps // steps_in_round

    return play


def best_rates(players: dict[Any, Play]) -> dict[Any, float]:
    """Return each player's best rate over short turns. Taking turns spreads the machine's moods over all."""
    rates = dict.fromkeys(players, 0.0)
    for play in players.values():
        play()  # compiles
    for _, (name, play) in itertools.product(range(_REPEATS), players.items()):
        began, count = time.perf_counter(), 0
        while (elapsed := time.perf_counter() - began) < _SLICE_S:
            count += play()
        rates[name] = max(rates[name], count / elapsed)
    return rates


def measure_speed() -> dict[str, Any]:
    """Return the yardsticks' steps a second, and for each market its rounds a second and their ratios."""
    cartpole = gymnasium.make_vec("CartPole-v1", BATCH, vectorization_mode="vector_entry_point")
    yardsticks = {
        "CartPole-v1": _play_vector(cartpole),
        "Pendulum-v1": _play_single(gymnasium.make("Pendulum-v1")),
    }
    if mpe2 := find_spec("mpe2"):
        modules = [module.name for module in iter_modules(mpe2.submodule_search_locations)]
        newest = max(name for name in modules if name.startswith("simple_spread_v"))
        yardsticks["simple_spread"] = _play_parallel(import_module(f"mpe2.{newest}").parallel_env())
    if find_spec("mobile_env"):
        yardsticks["mobile-small-central-v0"] = _play_single(
            gymnasium.make("mobile_env:mobile-small-central-v0")
        )
    players: dict[Any, Play] = dict(yardsticks)
    for name in (market.name for market in BUILT_IN):
        parallel = wnv_env.parallel_env(name, rounds=ROUNDS)
        players[name, "batch"] = play_batch(name)
        players[name, "seat"] = _play_single(
            gymnasium.make(registry.gymnasium_id(name, "mvno"), rounds=ROUNDS)
        )
        players[name, "parallel"] = _play_parallel(parallel, len(parallel.batch.market.stages))
    rates = best_rates(players)
    markets: dict[str, dict[str, float | None]] = {market.name: {} for market in BUILT_IN}
    for name, figures in markets.items():
        for view, yardstick in (
            ("batch", "CartPole-v1"),
            ("seat", "Pendulum-v1"),
            ("parallel", "simple_spread"),
        ):
            figures[f"{view}_rounds_per_s"] = rates[name, view]
            figures[f"{view}_ratio"] = rates[name, view] / rates[yardstick] if yardstick in rates else None
    return {"yardstick_steps_per_s": {name: rates[name] for name in yardsticks}, "markets": markets}
