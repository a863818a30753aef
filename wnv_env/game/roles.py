"""A role: its agents, the map from its actions to physical moves, and the names of what it observes."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from fnmatch import fnmatchcase

import numpy as np
from numpy.typing import ArrayLike

from wnv_env.game.features import Columns, feature_names
from wnv_env.guards.errors import InputError, suggest
from wnv_env.numerics.arrays import Array, State
from wnv_env.numerics.compiling import bare_kernel, inline, over_rows
from wnv_env.numerics.elementary import quick_expm1, quick_log

FEATURE_BOUND = 10.0
_LOG_FLOOR = 1e-3
_TILE = 128


@inline
def bounded(feature: float) -> float:
    """Clip a feature into the observation space."""
    return min(max(feature, -FEATURE_BOUND), FEATURE_BOUND)


@inline
def log_feature(ratio: float) -> float:
    """Return a ratio's logarithm as a feature. Zero maps to about −7."""
    return min(quick_log(ratio + _LOG_FLOOR), FEATURE_BOUND)


@inline
def exact_log_feature(ratio: float) -> float:
    """Like `log_feature`, but slower, and equal to `log_features` to the last bit of a feature."""
    return min(math.log(ratio + _LOG_FLOOR), FEATURE_BOUND)


def log_features(ratios: Array) -> Array:
    """Apply `log_feature` to an array, outside kernels."""
    return np.minimum(np.log(ratios + _LOG_FLOOR), FEATURE_BOUND)


def ratios(features: Array) -> Array:
    """Invert `log_features`. A ratio of zero comes back as a tiny one, so that it may divide."""
    return np.maximum(np.exp(features) - _LOG_FLOOR, 1e-12)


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
    curved, straight = knee * quick_expm1(span * u), (high - low) * u
    return min(low + (curved if span > 0.0 else straight), high)


@inline
def to_action(move: float, scales: Array, entry: int) -> float:
    """Invert `to_move`."""
    low, high, knee, span = scales[0, entry], scales[1, entry], scales[2, entry], scales[3, entry]
    above = min(max(move, low), high) - low
    return min(2.0 * (math.log1p(above / knee) / span if span > 0.0 else above / (high - low)) - 1.0, 1.0)


@bare_kernel
def _to_moves(start: int, stop: int, actions: Array, tiled_scales: Array, moves: Array) -> bool:
    """Map actions in tiles, which lets the loop use vector instructions. Return whether any is NaN."""
    actions, moves = actions.reshape(actions.size), moves.reshape(moves.size)
    has_nan, tile = False, tiled_scales.shape[1]
    for first in range(start * tile, stop * tile, tile):
        given, mapped = actions[first : first + tile], moves[first : first + tile]
        for index in range(len(given)):
            has_nan |= given[index] != given[index]
            mapped[index] = to_move(given[index], tiled_scales, index)
    return has_nan


@bare_kernel
def _to_actions(moves: Array, scales: Array, actions: Array) -> None:
    for entry in range(moves.shape[1]):
        for row in range(len(moves)):
            actions[row, entry] = to_action(moves[row, entry], scales, entry)


@bare_kernel
def _to_reachable(moves: Array, scales: Array, reachable: Array) -> None:
    moves, reachable = moves.reshape(moves.size), reachable.reshape(moves.size)
    for index in range(len(moves)):
        entry = index % scales.shape[1]
        reachable[index] = min(max(moves[index], scales[0, entry]), scales[1, entry])


class Role:
    """Agents that share their spaces. Give `features` as a list of names, or as made by `columns`.

    Attributes:
        agents: The agents' names, `role_0` onwards.
        moves: What each entry of an action means.
        features: What each entry of an observation means. The first is `is_acting`.
        turn_flags: Features of 0 or 1 that only tell like agents apart, so that they can take turns.
            Either value could mean "go", so the learner `pg` tries both readings.
    """

    def __init__(
        self,
        name: str,
        count: int,
        moves: Sequence[Move],
        features: Sequence[str] | Columns,
        *,
        turn_flags: Sequence[str] = (),
    ) -> None:
        self.name = name
        self.agents = [f"{name}_{index}" for index in range(count)]
        self.moves = tuple(moves)
        self.features = (
            "is_acting",
            *(feature_names(features) if hasattr(features, "_fields") else features),
        )
        self._columns: dict[str, int | list[int]] = {name: at for at, name in enumerate(self.features)}
        self.turn_flags = tuple(turn_flags)
        for flag in self.turn_flags:
            if flag not in self.features:
                raise InputError(
                    f"{name} has no feature {flag!r} for `turn_flags`. {suggest(flag, self.features)}"
                )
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
        self._tiled_scales = np.tile(self.scales, 1 + _TILE // len(moves))
        self._tile = self._tiled_scales.shape[1]
        self.view_key, self.moves_key, self.reward_key = (
            f"{name}.{key}" for key in ("view", "moves", "reward")
        )

    def blank_view(self, rows: int) -> Array:
        """Return observations of zeros, of shape `(rows, agents, features)`."""
        return np.zeros((rows, len(self.agents), len(self.features)), np.float32)

    def read(self, observations: ArrayLike, feature: str) -> Array:
        """Return one feature of observations, which have the features on their last axis.

        A name with `*`, such as `"last_share.*"`, gives all that match, in order, on the last axis.
        """
        given = np.asarray(observations)
        if given.ndim == 0 or given.shape[-1] < len(self.features):  # padded observations are longer
            raise InputError(
                f"Observations of {self.name} have {len(self.features)} features on their last axis, "
                f"but these have the shape {given.shape}."
            )
        return given[..., self._column(feature)]

    def show(self, state: State, feature: str, values: ArrayLike) -> State:
        """Return the state in which the agents observe `values`, of shape `(rows, agents)`, as a feature.

        Values are clipped into the observation space. A name with `*` takes one more axis, as in `read`.
        """
        view = state[self.view_key].copy()
        view[..., self._column(feature)] = np.minimum(np.maximum(values, -FEATURE_BOUND), FEATURE_BOUND)
        return state | {self.view_key: view}

    def _column(self, feature: str) -> int | list[int]:
        if feature not in self._columns:
            matches = [at for at, name in enumerate(self.features) if fnmatchcase(name, feature)]
            if not matches:
                raise InputError(f"{self.name} has no feature {feature!r}. {suggest(feature, self.features)}")
            self._columns[feature] = matches
        return self._columns[feature]

    def to_moves(self, actions: ArrayLike) -> Array:
        """Map actions in [−1, 1], with the entries on the last axis, to physical moves."""
        given = self._entries(actions)
        return self.decode(given.reshape(-1, 1, len(self.moves)))[0].reshape(given.shape)

    def to_actions(self, moves: ArrayLike) -> Array:
        """Map physical moves, with the entries on the last axis, to actions, clipping them into range."""
        given, width = self._entries(moves), len(self.moves)
        actions = np.empty(given.shape)
        _to_actions(given.reshape(-1, width), self.scales, actions.reshape(-1, width))
        return actions

    def reachable(self, moves: Array) -> Array:
        """Clip physical moves into the range that actions can reach."""
        reachable = np.empty(moves.shape)
        _to_reachable(np.ascontiguousarray(moves, float), self.scales, reachable)
        return reachable

    def decode(self, actions: Array, threads: int = 1) -> tuple[Array, bool]:
        """Return the moves for a float array of actions, and whether any action is NaN."""
        actions = np.ascontiguousarray(actions)
        moves, tiles = np.empty(actions.shape), -(-actions.size // self._tile)
        if threads == 1:
            return moves, _to_moves(0, tiles, actions, self._tiled_scales, moves)
        return moves, over_rows(threads, tiles, _to_moves, actions, self._tiled_scales, moves)

    def _entries(self, values: ArrayLike) -> Array:
        array = np.ascontiguousarray(values, float)
        if array.shape[-1] != len(self.moves):
            raise InputError(
                f"An action of {self.name} has {len(self.moves)} entries, not {array.shape[-1]}."
            )
        return array
