"""Which way an agent should move its action, judged by its own payoffs in replays of one round."""

from collections.abc import Callable

import numpy as np

from wnv_env.numerics.arrays import Array

_NEAR_PAIRS = 2
_FAR_REACH = 0.5  # the longest step of a far probe; the shortest is a tenth of it


def slopes(
    payoffs_at: Callable[[Array], Array],
    outputs: Array,
    payoffs: Array,
    noise: float,
    far_weight: float,
    rng: np.random.Generator,
) -> Array:
    """Return the direction in which to move each of a policy's `outputs`, of shape `(rows, agents, entries)`.

    Args:
        payoffs_at: Gives each agent's payoff, had it alone played its part of some actions.
        outputs: What was played, before clipping into the action box.
        payoffs: What that earned.
        noise: The standard deviation of a near probe.
        far_weight: What a pair of far probes counts beside the near ones. At 0 there is none.
        rng: Draws the probes.
    """
    actions = np.clip(outputs, -1.0, 1.0)
    slope = _near(payoffs_at, actions, noise, rng)
    if far_weight:
        slope += _far(payoffs_at, actions, payoffs, far_weight, rng)
    return _into_the_box(_softened(slope), outputs - actions)


def _near(
    payoffs_at: Callable[[Array], Array], actions: Array, noise: float, rng: np.random.Generator
) -> Array:
    """Return the slope from pairs of opposite small steps.

    This is the mirrored sampling of Salimans et al., "Evolution Strategies as a Scalable Alternative to
    Reinforcement Learning", on actions instead of weights.
    """
    slope = np.zeros(actions.shape)
    for _ in range(_NEAR_PAIRS):
        step = rng.standard_normal(actions.shape, np.float32)
        rise = payoffs_at(actions + noise * step) - payoffs_at(actions - noise * step)
        slope += (rise / (noise * _NEAR_PAIRS))[..., None] * step
    return slope


def _far(
    payoffs_at: Callable[[Array], Array],
    actions: Array,
    payoffs: Array,
    weight: float,
    rng: np.random.Generator,
) -> Array:
    """Return the pull of one long step in one entry, tried both ways.

    A price above a cap, or a bid at the wrong seller, lies on a plateau that near probes never leave.
    Only a gain counts, so there is no pull at a best response, even if that lies at a kink.
    """
    entry = rng.integers(actions.shape[2], size=payoffs.shape)[..., None] == np.arange(actions.shape[2])
    length = _FAR_REACH * 0.1 ** rng.random((*payoffs.shape, 1), np.float32)
    up, down = (np.maximum(payoffs_at(actions + way * length * entry), payoffs) for way in (1.0, -1.0))
    return weight * (up - down)[..., None] / length * entry


def _softened(slope: Array) -> Array:
    """Shorten the steep slopes, which would drown the rest. This also makes the payoffs' unit irrelevant."""
    size = np.sqrt(np.einsum("rae,rae->ra", slope, slope))[..., None]
    return slope / ((size + size.mean()) / 2.0 + 1e-300)


def _into_the_box(slope: Array, beyond: Array) -> Array:
    """Lead back an output that lies `beyond` the action box, where no probe finds a slope."""
    return np.where(beyond * slope > 0.0, 0.0, slope) - beyond
