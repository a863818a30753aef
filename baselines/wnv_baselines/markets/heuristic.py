"""The local baseline `heuristic`: for each role, a short function of an agent's own observation."""

from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np

from wnv_baselines.baselines import Baseline, Baselines, Strategy
from wnv_env import State
from wnv_env.numerics.arrays import Array

Heuristic: TypeAlias = Callable[..., Array]
"""From observations `(batch, features)` and a `Role` to physical moves `(batch, entries)`, row by row.

The `Role` holds what is public: the number of agents, the names of features and the range of each move.
"""


def heuristic(public: Callable[[Any], dict[str, Any]] = lambda market: {}, **by_role: Heuristic) -> Baseline:
    """Return the baseline in which each role follows its function, and sees nothing else of the state.

    `public` gives further keyword arguments from the market: constants that every agent knows.
    """
    return Baseline(
        {role: _strategy(role, function, public) for role, function in by_role.items()}, informed=False
    )


def _strategy(name: str, function: Heuristic, public: Callable[[Any], dict[str, Any]]) -> Strategy:
    def strategy(baselines: Baselines, state: State) -> Array:
        market = baselines.market
        observations = market.observe(state, name).astype(np.float64)
        rows, agents, features = observations.shape
        moves = function(observations.reshape(-1, features), market.roles[name], **public(market))
        return moves.reshape(rows, agents, -1)

    return strategy
