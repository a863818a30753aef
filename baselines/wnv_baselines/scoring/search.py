"""A lower bound on the best payoff over the action box, for every row of a batch at once.

All rows meet the same random numbers, so a row's result does not depend on the rest of its batch.
"""

from collections.abc import Callable
from functools import cache
from typing import NamedTuple, TypeAlias

import numpy as np

from wnv_env.arrays import Array

Payoffs: TypeAlias = Callable[[Array], Array]
"""From actions of shape `(points, rows, entries)` to their payoffs, of shape `(points, rows)`."""

WIDTH = 32  # points that are tried at once


class Found(NamedTuple):
    """Each row's best action, and its payoff."""

    actions: Array
    payoffs: Array


def _attempt(payoffs: Payoffs, points: Array) -> tuple[Array, Array]:
    points = np.clip(points, -1.0, 1.0).astype(np.float32)
    return points, payoffs(points)


def _best(points: Array, values: Array) -> Found:
    top = values.argmax(axis=0), np.arange(values.shape[1])
    return Found(points[top], values[top])


@cache
def _probes(entries: int) -> tuple[Array, Array]:
    """Return four points of a Latin hypercube, and six mirrored steps of three lengths."""
    rng = np.random.default_rng(0)
    strata = rng.permuted(np.tile(np.linspace(-1.0, 1.0, 4), (entries, 1)), axis=1).T
    steps = np.array([[0.1], [0.02], [0.004]]) * rng.standard_normal((3, entries))
    return strata[:, None], np.concatenate([steps, -steps])[:, None]


def check(payoffs: Payoffs, solved: Array) -> Found:
    """Try an action that is meant to be the best, a few points near it, and a few across the box."""
    strata, steps = _probes(solved.shape[1])
    return _best(*_attempt(payoffs, np.concatenate([solved[None], solved + steps, strata + 0.0 * solved])))


@cache
def _scattered(entries: int, count: int) -> Array:
    """Return points across the box: a Latin hypercube, half of it pushed to the faces, and the diagonal."""
    rng = np.random.default_rng(0)
    line = np.linspace(-1.0, 1.0, count - WIDTH)
    strata = rng.permuted(np.tile(line, (entries, 1)), axis=1).T
    if entries > 1:
        strata[::4] *= 1.5
    diagonal = np.linspace(-1.0, 1.0, WIDTH + 2)[1:-1, None].repeat(entries, axis=1)
    return np.concatenate([strata, diagonal])[:, None]


def search(payoffs: Payoffs, guesses: list[Array]) -> Found:
    """Scatter points over the box, then evolve the best of them and of `guesses`."""
    rng = np.random.default_rng(0)
    rows, entries = guesses[0].shape
    every_row = np.arange(rows)
    scattered = _scattered(entries, 4 * WIDTH if entries == 1 else 8 * WIDTH)[len(guesses) :]
    points, values = _attempt(payoffs, np.concatenate([np.stack(guesses), scattered.repeat(rows, axis=1)]))
    kept = np.argsort(-values, axis=0, kind="stable")[:WIDTH], every_row
    points, values = points[kept], values[kept]
    for _ in range(min(8 * entries, 32)):
        ranks = np.argsort(-values, axis=0, kind="stable")
        leaders = points[ranks[rng.integers(WIDTH // 8, size=WIDTH)], every_row]
        one, other = rng.permutation(WIDTH), rng.permutation(WIDTH)
        pull = rng.uniform(0.3, 1.0, (WIDTH, 1, 1))
        trials, results = _attempt(payoffs, points + pull * (leaders - points + points[one] - points[other]))
        points, values = np.where((results >= values)[..., None], trials, points), np.maximum(results, values)
    return _best(points, values)
