"""The form in which a view takes a role's actions: the box itself, or an index into a grid over it."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
from gymnasium.spaces import Box, Discrete

from wnv_env.engine.batch import BatchEnv, as_actions, whole_number
from wnv_env.guards import limits
from wnv_env.guards.arguments import plain
from wnv_env.guards.errors import InputError, suggest
from wnv_env.numerics.arrays import Array

Bins: TypeAlias = int | Sequence[int] | Mapping[str, int | Sequence[int]] | None


class BoxActions:
    """Actions as they are. Entries of `space` beyond the role's own are padding."""

    def __init__(self, space: Box, entries: int) -> None:
        self.space, self.entries, self._shape = space, entries, space.shape

    def read(self, given: Any, rows: tuple[int, ...], who: str) -> Array:
        """Return actions of shape `(*rows, entries)`, or raise an error that names `who` gave them."""
        actions = as_actions(given, rows + self._shape, who)
        return actions if self._shape[0] == self.entries else actions[..., : self.entries]

    def write(self, actions: Array) -> Array:
        """Return a fresh array of `actions`, as members of `space`."""
        written = np.zeros(actions.shape[:-1] + self._shape, np.float32)
        written[..., : self.entries] = actions
        return written


class GridActions:
    """An even grid over the box that includes its ends, numbered in C order: the last entry runs fastest."""

    def __init__(self, counts: tuple[int, ...], entries: int) -> None:
        self.space, self.entries = Discrete(math.prod(counts)), entries
        self._counts = np.array(counts[:entries])
        self._strides = np.array([math.prod(counts[entry + 1 :]) for entry in range(entries)])

    def read(self, given: Any, rows: tuple[int, ...], who: str) -> Array:
        """Return the actions, of shape `(*rows, entries)`, that indices stand for."""
        wanted = f"with `bins` it is a whole number from 0 to {self.space.n - 1:,}"
        try:
            indices = as_actions(given, (*rows, 1), who)
        except InputError as error:
            raise InputError(f"{str(error).partition(', but needs')[0].rstrip('.')}, but {wanted}.") from None
        is_valid = (indices >= 0) & (indices < self.space.n) & (indices == np.floor(indices))
        if not is_valid.all():
            raise InputError(f"The action of {who} is {indices[~is_valid][0]:.10g}, but {wanted}.")
        steps = indices.astype(np.int64) // self._strides % self._counts
        return (2.0 * steps / (self._counts - 1) - 1.0).astype(np.float32)

    def write(self, actions: Array) -> Array:
        """Return the indices of the nearest points of the grid."""
        steps = np.rint((np.clip(actions, -1.0, 1.0) + 1.0) / 2.0 * (self._counts - 1))
        return steps.astype(np.int64) @ self._strides


Actions: TypeAlias = BoxActions | GridActions


def _counts(bins: Any, entries: int, role: str) -> tuple[int, ...]:
    listed = own if isinstance(own := plain(bins), list) else [bins] * entries
    if len(listed) != entries:
        raise InputError(
            f"`bins` has {len(listed)} counts, but an action of {role} has {entries} entries. "
            f"Give one count, a count for each entry, or a dict by role such as {{{role!r}: 5}}."
        )
    counts = tuple(whole_number("bins", count, 2, limits.MAX_GRID_POINTS) for count in listed)
    if math.prod(counts) > limits.MAX_GRID_POINTS:
        raise InputError(
            f"`bins` makes a grid of about 10^{sum(map(math.log10, counts)):.1f} actions for {role}, which "
            f"has {entries} entries, and the limit is {limits.MAX_GRID_POINTS:,}. Use fewer bins."
        )
    return counts


def action_forms(batch: BatchEnv, roles: Sequence[str], bins: Bins, pad: bool = False) -> dict[str, Actions]:
    """Return the form of each role's actions. With `pad`, all have the space of the widest."""
    if isinstance(bins, Mapping):
        if pad:
            raise InputError("`pad` gives all roles one space, so `bins` cannot be a dict by role.")
        for role in bins.keys() - set(roles):
            raise InputError(
                f"`bins` names {role!r}, which you do not play here. {suggest(str(role), roles)}"
            )
    entries = {role: len(batch.market.roles[role].moves) for role in roles}
    widest = max(roles, key=entries.__getitem__)
    forms: dict[str, Actions] = {}
    for role in roles:
        model, own = widest if pad else role, bins.get(role) if isinstance(bins, Mapping) else bins
        if own is None:
            forms[role] = BoxActions(batch.action_spaces[model], entries[role])
        else:
            forms[role] = GridActions(_counts(own, entries[model], model), entries[role])
    return forms
