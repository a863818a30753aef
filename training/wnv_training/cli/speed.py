"""How many rounds a second each market plays on one core, beside other environments in the same run."""

import itertools
import sys
import time
from collections.abc import Callable, Iterator, Sequence
from importlib import import_module
from importlib.util import find_spec
from pkgutil import iter_modules
from typing import Any

import gymnasium
import numpy as np

import wnv_env
from wnv_env.guards.errors import InputError, suggest
from wnv_env.markets import BUILT_IN
from wnv_env.tasks import registry

BATCH, ROUNDS = 1024, 32
PRESETS = ("paper", "varied", "dynamic")
_REPEATS, _SLICE_S = 7, 0.08
_ENOUGH_S = 1.5  # a player whose episodes are long takes no more turns after this
_YARDSTICKS = {"batch": "CartPole-v1", "seat": "Pendulum-v1", "parallel": "simple_spread"}
# Processor time leaves out other programs' turns on the core, but Windows counts it in steps of 16 ms.
_CLOCK = time.perf_counter if sys.platform == "win32" else time.process_time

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


def play_single(env: Any) -> Play:
    """Return a function that plays one episode of a Gymnasium env with random actions."""
    actions = _samples(env.action_space.sample)
    env.reset(seed=0)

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


def best_rates(
    players: dict[Any, Play], clock: Callable[[], float] = _CLOCK, turns: int = _REPEATS
) -> dict[Any, float]:
    """Return each player's best rate over short turns. Taking turns spreads the machine's moods over all."""
    rates, spent_s = dict.fromkeys(players, 0.0), dict.fromkeys(players, 0.0)
    for play in players.values():
        play()  # compiles
    for _, (name, play) in itertools.product(range(turns), players.items()):
        if spent_s[name] > _ENOUGH_S:
            continue
        began, count = clock(), 0
        while (elapsed := clock() - began) < _SLICE_S:
            count += play()
        rates[name] = max(rates[name], count / elapsed)
        spent_s[name] += elapsed
    return rates


def choose_tasks(names: Sequence[str] = ()) -> list[str]:
    """Return the presets named. A market stands for those of `PRESETS` that it has, and no name for all."""
    known, tasks = wnv_env.list_tasks(), []
    for name in names or [market.name for market in BUILT_IN]:
        if name in known:
            tasks.append(name)
        elif name in registry.market_names():
            presets = registry.market_type(name).default_preset, *PRESETS
            tasks += [task for preset in presets if (task := f"{name}/{preset}") in known]
        else:
            hint = suggest(name, [*registry.market_names(), *known])
            raise InputError(f"{name!r} is neither a market nor a preset. {hint}")
    return list(dict.fromkeys(tasks))


def _yardsticks() -> dict[str, Play]:
    cartpole = gymnasium.make_vec("CartPole-v1", BATCH, vectorization_mode="vector_entry_point")
    yardsticks = {
        "CartPole-v1": _play_vector(cartpole),
        "Pendulum-v1": play_single(gymnasium.make("Pendulum-v1")),
    }
    if mpe2 := find_spec("mpe2"):
        modules = [module.name for module in iter_modules(mpe2.submodule_search_locations)]
        newest = max(name for name in modules if name.startswith("simple_spread_v"))
        yardsticks["simple_spread"] = _play_parallel(import_module(f"mpe2.{newest}").parallel_env())
    if find_spec("mobile_env"):
        yardsticks["mobile-small-central-v0"] = play_single(
            gymnasium.make("mobile_env:mobile-small-central-v0")
        )
    return yardsticks


def _views(task: str) -> dict[str, Play]:
    parallel = wnv_env.parallel_env(task, rounds=ROUNDS)
    market = parallel.batch.market
    seat = registry.gymnasium_id(market.name, "mvno" if "mvno" in market.seats else next(iter(market.seats)))
    return {
        "batch": play_batch(task),
        "seat": play_single(gymnasium.make(seat, scenario=task, rounds=ROUNDS)),
        "parallel": _play_parallel(parallel, len(market.stages)),
    }


def measure_speed(names: Sequence[str] = ()) -> dict[str, Any]:
    """Return the yardsticks' steps a second, and each task's rounds a second with their ratios.

    `tasks` has every preset that was measured, and `markets` those that a market's bare name opens.
    """
    tasks: dict[str, dict[str, float | None]] = {task: {} for task in choose_tasks(names)}
    yardsticks = _yardsticks()
    players = {(task, view): play for task in tasks for view, play in _views(task).items()}
    rates = best_rates({**yardsticks, **players})
    for task, view in players:
        rate, yardstick = rates[task, view], rates.get(_YARDSTICKS[view])
        tasks[task] |= {f"{view}_rounds_per_s": rate, f"{view}_ratio": yardstick and rate / yardstick}
    defaults = {
        f"{name}/{registry.market_type(name).default_preset}": name for name in registry.market_names()
    }
    return {
        "yardstick_steps_per_s": {name: rates[name] for name in yardsticks},
        "markets": {defaults[task]: figures for task, figures in tasks.items() if task in defaults},
        "tasks": tasks,
    }
