"""Nelder and Mead's climb in two variables, for kernels. It needs no slopes, so kinks and jumps suit it.

The caller runs the loop, because Numba cannot cache a kernel that is handed a function:

    begin_climb(simplex, x, y, width, height)
    for _ in range(steps):
        next_climb(simplex, f(simplex[TRIAL, POINT.x], simplex[TRIAL, POINT.y]))

A simplex is an array of shape `SHAPE`, whose rows are points. Row 0 is the best so far.
"""

import math

from wnv_env.game.features import columns
from wnv_env.numerics.arrays import Array
from wnv_env.numerics.compiling import bare_kernel, inline

POINT = columns("x", "y", "value", after=())
SHAPE = (6, len(POINT))
TRIAL, _REFLECTED = 3, 4  # rows 0 to 2 are the corners
_PHASE = (5, 0)
_REFLECT, _EXPAND, _CONTRACT = 3, 4, 5  # phases 0 to 2 evaluate the corners


@inline
def _copy(simplex: Array, source: int, target: int) -> None:
    for column in range(len(POINT)):
        simplex[target, column] = simplex[source, column]


@inline
def _aim(simplex: Array, reach: float) -> None:
    """Put the trial on the line from the worst corner through the middle of the other two."""
    for axis in (POINT.x, POINT.y):
        middle = 0.5 * (simplex[0, axis] + simplex[1, axis])
        simplex[TRIAL, axis] = middle + reach * (middle - simplex[2, axis])


@inline
def begin_climb(simplex: Array, x: float, y: float, width: float, height: float) -> None:
    """Start from `(x, y)` with a triangle of the given sides."""
    for corner in range(3):
        simplex[corner, POINT.x], simplex[corner, POINT.y] = (
            x + width * (corner == 1),
            y + height * (corner == 2),
        )
        simplex[corner, POINT.value] = -math.inf
    _copy(simplex, 0, TRIAL)
    simplex[_PHASE] = 0


@inline
def spread(simplex: Array) -> float:
    """Return the best corner's value less the worst's. It is infinite in the middle of a step."""
    is_sorted = simplex[_PHASE] == _REFLECT
    return float(simplex[0, POINT.value] - simplex[2, POINT.value]) if is_sorted else math.inf


@bare_kernel
def next_climb(simplex: Array, value: float) -> None:
    """Take the value at the trial point, and choose the next one."""
    phase = int(simplex[_PHASE])
    simplex[TRIAL, POINT.value] = value
    if phase < 2:
        simplex[phase, POINT.value], simplex[_PHASE] = value, phase + 1
        _copy(simplex, phase + 1, TRIAL)
        return
    if phase == _REFLECT and not simplex[1, POINT.value] < value <= simplex[0, POINT.value]:
        _copy(simplex, TRIAL, _REFLECTED)
        _aim(
            simplex,
            2.0 if value > simplex[0, POINT.value] else 0.5 if value > simplex[2, POINT.value] else -0.5,
        )
        simplex[_PHASE] = _EXPAND if value > simplex[0, POINT.value] else _CONTRACT
        return
    if phase == _CONTRACT and value <= max(simplex[2, POINT.value], simplex[_REFLECTED, POINT.value]):
        for corner in (1, 2):  # shrink towards the best corner
            for axis in (POINT.x, POINT.y):
                simplex[corner, axis] = 0.5 * (simplex[0, axis] + simplex[corner, axis])
        _copy(simplex, 1, TRIAL)
        simplex[_PHASE] = 1
        return
    _copy(simplex, _REFLECTED if phase == _EXPAND and value <= simplex[_REFLECTED, POINT.value] else TRIAL, 2)
    for upper in (0, 1, 0):
        if simplex[upper + 1, POINT.value] > simplex[upper, POINT.value]:
            _copy(simplex, upper, TRIAL)
            _copy(simplex, upper + 1, upper)
            _copy(simplex, TRIAL, upper + 1)
    _aim(simplex, 1.0)
    simplex[_PHASE] = _REFLECT
