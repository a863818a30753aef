"""`check_market`: every check of a market, with those of the libraries whose APIs it serves."""

import inspect
import io
import pickle
import traceback
import warnings
from collections.abc import Callable, Iterator
from contextlib import redirect_stdout
from typing import Any

import wnv_env
from wnv_baselines.checking import rules
from wnv_baselines.checking.short_cuts import short_cut_faults
from wnv_baselines.registry import unchecked_baselines
from wnv_env import Market
from wnv_env.tasks import Task, load_market
from wnv_env.views.base import refuse_options
from wnv_env.views.single import SeatEnv

_ROUNDS = 4


def _pickling(market: Market) -> Iterator[str]:
    try:
        pickle.loads(pickle.dumps(market))
    except Exception as error:
        yield (
            f"`{type(market).__name__}` cannot be pickled, as worker processes need ({error}). Define "
            "it at the top of a module, and have `__init__` keep no lambda, file or generator on `self`."
        )


def _pettingzoo(market: Market) -> Iterator[str]:
    from pettingzoo.test import api_test, parallel_api_test

    parallel_api_test(wnv_env.parallel_env(market.scenario, rounds=_ROUNDS), num_cycles=4 * _ROUNDS)
    api_test(wnv_env.env(market.scenario, rounds=_ROUNDS), num_cycles=4 * _ROUNDS)
    yield from ()


def _gymnasium(market: Market) -> Iterator[str]:
    from gymnasium.utils.env_checker import check_env

    for role in market.roles:
        if role in market.seats:
            check_env(SeatEnv(market.name, role, market.scenario, others="random"), skip_render_check=True)
        else:
            yield f"`{type(market).__name__}.seats` lacks {role!r}, which so has no Gymnasium id. Add it."


def _observations(market: Market) -> Iterator[str]:
    env = wnv_env.parallel_env(market.scenario, rounds=_ROUNDS)
    observations, _ = env.reset(seed=0)
    for index, agent in enumerate(env.agents):
        env.action_space(agent).seed(index)
    while env.agents:
        if outside := [name for name, own in observations.items() if own not in env.observation_space(name)]:
            yield (
                f"The observation of {outside[0]} is NaN, beyond ±10 or not float32. Have "
                f"`{type(market).__name__}` give finite features, by `Role.show` or `extra_features`."
            )
            return
        observations = env.step({agent: env.action_space(agent).sample() for agent in env.agents})[0]


def _short_cuts(market: Market) -> Iterator[str]:
    yield from short_cut_faults(market, unchecked_baselines).values()


def _faults(check: Callable[[Market], Iterator[str]], market: Market) -> list[str]:
    """Return what a check finds. An error is a fault too, of the last user's method that it passed."""
    try:
        with warnings.catch_warnings(action="ignore"), redirect_stdout(io.StringIO()):
            return list(check(type(market)(market.scenario)))
    except Exception as error:
        frames = [
            (frame, line)
            for frame, line in traceback.walk_tb(error.__traceback__)
            if not frame.f_globals["__name__"].startswith(("wnv_env.", "wnv_baselines."))
        ]
        own = [(frame, line) for frame, line in frames if isinstance(frame.f_locals.get("self"), Market)]
        where = f"The check of {check.__name__.strip('_').replace('_', ' ')} fails"
        for frame, line in (own or frames)[-1:]:
            where = f"`{frame.f_code.co_qualname}` fails at {inspect.getfile(frame)}, line {line}"
        said = ". ".join([f"{type(error).__name__}: {error}", *getattr(error, "__notes__", ())])
        return [f"{where}. Mend this: {said}"]


def check_market(task: Task, **overrides: Any) -> list[str]:
    """Return a market's faults, each with the method and the mend. An empty list means that none was found.

    It plays a few episodes of the task. It checks the contract of the rules, the list of state keys,
    pickling, Gymnasium's and PettingZoo's API tests, and each short cut against the rules.

    Args:
        task: A preset's name, the path of a TOML file, or a scenario.
        **overrides: Scenario keys to replace.
    """
    refuse_options(overrides, "`check_market`")
    market = load_market(task, **overrides)
    for check in rules.CONTRACT:
        if faults := _faults(check, market):
            return faults
    libraries = _faults(_observations, market) or _faults(_pettingzoo, market) + _faults(_gymnasium, market)
    others = (fault for check in (*rules.FURTHER, _pickling, _short_cuts) for fault in _faults(check, market))
    return list(dict.fromkeys([*others, *libraries]))
