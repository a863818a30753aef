"""Reinforcement-learning environments for wireless network slicing markets.

Importing this package registers the Gymnasium and PettingZoo ids.
"""

import sys
from typing import Any

from wnv_env.engine import batch, rounds
from wnv_env.engine.batch import BatchEnv
from wnv_env.game import features, figures, market, reports, roles, state_keys
from wnv_env.game.features import columns, feature_names
from wnv_env.game.market import Figures, Market, Measures
from wnv_env.game.roles import Move, Role
from wnv_env.guards import errors, limits
from wnv_env.guards.errors import InputError
from wnv_env.markets import BUILT_IN
from wnv_env.numerics import arrays
from wnv_env.numerics.arrays import Key, State
from wnv_env.scenario import Scenario, Users, memory
from wnv_env.series import read_series
from wnv_env.tasks import Task, load_market, load_scenario, registry
from wnv_env.tasks.registry import list_tasks, register_market
from wnv_env.views.actions import Bins
from wnv_env.views.base import refuse_options
from wnv_env.views.multiagent import MarketAECEnv, MarketParallelEnv

__version__ = "0.2.0"

__all__ = [
    "BatchEnv",
    "Figures",
    "InputError",
    "Key",
    "Market",
    "Measures",
    "Move",
    "Role",
    "Scenario",
    "State",
    "Users",
    "batch_env",
    "columns",
    "env",
    "feature_names",
    "list_tasks",
    "load_scenario",
    "parallel_env",
    "read_series",
    "register_market",
]

# Earlier releases had these modules at the top, where programs still import them.
_GAME = (features, figures, market, reports, roles, state_keys)
for _module in (*_GAME, arrays, batch, errors, limits, memory, registry, rounds):
    sys.modules[f"{__name__}.{_module.__name__.rpartition('.')[2]}"] = _module

for _market in BUILT_IN:
    register_market(_market)


def parallel_env(
    task: Task,
    *,
    render_mode: str | None = None,
    pad: bool = False,
    metrics: bool = False,
    reward: str = "payoff",
    bins: Bins = None,
    **overrides: Any,
) -> MarketParallelEnv:
    """Return a PettingZoo Parallel environment, with one step for each stage of a round.

    Args:
        task: `"kelly/classic"`, `"kelly"` (its default preset), the path of a TOML file, or a scenario.
        render_mode: `"ansi"`, `"rgb_array"`, `"human"` or None.
        pad: Whether to give all agents equal spaces. Observations gain zeros, and extra actions are ignored.
        metrics: Whether infos carry the round's figures and regret, and `score_episodes` can be used.
        reward: `"payoff"`, or `"regret"` for minus the agent's regret over the reference's turnover.
        bins: Makes actions `Discrete`, with this many points for each entry, or a count for each entry, or a
            dict of either by role.
        **overrides: Scenario keys to replace. `rounds`, or `max_cycles`, sets the length of an episode.
    """
    return MarketParallelEnv(load_market(task, **overrides), render_mode, pad, metrics, reward, bins)


def env(
    task: Task,
    *,
    render_mode: str | None = None,
    pad: bool = False,
    metrics: bool = False,
    reward: str = "payoff",
    bins: Bins = None,
    **overrides: Any,
) -> MarketAECEnv:
    """Return a PettingZoo AEC environment, in true turn order. The arguments are those of `parallel_env`."""
    return MarketAECEnv(load_market(task, **overrides), render_mode, pad, metrics, reward, bins)


def batch_env(task: Task, num_envs: int = 1, *, threads: int = 1, **overrides: Any) -> BatchEnv:
    """Return `num_envs` copies of a market in lockstep, the fastest way to play it.

    `threads` spreads a large batch over that many cores, with identical results. `task` and `overrides` are
    those of `parallel_env`.
    """
    refuse_options(overrides, "the batch")
    return BatchEnv(load_market(task, num_envs, **overrides), num_envs, threads)
