"""Nelder and Mead's climb in two variables, for kernels. It needs no slopes, so kinks and jumps suit it.

The caller runs the loop, because Numba cannot cache a kernel that is handed a function:

    begin_climb(simplex, x, y, width, height)
    for _ in range(steps):
        next_climb(simplex, f(simplex[TRIAL, 0], simplex[TRIAL, 1]))

A simplex is an array of shape `SHAPE`, whose rows hold `(x, y, value)`. Row 0 is the best so far.
"""

import math

from wnv_env.arrays import Array
from wnv_env.numerics.compiling import inline, kernel

SHAPE = (6, 3)
TRIAL, _REFLECTED, _CONTROL = 3, 4, 5
_REFLECT, _EXPAND, _CONTRACT = 3, 4, 5  # phases 0 to 2 evaluate the corners


@inline
def _copy(simplex: Array, source: int, target: int) -> None:
    for column in range(3):
        simplex[target, column] = simplex[source, column]


@inline
def _aim(simplex: Array, reach: float) -> None:
    """Put the trial on the line from the worst corner through the middle of the other two."""
    for axis in range(2):
        middle = 0.5 * (simplex[0, axis] + simplex[1, axis])
        simplex[TRIAL, axis] = middle + reach * (middle - simplex[2, axis])


@inline
def begin_climb(simplex: Array, x: float, y: float, width: float, height: float) -> None:
    """Start from `(x, y)` with a triangle of the given sides."""
    for corner in range(3):
        simplex[corner, 0], simplex[corner, 1] = x + width * (corner == 1), y + height * (corner == 2)
        simplex[corner, 2] = -math.inf
    _copy(simplex, 0, TRIAL)
    simplex[_CONTROL, 0] = 0


@kernel
def next_climb(simplex: Array, value: float) -> None:
    """Take the value at the trial point, and choose the next one."""
    phase = int(simplex[_CONTROL, 0])
    simplex[TRIAL, 2] = value
    if phase < 2:
        simplex[phase, 2], simplex[_CONTROL, 0] = value, phase + 1
        _copy(simplex, phase + 1, TRIAL)
        return
    if phase == _REFLECT and not simplex[1, 2] < value <= simplex[0, 2]:
        _copy(simplex, TRIAL, _REFLECTED)
        _aim(simplex, 2.0 if value > simplex[0, 2] else 0.5 if value > simplex[2, 2] else -0.5)
        simplex[_CONTROL, 0] = _EXPAND if value > simplex[0, 2] else _CONTRACT
        return
    if phase == _CONTRACT and value <= max(simplex[2, 2], simplex[_REFLECTED, 2]):
        for corner in (1, 2):  # shrink towards the best corner
            for axis in range(2):
                simplex[corner, axis] = 0.5 * (simplex[0, axis] + simplex[corner, axis])
        _copy(simplex, 1, TRIAL)
        simplex[_CONTROL, 0] = 1
        return
    _copy(simplex, _REFLECTED if phase == _EXPAND and value <= simplex[_REFLECTED, 2] else TRIAL, 2)
    for upper in (0, 1, 0):
        if simplex[upper + 1, 2] > simplex[upper, 2]:
            _copy(simplex, upper, TRIAL)
            _copy(simplex, upper + 1, upper)
            _copy(simplex, TRIAL, upper + 1)
    _aim(simplex, 1.0)
    simplex[_CONTROL, 0] = _REFLECT
