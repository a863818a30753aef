"""Quicker ways to the very numbers that NumPy's `Generator` gives, from the same part of its stream."""

import math

import numpy as np
from numpy.random import Generator

from wnv_env.arrays import Array
from wnv_env.numerics.compiling import bare_kernel, kernel

# Numba draws a normal in a third of NumPy's time, but takes as long as 1,000 of them to receive a generator.
_MANY_NORMALS = 1500


@kernel
def _fill_normal(rng: Generator, spread: float, out: Array) -> None:
    for index in range(len(out)):
        out[index] = rng.normal(0.0, spread)


def normal(rng: Generator, spread: float, shape: tuple[int, ...]) -> Array:
    """Return `rng.normal(0, spread, shape)`."""
    if math.prod(shape) < _MANY_NORMALS:
        return rng.normal(0.0, spread, shape)
    out = np.empty(shape)
    _fill_normal(rng, spread, out.reshape(-1))
    return out


@bare_kernel
def _count_tosses(coins: Array, chances: Array) -> int:
    count = 0
    for row in range(len(coins)):
        if chances[row] != 0.0:
            for slot in range(coins.shape[1]):
                count += coins[row, slot]
    return count


@bare_kernel
def _toss(coins: Array, chances: Array, uniforms: Array) -> None:
    """Invert the distribution as NumPy does: by the rarer outcome, and with no draw where none can win."""
    used, last = np.uint64(0), np.uint64(len(uniforms) - 1)  # no index is checked for a sign
    for row in range(len(coins)):
        chance = chances[row]
        if chance == 0.0 or not len(uniforms):
            coins[row] = 0
            continue
        is_likely = chance > 0.5
        common = chance if is_likely else 1.0 - chance
        for slot in range(coins.shape[1]):  # without a branch, as who has a coin cannot be predicted
            coin = coins[row, slot]
            coins[row, slot] = coin & ((uniforms[min(used, last)] > common) != is_likely)
            used += np.uint64(coin)


def binomial(rng: Generator, trials: Array, chances: Array, at_most_one: bool) -> Array:
    """Return `rng.binomial(trials, chances[:, None])`. It may overwrite `trials`, a matrix of integers."""
    if not at_most_one:
        return rng.binomial(trials, chances[:, None])
    _toss(trials, chances, rng.random(_count_tosses(trials, chances)))
    return trials
