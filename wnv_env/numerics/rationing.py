"""Uniform rationing."""

import math

import numpy as np

from wnv_env.numerics.arrays import Array
from wnv_env.numerics.compiling import inline, kernel
from wnv_env.numerics.sorting import sort_column

_STARTS, _STOPS, _LEVEL, _TAKEN = range(4)  # the rows of the working space


@inline
def ration(amounts: Array, guarantees: Array, row: int, supply: float) -> None:
    """Cut the requests in `amounts[row]` to `min(request, max(guarantee, level))`, if they exceed `supply`.

    The level is the one that just uses the supply. Each pass settles at least one buyer.
    """
    buyers = amounts.shape[1]
    total = 0.0
    for buyer in range(buyers):
        total += amounts[row, buyer]
    if total <= supply:
        return
    low, high, level = 0.0, math.inf, 0.0
    for _ in range(buyers + 1):
        left, unsettled = supply, 0
        for buyer in range(buyers):
            request = amounts[row, buyer]
            least = min(request, guarantees[row, buyer])
            if request <= low:
                left -= request
            elif least >= high:
                left -= least
            else:
                unsettled += 1
        if unsettled == 0:
            break
        level = min(max(left / unsettled, low), high)
        total = 0.0
        for buyer in range(buyers):
            total += min(amounts[row, buyer], max(guarantees[row, buyer], level))
        if abs(total - supply) <= 1e-13 * supply:
            break
        low, high = (level, high) if total < supply else (low, level)
    for buyer in range(buyers):
        amounts[row, buyer] = min(amounts[row, buyer], max(guarantees[row, buyer], level))


@inline
def ration_scratch(buyers: int) -> Array:
    """Return the working space of `ration_alone`."""
    return np.empty((4, 2 * buyers + 1, 1))


@kernel
def ration_alone(amounts: Array, guarantees: Array, row: int, supply: float, scratch: Array) -> None:
    """Replace each request in `amounts[row]` by the most that its buyer can get against the others' requests.

    Whatever it asks for alone, it gets the smaller of that and this: its guarantee, or else the level at
    which what the others take, and that level itself, use the supply up.
    """
    buyers = amounts.shape[1]
    _tabulate(amounts, guarantees, row, scratch)
    levels, taken = scratch[_LEVEL, :, 0], scratch[_TAKEN, :, 0]
    for buyer in range(buyers):
        request, guarantee = amounts[row, buyer], guarantees[row, buyer]
        below, above, used_below, used_above = -1, len(levels), 0.0, 0.0
        while above - below > 1:
            knot = (below + above) // 2
            used = taken[knot] - min(request, max(guarantee, levels[knot])) + levels[knot]
            if used <= supply:
                below, used_below = knot, used
            else:
                above, used_above = knot, used
        level = 0.0
        if below >= 0:
            is_inside = above < len(levels)
            slope = (levels[above] - levels[below]) / (used_above - used_below) if is_inside else 1.0
            level = levels[below] + slope * (supply - used_below)
        amounts[row, buyer] = max(guarantee, level)


@inline
def _tabulate(amounts: Array, guarantees: Array, row: int, scratch: Array) -> None:
    """Fill in what all buyers take at level 0, and at each level where one's part starts or stops rising."""
    buyers, taken = amounts.shape[1], 0.0
    for buyer in range(buyers):
        least = min(amounts[row, buyer], guarantees[row, buyer])
        scratch[_STARTS, buyer, 0], scratch[_STOPS, buyer, 0] = least, amounts[row, buyer]
        taken += least
    for bounds in (_STARTS, _STOPS):
        sort_column(scratch, bounds, 0, buyers)
        scratch[bounds, buyers, 0] = math.inf
    started, stopped, level = 0, 0, 0.0
    for knot in range(2 * buyers + 1):
        scratch[_LEVEL, knot, 0], scratch[_TAKEN, knot, 0] = level, taken
        start, stop = scratch[_STARTS, started, 0], scratch[_STOPS, stopped, 0]
        taken += (started - stopped) * (min(start, stop) - level)
        level = min(start, stop)
        started, stopped = (started + 1, stopped) if start <= stop else (started, stopped + 1)
