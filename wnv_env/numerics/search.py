"""Root and peak searches in one variable, for use inside kernels.

Numba cannot cache a kernel that is handed a function, so the caller runs the loop:

    search = find_root(guess, step)
    while not search.done:
        search = next_root(search, f(search.x))

The loop ends with `search.x` at the point evaluated last (a root) or best (a peak).
"""

import math
from typing import NamedTuple

from wnv_env.numerics.compiling import inline

_ROOT_TOLERANCE = 1e-12
_MAX_STEPS = 100
_MAX_REACH = 200.0  # variables are logarithms
_GOLDEN = 0.3819660112501051


class Root(NamedTuple):
    """A search for the zero of a falling function. `near` is the latest point; `far` closes the bracket."""

    x: float
    done: bool
    near: float
    f_near: float
    far: float
    f_far: float
    stride: float
    steps: int


@inline
def find_root(guess: float, stride: float) -> Root:
    """Start at `guess`, and walk away from it in growing strides until the sign changes."""
    return Root(guess, False, guess, 0.0, guess, 0.0, stride, 0)


@inline
def next_root(search: Root, f: float) -> Root:
    """Take the function's value at `search.x`: regula falsi with Anderson and Björck's weights."""
    x, far, f_far, stride = search.x, search.far, search.f_far, search.stride
    if f * search.f_near < 0.0:
        far, f_far = search.near, search.f_near
    elif f_far != 0.0:
        weight = 1.0 - f / search.f_near
        f_far *= weight if weight > 0.0 else 0.5
    if f_far == 0.0:
        ahead = x + math.copysign(stride, f)
        stride *= 3.0
    elif search.steps % 8 == 7:  # an occasional halving bounds the work on lopsided functions
        ahead = 0.5 * (x + far)
    else:
        ahead = x - f * (x - far) / (f - f_far)
    closed = f_far != 0.0 and abs(x - far) < _ROOT_TOLERANCE
    done = f == 0.0 or closed or search.steps >= _MAX_STEPS or abs(ahead) > _MAX_REACH
    if not done and abs(ahead - x) < 0.5 * _ROOT_TOLERANCE:
        ahead = x + math.copysign(0.5 * _ROOT_TOLERANCE, f)
    return Root(x if done else ahead, done, x, f, far, f_far, stride, search.steps + 1)


class Peak(NamedTuple):
    """A search for a maximum in `[low, high]`, with the three best points so far."""

    x: float
    done: bool
    low: float
    high: float
    best: float
    f_best: float
    second: float
    f_second: float
    third: float
    f_third: float
    move: float
    earlier_move: float
    tolerance: float


@inline
def find_peak(low: float, guess: float, high: float, tolerance: float) -> Peak:
    """Start at `guess`, and stop when the peak is known within about `tolerance`."""
    return Peak(
        guess, False, low, high, guess, -math.inf, guess, -math.inf, guess, -math.inf, 0.0, 0.0, tolerance
    )


@inline
def next_peak(search: Peak, f: float) -> Peak:
    """Take the function's value at `search.x`: Brent's method, so parabolas guarded by golden sections."""
    x, _, low, high, best, f_best, second, f_second, third, f_third, move, earlier, tolerance = search
    if f > f_best:
        low, high = (best if x > best else low), (best if x < best else high)
        third, f_third, second, f_second, best, f_best = second, f_second, best, f_best, x, f
    else:
        low, high = (x if x <= best else low), (x if x >= best else high)
        if f > f_second:
            third, f_third, second, f_second = second, f_second, x, f
        elif f > f_third:
            third, f_third = x, f
    wider = (high if high - best > best - low else low) - best
    done = abs(wider) <= 2.0 * tolerance
    left, right = (best - second) * (f_best - f_third), (best - third) * (f_best - f_second)
    vertex = ((best - third) * right - (best - second) * left) / (2.0 * (left - right))
    if abs(vertex) < 0.5 * abs(earlier) and low < best + vertex < high:  # false while vertex is NaN
        move, earlier = vertex, move
    else:
        move, earlier = _GOLDEN * wider, wider
    ahead = best + move
    if abs(move) < tolerance or min(ahead - low, high - ahead) < tolerance:
        ahead = best + math.copysign(tolerance, wider)
    x = best if done else ahead
    return Peak(x, done, low, high, best, f_best, second, f_second, third, f_third, move, earlier, tolerance)
