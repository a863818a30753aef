"""A lower bound on the best payoff over the action box, for every row of a batch at once.

All rows meet the same random numbers, so a row's result does not depend on the rest of its batch.
"""

from collections.abc import Callable
from functools import cache
from typing import NamedTuple, TypeAlias

import numpy as np

from wnv_env.numerics.arrays import Array

Payoffs: TypeAlias = Callable[[Array], Array]
"""From actions of shape `(points, rows, entries)` to their payoffs, of shape `(points, rows)`."""

WIDTH = 32  # points that are tried at once
FIRST_REACH, _LEAST_REACH = 2.0**-4, 2.0**-20  # of a climb
_SAME = 1e-5  # payoffs that differ by this part of what is at stake


class Found(NamedTuple):
    """Each row's best action, and its payoff."""

    actions: Array
    payoffs: Array


def _attempt(payoffs: Payoffs, points: Array) -> tuple[Array, Array]:
    points = np.minimum(np.maximum(points, -1.0), 1.0).astype(np.float32)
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


def scan(payoffs: Payoffs, own: Array) -> Found:
    """Try an action and a few points across the box. Where it lies on a plateau, look over the edge too.

    A rationed buyer is on one: asking for a little less changes nothing, though much less may be best.
    """
    entries = own.shape[1]
    grid = (
        np.linspace(-1.0, 1.0, WIDTH // 2)[:, None, None] if entries == 1 else _scattered(entries, 3 * WIDTH)
    )
    points, values = _attempt(payoffs, np.concatenate([[own, own - 0.011, own + 0.011], grid + 0.0 * own]))
    found, level, margin = _best(points, values), values[0], 1e-12 * np.abs(values[0])
    distances = np.abs(points - own).max(axis=2)
    is_flat = ((np.abs(values - level) <= margin) & (distances > 0.01)).any(axis=0)
    if is_flat.any():
        inner, outer = own, _best(points, np.where(values < level - margin, -distances, -np.inf)).actions
        for _ in range(14):
            middle, value = _attempt(payoffs, (inner + outer)[None] / 2.0)
            is_lower = (value[0] < level - margin)[:, None]
            inner, outer = np.where(is_lower, inner, middle[0]), np.where(is_lower, middle[0], outer)
            value = np.where(is_flat, value[0], -np.inf)
            found = _best(np.stack([found.actions, middle[0]]), np.stack([found.payoffs, value]))
    return found


def _evolve(payoffs: Payoffs, points: Array, values: Array, generations: int, typical: Array | None) -> Found:
    """Evolve the best of `points`. Given `typical` payoffs, a row stops once its better points tie."""
    rng, every_row = np.random.default_rng(0), np.arange(values.shape[1])
    kept = np.argsort(-values, axis=0, kind="stable")[:WIDTH], every_row
    points, values, is_open = points[kept], values[kept], np.ones(len(every_row), bool)
    for _ in range(generations):
        ranks = np.argsort(-values, axis=0, kind="stable")
        if typical is not None:
            top, middle = values[ranks[0], every_row], values[ranks[WIDTH // 2], every_row]
            is_open &= top - middle > _SAME * np.minimum(np.abs(top), top - typical)
            if not is_open.any():
                break
        leaders = points[ranks[rng.integers(WIDTH // 8, size=WIDTH)], every_row]
        one, other = rng.permutation(WIDTH), rng.permutation(WIDTH)
        pull = rng.uniform(0.3, 1.0, (WIDTH, 1, 1))
        trials, results = _attempt(payoffs, points + pull * (leaders - points + points[one] - points[other]))
        is_better = (results >= values) & is_open
        points, values = np.where(is_better[..., None], trials, points), np.where(is_better, results, values)
    return _best(points, values)


def _scatter(payoffs: Payoffs, guesses: list[Array]) -> tuple[Array, Array]:
    rows, entries = guesses[0].shape
    scattered = _scattered(entries, 4 * WIDTH if entries == 1 else 8 * WIDTH)[len(guesses) :]
    return _attempt(payoffs, np.concatenate([np.stack(guesses), scattered.repeat(rows, axis=1)]))


def search(payoffs: Payoffs, guesses: list[Array]) -> Found:
    """Scatter points over the box, then evolve the best of them and of `guesses`, for a set time."""
    return _evolve(payoffs, *_scatter(payoffs, guesses), min(8 * guesses[0].shape[1], 32), None)


def _plateaus_edge(payoffs: Payoffs, found: Found, typical: Array) -> Array:
    """Move each entry that makes no difference, as a price above its cap, to where it begins to make one."""
    own, entries = found.actions, found.actions.shape[1]
    axes = np.concatenate([np.eye(entries), -np.eye(entries)])[:, None]
    margin = 1e-2 * _SAME * np.minimum(np.abs(found.payoffs), found.payoffs - typical)
    flat, room = np.zeros((2 * entries, len(own))), 1.0 - (axes * own).sum(axis=2)
    for step in 0.5 ** np.arange(8):
        values = _attempt(payoffs, own + axes * (flat + step)[..., None])[1]
        flat += step * (np.abs(values - found.payoffs) <= margin)
    flat = np.where(flat < room, flat, 0.0)  # a plateau that runs to the face has no edge on that side
    return np.asarray(own + np.where(flat[:entries] > flat[entries:], flat[:entries], -flat[entries:]).T)


def maximise(payoffs: Payoffs, guess: Array) -> Array:
    """Search until nothing more is gained. Evolution can end on a plateau, so it starts again at the edge."""
    points, values = _scatter(payoffs, [guess])
    typical, entries = np.median(values, axis=0), guess.shape[1]
    found = _evolve(payoffs, points, values, 32 * entries, typical)
    if entries > 1:
        near = _plateaus_edge(payoffs, found, typical) + 0.1 * _scattered(entries, 2 * WIDTH)
        found = _evolve(
            payoffs, *_attempt(payoffs, np.concatenate([found.actions[None], near])), 32 * entries, typical
        )
    return found.actions


@cache
def _stencil(entries: int) -> tuple[Array, Array]:
    """Return offsets around 0, and the map from payoffs there to a parabola's slopes and curvatures."""
    unit = np.eye(entries)
    pairs = np.array([unit[one] + unit[other] for one in range(entries) for other in range(one)])
    steps = np.concatenate([unit, pairs.reshape(-1, entries)])
    offsets = np.concatenate([np.zeros((1, entries)), steps, -steps])
    squares = 0.5 * (offsets[:, :, None] * offsets[:, None]).reshape(len(offsets), -1)
    return offsets[:, None], np.linalg.pinv(np.hstack([offsets, squares]))


def climb(payoffs: Payoffs, own: Array, reach: Array) -> tuple[Array, Array]:
    """Take one step uphill: Newton's, on points within `reach`, or to the best of them at a kink or a jump.

    Returns the new actions, and the reach for the next step. It shrinks as the actions come to rest.
    """
    (rows, entries), near = own.shape, reach[:, None]
    offsets, fit = _stencil(entries)
    centre = np.minimum(np.maximum(own, near - 1.0), 1.0 - near)
    points, values = _attempt(payoffs, np.concatenate([own[None], centre + near * offsets]))
    parabola = np.einsum("tp,pr->rt", fit, values[1:] - values[1])
    slopes, curvatures = parabola[:, :entries], parabola[:, entries:].reshape(rows, entries, entries)
    if entries == 1:
        step = slopes / (np.abs(curvatures[:, 0]) + 1e-100)
    else:
        is_free = own * np.sign(slopes) < 1.0  # an entry that presses on its bound stays there
        bends, axes = np.linalg.eigh(curvatures * is_free[:, None] * is_free[:, :, None])
        bends = np.maximum(np.abs(bends), 1e-9 * np.abs(bends).max(axis=1, keepdims=True) + 1e-100)
        step = np.einsum("rij,rj,rkj,rk->ri", axes, 1.0 / bends, axes, slopes * is_free)
    length = np.abs(step).max(axis=1, keepdims=True) + 1e-100
    lengths = np.minimum(length, np.stack([0.5 / near, 0.0 * near + 4.0]))
    trials, results = _attempt(payoffs, centre + near * step * (lengths / length))
    values[0] += 1e-14 * np.abs(values[0])  # rounding errors move nobody
    best = _best(np.concatenate([points, trials]), np.concatenate([values, results])).actions
    moved = np.abs(best - own).max(axis=1)
    return best, np.minimum(np.maximum(0.5 * moved, np.maximum(reach / 8.0, _LEAST_REACH)), FIRST_REACH)
