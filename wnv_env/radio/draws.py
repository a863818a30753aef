"""Quicker ways to the very numbers that NumPy's `Generator` gives, from the same part of its stream."""

import math

import numpy as np
from numpy.random import Generator

from wnv_env.numerics.arrays import Array
from wnv_env.numerics.compiling import bare_kernel
from wnv_env.radio import pcg

# Handing the stream to a kernel and back takes as long as NumPy needs for some hundred normals.
_MANY_NORMALS, _MANY_UNIFORMS = 500, 5000


def normal(rng: Generator, spread: float, shape: tuple[int, ...]) -> Array:
    """Return `rng.normal(0, spread, shape)`."""
    if math.prod(shape) < _MANY_NORMALS or not pcg.can_run(rng):
        return rng.normal(0.0, spread, shape)
    out = np.empty(shape)
    pcg.run(rng, pcg.fill_normal, spread, out.ravel())
    return out


def some_uniforms(rng: Generator, count: int, chosen: Array) -> Array:
    """Return `rng.random(count)[chosen]`, for rising indices."""
    if count < _MANY_UNIFORMS or not pcg.can_run(rng):
        return rng.random(count)[chosen]
    return (_words(rng, count, chosen) >> np.uint64(11)) * 2.0**-53


def some_singles(rng: Generator, count: int, chosen: Array) -> Array:
    """Return `rng.random(count, np.float32)[chosen]`, for rising indices. Each takes half a word."""
    if count < _MANY_UNIFORMS or count % 2 or not pcg.can_run(rng) or rng.bit_generator.state["has_uint32"]:
        return rng.random(count, np.float32)[chosen]
    halves = _words(rng, count // 2, chosen // 2) >> (32 * (chosen % 2)).astype(np.uint64)
    return (halves.astype(np.uint32) >> 8).astype(np.float32) * np.float32(2.0**-24)


def _words(rng: Generator, count: int, chosen: Array) -> Array:
    words = np.empty(len(chosen), np.uint64)
    pcg.run(rng, pcg.pick_words, count, chosen, words)
    return words


@bare_kernel
def _count_tosses(coins: Array, chances: Array) -> int:
    count = 0
    for row in range(len(coins)):
        if chances[row] != 0.0:
            for slot in range(coins.shape[1]):
                count += coins[row, slot]
    return count


@bare_kernel
def _toss(coins: Array, chances: Array, drawn: Array) -> None:
    """Invert the distribution as NumPy does: by the rarer outcome, and with no draw where none can win."""
    used, last = np.uint64(0), np.uint64(len(drawn) - 1)  # no index is checked for a sign
    for row in range(len(coins)):
        chance = chances[row]
        if chance == 0.0 or not len(drawn):
            coins[row] = 0
            continue
        is_likely = chance > 0.5
        common = chance if is_likely else 1.0 - chance
        for slot in range(coins.shape[1]):  # without a branch, as who has a coin cannot be predicted
            coin = coins[row, slot]
            coins[row, slot] = coin & ((drawn[min(used, last)] > common) != is_likely)
            used += np.uint64(coin)


def binomial(rng: Generator, trials: Array, chances: Array, at_most_one: bool) -> Array:
    """Return `rng.binomial(trials, chances[:, None])`. It may overwrite `trials`, a matrix of integers."""
    if not at_most_one:
        return rng.binomial(trials, chances[:, None])
    _toss(trials, chances, rng.random(_count_tosses(trials, chances)))
    return trials
