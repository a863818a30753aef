"""What samples show. Random drops lie along the last axis, and a sweep along the one before it.

An exact result is a sample of one drop.
"""

import numpy as np
from numpy.typing import ArrayLike

from wnv_env.numerics.arrays import Array

_ROUNDING = 1e-6  # of the largest value: solvers and float32 actions are no more exact


def half_width(samples: Array, tail: float = 0.025) -> Array:
    """Return Student's interval for the mean, with the chance `tail` on each side."""
    from scipy.special import stdtrit  # slow to import

    drops = samples.shape[-1]
    if drops == 1:
        return np.zeros(samples.shape[:-1])
    return stdtrit(drops - 1, 1.0 - tail) * samples.std(axis=-1, ddof=1) / np.sqrt(drops)


def lead(higher: ArrayLike, lower: ArrayLike) -> Array:
    """Return 1 where the mean of `higher` is clearly above, −1 where clearly below, 0 where not, or NaN.

    Drops are paired. Chance alone makes any of the comparisons a 1 in at most one run of twenty.
    """
    gaps = np.subtract(higher, lower, dtype=float)
    means = gaps.mean(axis=-1)
    noise = half_width(gaps, 0.05 / means.size) + _ROUNDING * np.abs(higher).max()
    return np.sign(means) * (np.abs(means) > noise)


def exceeds(higher: ArrayLike, lower: ArrayLike) -> bool:
    """Return whether every mean of `higher` is clearly above that of `lower`."""
    return bool((lead(higher, lower) > 0).all())


def never_falls(samples: Array) -> bool:
    """Return whether no point of any sweep is clearly below an earlier one, so that small dips add up."""
    earlier, later = np.triu_indices(samples.shape[-2], 1)
    return bool((lead(samples[..., later, :], samples[..., earlier, :]) >= 0).all())


def rises(samples: Array) -> bool:
    """Return whether every sweep never falls, and ends clearly above its start."""
    return never_falls(samples) and exceeds(samples[..., -1, :], samples[..., 0, :])


def usual_range(samples: Array) -> Array:
    """Return the ends of the middle 95% of the drops, along a new first axis."""
    return np.percentile(samples, [2.5, 97.5], axis=-1, method="nearest")


def is_usual(printed: ArrayLike, last_digit: float, samples: Array) -> bool:
    """Return whether every figure, as far as it is printed, lies within the middle 95% of our drops."""
    low, high = usual_range(samples)
    return bool(((low - last_digit / 2.0 <= printed) & (printed <= high + last_digit / 2.0)).all())


def settling_rounds(errors: Array, tolerance: float) -> Array:
    """Return, for errors of shape `(rounds, drops)`, the round from which each drop stays within `tolerance`.

    Rounds count from 1. A drop that ends outside the tolerance gets infinity.
    """
    settled = np.logical_and.accumulate(errors[::-1] <= tolerance).sum(axis=0)
    return np.where(settled > 0, len(errors) + 1 - settled, np.inf)


def listed(values: ArrayLike, spec: str) -> str:
    """Return numbers as text, each in the format `spec`."""
    return ", ".join(format(value, spec) for value in np.ravel(values))


def means(samples: Array, spec: str) -> str:
    """Return the means over drops as text."""
    return listed(samples.mean(axis=-1), spec)


def spanned(samples: Array, spec: str) -> str:
    """Return the middle 95% of the drops of each figure as text."""
    return ", ".join(f"{low:{spec}} to {high:{spec}}" for low, high in usual_range(samples).reshape(2, -1).T)


def counted(rounds: Array) -> str:
    """Return each drop's count of rounds as text."""
    return f"{np.median(rounds):g} in the median drop and {rounds.max():g} in the worst".replace(
        "inf", "never"
    )
