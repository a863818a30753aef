"""An MVNO's best price level at one ratio of its two prices, for each set of buyers.

At a fixed ratio, users enter one by one, strongest first, as the level falls. With the first `k` of them
buying (a *branch*), the best level has a closed form. Levels are `dearness`, as in `order`. Payoffs are over
`max_utility`, and prices over the worth of a first nat-subchannel.
"""

import math
from typing import NamedTuple

import numpy as np

from wnv_env.game.features import columns
from wnv_env.markets.trilevel.rules import LINK, Prices, appetite_at, bill
from wnv_env.numerics.arrays import Array
from wnv_env.numerics.compiling import bare_kernel, inline

# Of a table with a row for each branch. `scan` fills in the first four, and the search over ratios more.
BRANCH = columns("payoff", "level", "side", "is_peak", "best", "status", after=())

_REACH, _PER_UNIT, _TERMS = 32, 32, 4


def _lambert_series() -> Array:
    """Return four terms of Taylor's series of `W(exp(x))` about each knot."""
    x = np.arange(-_REACH * _PER_UNIT, _REACH * _PER_UNIT + 1) / _PER_UNIT
    w = np.log1p(np.exp(x))
    for _ in range(8):
        w *= (1.0 + x - np.log(w)) / (1.0 + w)
    return np.column_stack([w, w / (1 + w), w / (1 + w) ** 3 / 2, w * (1 - 2 * w) / (1 + w) ** 5 / 6])


_SERIES = _lambert_series()


class Reseller(NamedTuple):
    """One MVNO that faces given wholesale prices."""

    row: int
    first: int  # its first slot
    users: int  # its active slots
    weight: float
    wholesale: Prices
    log_low: float  # of the prices that it may post
    log_high: float


@inline
def _lambert_of_exp(x: float) -> float:
    """Return `W(exp(x))`, which does not overflow, within 1e-8."""
    if not x > -_REACH:
        return math.exp(x)
    if x >= _REACH:
        w = x - math.log(x) * (1.0 - 1.0 / x)
        return w * (1.0 + x - math.log(w)) / (1.0 + w)  # a step of Newton's method
    knot = np.uint32((x + _REACH) * _PER_UNIT + 0.5)
    step, terms = x + _REACH - knot / _PER_UNIT, 0.0
    for power in range(_TERMS - 1, -1, -1):
        terms = terms * step + _SERIES[knot, power]
    return terms


@bare_kernel
def scan(links: Array, own: Reseller, log_ratio: float, branches: range, table: Array) -> None:
    """Fill in the best level and payoff of each of `branches`, and whether it is a peak of all levels.

    `side` is 1 or −1 where the level is held at the point at which a user leaves or enters.
    """
    row, first, users, weight, wholesale, log_low, log_high = own
    lowest, highest = log_low - min(log_ratio, 0.0), log_high - max(log_ratio, 0.0)
    buyers = shortfalls = moments = costs = cost_moments = 0.0
    ahead = appetite_at(links, row, first, log_ratio)
    for branch in range(branches.stop):
        reach, shortfall, unit_subchannels, unit_power = ahead
        count = links[row, first + branch, LINK.count]
        cost = count * bill(wholesale, unit_subchannels, unit_power)
        buyers, shortfalls = buyers + count, shortfalls + count * shortfall
        moments += count * shortfall * reach
        costs, cost_moments = costs + cost, cost_moments + cost * reach
        is_last = branch + 1 == users
        ahead = (
            (-math.inf, 1.0, 0.0, 0.0) if is_last else appetite_at(links, row, first + branch + 1, log_ratio)
        )
        if branch < branches.start:
            continue
        next_reach, next_shortfall, _, _ = ahead
        lower, upper = max(next_reach, lowest), min(reach, highest)
        table[branch, BRANCH.payoff] = -math.inf
        table[branch, BRANCH.is_peak] = table[branch, BRANCH.side] = 0.0
        if lower > upper:
            continue
        # The payoff's slope in the level x is exp(x)·(rise − x·fall) + weight·costs, and has one root.
        rise, fall = weight * moments - shortfalls, weight * shortfalls
        level, scale, side = upper, 1.0 / shortfall if upper == reach else math.exp(upper), 1.0
        if scale * (rise - level * fall) + weight * costs < 0.0:
            # At the lowest price of all the slope is nearly always positive, which shows without an exp.
            level, side = lower, -1.0
            scale = (
                1.0 / next_shortfall
                if lower == next_reach
                else 0.0
                if rise > level * fall
                else math.exp(lower)
            )
            if scale * (rise - level * fall) + weight * costs > 0.0:
                # An error of 1e-8 in a best level leaves none in its payoff.
                level, side = _lambert_of_exp(math.log(costs / shortfalls) - rise / fall) + rise / fall, 0.0
                scale = math.exp(level)
        elif branch > branches.start and table[branch - 1, BRANCH.side] < 0.0:
            table[branch - 1, BRANCH.is_peak] = 1.0  # a peak at the kink between two branches
        side = 0.0 if level in (lowest, highest) else side
        sales = scale * (weight * moments - level * fall - (1.0 - weight) * shortfalls)
        table[branch, BRANCH.payoff] = (
            sales + (1.0 - weight) * buyers - weight * (cost_moments - level * costs)
        )
        table[branch, BRANCH.level], table[branch, BRANCH.side] = level, side
        table[branch, BRANCH.is_peak] = side == 0.0
