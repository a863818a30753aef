"""A role: its agents, the map from its actions to physical moves, and the names of what it observes."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from wnv_env.arrays import Array
from wnv_env.errors import InputError
from wnv_env.numerics.compiling import inline, kernel, over_rows

FEATURE_BOUND = 10.0
_LOG_FLOOR = 1e-3


@inline
def bounded(feature: float) -> float:
    """Clip a feature into the observation space."""
    return min(max(feature, -FEATURE_BOUND), FEATURE_BOUND)


@inline
def log_feature(ratio: float) -> float:
    """Return a ratio's logarithm as a feature. Zero maps to about −7."""
    return min(math.log(ratio + _LOG_FLOOR), FEATURE_BOUND)


def log_features(ratios: Array) -> Array:
    """Apply `log_feature` to an array, outside kernels."""
    return np.minimum(np.log(ratios + _LOG_FLOOR), FEATURE_BOUND)


def power_of_two_above(value: float) -> float:
    """Round a scale up, so that an action map reveals no more than an order of magnitude."""
    return float(2.0 ** math.ceil(math.log2(value)))


@dataclass(frozen=True)
class Move:
    """One entry of an action. −1 maps to `low` and 1 to `high`.

    The map is linear without a `knee`. With one it is `low + knee·(exp(span·u) − 1)` for `u` from 0 to 1:
    linear up to about `knee`, and logarithmic above.
    """

    name: str
    low: float
    high: float
    knee: float | None = None


@inline
def to_move(action: float, scales: Array, entry: int) -> float:
    """Map one entry of an action to its physical move. `scales` is `Role.scales`."""
    low, high, knee, span = scales[0, entry], scales[1, entry], scales[2, entry], scales[3, entry]
    u = 0.5 * (min(max(action, -1.0), 1.0) + 1.0)
    return min(low + (knee * (math.exp(span * u) - 1.0) if span > 0.0 else (high - low) * u), high)


@inline
def to_action(move: float, scales: Array, entry: int) -> float:
    """Invert `to_move`."""
    low, high, knee, span = scales[0, entry], scales[1, entry], scales[2, entry], scales[3, entry]
    above = min(max(move, low), high) - low
    return min(2.0 * (math.log1p(above / knee) / span if span > 0.0 else above / (high - low)) - 1.0, 1.0)


@kernel
def _to_moves(start: int, stop: int, actions: Array, scales: Array, moves: Array, has_nan: Array) -> None:
    for entry in range(actions.shape[1]):
        for row in range(start, stop):
            if math.isnan(actions[row, entry]):
                has_nan[0] = True
            moves[row, entry] = to_move(actions[row, entry], scales, entry)


@kernel
def _to_actions(moves: Array, scales: Array, actions: Array) -> None:
    for entry in range(moves.shape[1]):
        for row in range(len(moves)):
            actions[row, entry] = to_action(moves[row, entry], scales, entry)


class Role:
    """Agents that share their spaces.

    Attributes:
        agents: The agents' names, `role_0` onwards.
        moves: What each entry of an action means.
        features: What each entry of an observation means. The first is `is_acting`.
    """

    def __init__(self, name: str, count: int, moves: Sequence[Move], features: Sequence[str]) -> None:
        self.name = name
        self.agents = [f"{name}_{index}" for index in range(count)]
        self.moves = tuple(moves)
        self.features = ("is_acting", *features)
        scales = [
            (
                move.low,
                move.high,
                move.knee or 1.0,
                math.log1p((move.high - move.low) / (move.knee or math.inf)),
            )
            for move in moves
        ]
        self.scales = np.array(scales, dtype=float).T.copy()

    def blank_view(self, rows: int) -> Array:
        """Return observations of zeros, of shape `(rows, agents, features)`."""
        return np.zeros((rows, len(self.agents), len(self.features)), np.float32)

    def to_moves(self, actions: ArrayLike) -> Array:
        """Map actions in [−1, 1], with the entries on the last axis, to physical moves."""
        return self.decode(self._entries(actions))[0]

    def to_actions(self, moves: ArrayLike) -> Array:
        """Map physical moves, with the entries on the last axis, to actions. Moves out of range are clipped."""
        given, width = self._entries(moves), len(self.moves)
        actions = np.empty(given.shape)
        _to_actions(given.reshape(-1, width), self.scales, actions.reshape(-1, width))
        return actions

    def decode(self, actions: Array, threads: int = 1) -> tuple[Array, bool]:
        """Return the moves for a contiguous array of actions, and whether any action is NaN."""
        flat = actions.reshape(-1, actions.shape[-1])
        moves, has_nan = np.empty(flat.shape), np.zeros(1, np.bool_)
        over_rows(threads, len(flat), _to_moves, flat, self.scales, moves, has_nan)
        return moves.reshape(actions.shape), has_nan[0]

    def _entries(self, values: ArrayLike) -> Array:
        array = np.ascontiguousarray(values, float)
        if array.shape[-1] != len(self.moves):
            raise InputError(
                f"An action of {self.name} has {len(self.moves)} entries, not {array.shape[-1]}."
            )
        return array
