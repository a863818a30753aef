"""Which way an agent should move its action, judged by its own payoffs in replays of one round."""

from collections.abc import Callable

import numpy as np

from wnv_env.arrays import Array

_NEAR_PAIRS = 2
_FAR_REACH = 0.5  # the longest step of a far probe; the shortest is a tenth of it
_SOFTENING = 1.0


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
    actions, slope = np.clip(outputs, -1.0, 1.0), np.zeros(outputs.shape)
    for _ in range(_NEAR_PAIRS):
        step = rng.standard_normal(outputs.shape, np.float32)
        rise = payoffs_at(actions + noise * step) - payoffs_at(actions - noise * step)
        slope += (rise / (noise * _NEAR_PAIRS))[..., None] * step
    # A price above a cap, or a bid at the wrong InP, lies on a plateau that near probes never leave.
    # Only a far probe's gain counts, so it has no pull at a best response, even if that lies at a kink.
    if far_weight:
        entry = rng.integers(outputs.shape[2], size=payoffs.shape)[..., None] == np.arange(outputs.shape[2])
        length = _FAR_REACH * 0.1 ** rng.random((*payoffs.shape, 1), np.float32)
        up, down = (np.maximum(payoffs_at(actions + way * length * entry), payoffs) for way in (1.0, -1.0))
        slope += far_weight * (up - down)[..., None] / length * entry
    # Slopes span decades. Softening the steep ones frees the rest, and makes the payoffs' unit irrelevant.
    size = np.sqrt(np.einsum("rae,rae->ra", slope, slope))[..., None]
    slope /= (size + _SOFTENING * size.mean()) / (1.0 + _SOFTENING) + 1e-300
    beyond = outputs - actions
    return np.where(beyond * slope > 0.0, 0.0, slope) - beyond
