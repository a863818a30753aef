"""NumPy's default stream, PCG64, inside kernels: without a call for each number, and able to skip ahead.

A number of 128 bits is a pair of words, the high one first. A `stream` holds the four words of the state and
of its increment. See O'Neill, "PCG: a family of simple fast space-efficient statistically good algorithms for
random number generation", and Marsaglia and Tsang, "The ziggurat method for generating random variables".
"""

import math
from collections.abc import Callable
from typing import Any

import numba
import numpy as np
from numpy.random import PCG64, Generator

from wnv_env.numerics.arrays import Array
from wnv_env.numerics.compiling import bare_kernel, inline, kernel

try:  # NumPy does not publish its ziggurat, but Numba has a copy
    from numba.np.random._constants import fi_double, ki_double, wi_double, ziggurat_nor_inv_r, ziggurat_nor_r
except ImportError:
    _CAN_RUN = False
else:
    _CAN_RUN = not numba.config.DISABLE_JIT  # words overflow on purpose

_Word = np.uint64
_Wide = tuple[Any, Any]
_MULTIPLIER = _Word(0x2360ED051FC65DA4), _Word(0x4385DF649FCCF645)
_ZERO = _Word(0), _Word(0)
_HALF, _LOW_HALF = _Word(32), _Word(2**32 - 1)


def can_run(rng: Generator) -> bool:
    """Return whether the kernels here continue the stream of `rng`."""
    return _CAN_RUN and type(rng) is Generator and type(rng.bit_generator) is PCG64


def run(rng: Generator, function: Callable[..., None], *arguments: Any) -> None:
    """Call a kernel with the stream of `rng`, which then goes on from where the kernel left it."""
    saved: Any = rng.bit_generator.state
    words = saved["state"]
    stream = np.array([*divmod(words["state"], 2**64), *divmod(words["inc"], 2**64)], _Word)
    function(stream, *arguments)
    words["state"] = int(stream[0]) << 64 | int(stream[1])
    rng.bit_generator.state = saved


@inline
def _multiply_add(one: _Wide, other: _Wide, term: _Wide) -> _Wide:
    a, b, c, d = one[1] >> _HALF, one[1] & _LOW_HALF, other[1] >> _HALF, other[1] & _LOW_HALF
    middle = a * d + (b * d >> _HALF)
    carried = a * c + (middle >> _HALF) + (b * c + (middle & _LOW_HALF) >> _HALF)
    low = one[1] * other[1] + term[1]
    return one[0] * other[1] + (one[1] * other[0] + carried + term[0] + _Word(low < term[1])), low


@inline
def _output(state: _Wide) -> Any:
    folded, turn = state[0] ^ state[1], state[0] >> _Word(58)
    return folded >> turn | folded << (_Word(64) - turn & _Word(63))


@inline
def _uniform(state: _Wide) -> float:
    return np.int64(_output(state) >> _Word(11)) * 2.0**-53


@bare_kernel
def fill_normal(stream: Array, spread: float, out: Array) -> None:
    """Draw what `Generator.normal` does. A word gives the layer, the sign and the size."""
    state, increment = (stream[0], stream[1]), (stream[2], stream[3])
    for index in range(len(out)):
        while True:
            state = _multiply_add(state, _MULTIPLIER, increment)
            word = _output(state)
            layer, size = np.int64(word & _Word(255)), word >> _Word(9) & _Word(2**52 - 1)
            value = np.int64(size) * (1 - np.int64(word >> _Word(7) & _Word(2))) * wi_double[layer]
            if size < ki_double[layer]:
                break
            if layer == 0:
                state, value = _tail(state, increment)
                value = -value if size >> _Word(8) & _Word(1) else value
                break
            state = _multiply_add(state, _MULTIPLIER, increment)
            height = (fi_double[layer - 1] - fi_double[layer]) * _uniform(state) + fi_double[layer]
            if height < math.exp(-0.5 * value * value):
                break
        out[index] = spread * value
    stream[0], stream[1] = state


@inline
def _tail(state: _Wide, increment: _Wide) -> tuple[_Wide, float]:
    while True:
        first = _multiply_add(state, _MULTIPLIER, increment)
        state = _multiply_add(first, _MULTIPLIER, increment)
        beyond = -ziggurat_nor_inv_r * math.log1p(-_uniform(first))
        if -2.0 * math.log1p(-_uniform(state)) > beyond * beyond:
            return state, ziggurat_nor_r + beyond


@kernel
def pick_words(stream: Array, count: int, chosen: Array, out: Array) -> None:
    """Pass over `count` words, and give those at the rising positions `chosen`."""
    state, factor, term = (stream[0], stream[1]), _MULTIPLIER, (stream[2], stream[3])
    leaps = np.empty((64, 4), _Word)  # the factor and the term of 1, 2, 4, … steps
    for leap in leaps:
        leap[0], leap[1], leap[2], leap[3] = factor + term
        factor, term = _multiply_add(factor, factor, _ZERO), _multiply_add(term, factor, term)
    passed = 0
    for index in range(len(chosen) + 1):
        steps = (chosen[index] + 1 if index < len(chosen) else count) - passed
        passed += steps
        bit = 0
        while steps > 0:
            if steps & 1:
                state = _multiply_add(state, (leaps[bit, 0], leaps[bit, 1]), (leaps[bit, 2], leaps[bit, 3]))
            steps, bit = steps >> 1, bit + 1
        if index < len(chosen):
            out[index] = _output(state)
    stream[0], stream[1] = state
