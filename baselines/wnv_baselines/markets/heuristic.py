"""The local baseline `heuristic`: for each role, a short function of an agent's own observation."""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from wnv_baselines.baselines import Baseline, Baselines, Strategy
from wnv_env import Role, State
from wnv_env.arrays import Array

Heuristic: TypeAlias = Callable[[Array, Role], Array]
"""Gives physical moves `(batch, entries)` for observations `(batch, features)`, each row from its own alone.

The `Role` holds what is public: the number of agents, the names of features and the range of each move.
"""


def heuristic(**by_role: Heuristic) -> Baseline:
    """Return the baseline in which each role follows its function, and sees nothing else of the state."""
    return Baseline({role: _strategy(role, function) for role, function in by_role.items()}, informed=False)


def _strategy(name: str, function: Heuristic) -> Strategy:
    def strategy(baselines: Baselines, state: State) -> Array:
        observations = baselines.market.observe(state, name).astype(np.float64)
        rows, agents, features = observations.shape
        moves = function(observations.reshape(-1, features), baselines.market.roles[name])
        return moves.reshape(rows, agents, -1)

    return strategy
