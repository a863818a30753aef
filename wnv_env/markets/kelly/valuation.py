"""What an MVNO's shares are worth: `max Σ ln(1 + rate)` over its users, by water-filling.

Amounts are shares of the cell, and rates are in units of `rate_unit_bps`. `rate_scale` is the rate of the
whole band at one nat. An operator's users are the rows `first` to `stop` of `ladder[row]`, strongest first.
"""

import math
from typing import NamedTuple

import numpy as np

from wnv_env.numerics.arrays import Array
from wnv_env.numerics.compiling import bare_kernel, inline, kernel
from wnv_env.numerics.curves import cheapest_mix
from wnv_env.numerics.search import find_root, next_root
from wnv_env.numerics.sorting import sort_column

# Columns of a ladder. With power for sale, only LOG_SNR is filled.
KEY = 0  # what `sort_column` sorts by. It then becomes one of the next two.
LOG_SNR = 0
FLOOR = 0  # the share that carries a rate of 1, the user's floor under the water
ENTRY = 1  # the operator's share at which the water reaches this user
WORTH = 2  # the operator's valuation at that share
RUNG_WIDTH = 3
_TINY = 1e-30
_LN_2 = math.log(2.0)


class Ladders(NamedTuple):
    """Groups of users, sorted for water-filling.

    Attributes:
        rungs: A rung for each active user, of shape `(rows, slots, RUNG_WIDTH)`.
        first: Each group's first slot.
        last: Where each group's rungs end, of shape `(rows, groups)`.
    """

    rungs: Array
    first: Array
    last: Array
    rate_scale: float
    with_power: bool


@bare_kernel
def build_ladders(start: int, stop: int, strengths: Array, users: Array, ladders: Ladders) -> None:
    """Fill in `rungs` and `last`. A user's strength is `ln(1 + snr)`, or with power `ln(snr)`."""
    ladder, first, last, rate_scale, with_power = ladders
    for row in range(start, stop):
        for operator in range(len(first) - 1):
            low, end = np.uint64(first[operator]), first[operator]  # unsigned places spare Numba a test
            for slot in range(low, np.uint64(first[operator + 1])):
                ladder[row, np.uint64(end), KEY] = -strengths[row, slot]  # an idle slot's is overwritten
                end += users[row, slot] > 0.0
            last[row, operator] = end
            sort_column(ladder, row, first[operator], end)
            if with_power:
                for slot in range(low, np.uint64(end)):
                    ladder[row, slot, LOG_SNR] *= -1.0
                continue
            entry = worth = below = served = 0.0
            for slot in range(low, np.uint64(end)):
                floor = -1.0 / (rate_scale * ladder[row, slot, KEY])
                if served > 0.0:
                    entry += served * (floor - below)
                    # Doubled, because the C library's log takes another branch near 1, which is mispredicted.
                    worth += served * (math.log(2.0 * floor / below) - _LN_2)
                ladder[row, slot, FLOOR] = below = floor
                ladder[row, slot, ENTRY], ladder[row, slot, WORTH] = entry, worth
                served += 1.0


@inline
def _water(ladder: Array, row: int, first: int, stop: int, share: float) -> tuple[int, float]:
    """Return the last rung that a share of the band covers, and that user's rate."""
    top = stop - 1
    if ladder[row, top, ENTRY] > share:
        top = first - 1
        for rung in range(np.uint64(first), np.uint64(stop)):  # counting needs no branch on a value
            top += ladder[row, rung, ENTRY] <= share
    return top, (share - ladder[row, top, ENTRY]) / ((top - first + 1) * ladder[row, top, FLOOR])


@inline
def water_levels(
    ladder: Array, row: int, first: int, stop: int, shares: tuple[float, float, float]
) -> tuple[float, float, float]:
    """Return 1 over the marginal valuation at three shares of the band.

    That is the level of the water: the lowest that a share reaches when spread over the strongest users.
    """
    one = two = three = math.inf
    served = floors = 0.0
    for rung in range(np.uint64(first), np.uint64(stop)):
        served, floors = served + 1.0, floors + ladder[row, rung, FLOOR]
        each = 1.0 / served
        one = min(one, (shares[0] + floors) * each)
        two = min(two, (shares[1] + floors) * each)
        three = min(three, (shares[2] + floors) * each)
    return one, two, three


@inline
def bandwidth_value(ladder: Array, row: int, first: int, stop: int, share: float) -> tuple[float, float]:
    """Return the valuation (19) of a share of the band, and its slope. Users above the water get nothing."""
    top, rise = _water(ladder, row, first, stop, share)
    served, floor = top - first + 1, ladder[row, top, FLOOR]
    gain = math.log(1.0 + rise) if rise > 0.01 else math.log1p(rise)  # log1p is the slower
    return ladder[row, top, WORTH] + served * gain, 1.0 / (floor + floor * rise)


@inline
def unit_bundle(log_snr: float, log_ratio: float, rate_scale: float) -> tuple[float, float]:
    """Return the cheapest bandwidth and power for a rate of 1, at `ln(bandwidth price / power price)`."""
    nats, snr = cheapest_mix(log_snr + log_ratio)
    bandwidth = 1.0 / (rate_scale * nats)
    return bandwidth, bandwidth * snr * math.exp(-log_snr)


@inline
def _fill(
    ladder: Array, row: int, first: int, stop: int, rate_scale: float, log_ratio: float, budget: float
) -> tuple[float, float, float]:
    """Spend a budget, counted in power. Return the water level, and the bandwidth and power that it buys."""
    ratio = math.exp(log_ratio)
    floor = depth = bandwidth = power = bandwidth_rise = power_rise = 0.0
    for slot in range(first, stop):
        unit_bandwidth, unit_power = unit_bundle(ladder[row, slot, LOG_SNR], log_ratio, rate_scale)
        cost = ratio * unit_bandwidth + unit_power
        if slot > first:
            if cost - floor >= depth:
                break
            budget -= (slot - first) * (cost - floor)
            bandwidth += bandwidth_rise * (cost - floor)
            power += power_rise * (cost - floor)
        floor, depth = cost, budget / (slot - first + 1)
        bandwidth_rise += unit_bandwidth / cost
        power_rise += unit_power / cost
    return floor + depth, bandwidth + bandwidth_rise * depth, power + power_rise * depth


@kernel
def joint_value(
    ladder: Array, row: int, first: int, stop: int, rate_scale: float, bandwidth: float, power: float
) -> tuple[float, float, float]:
    """Return the valuation of shares of bandwidth and power, and its slope in each.

    It finds the ratio of shadow prices at which the users' cheapest mixes use both shares up.
    """
    is_empty = bandwidth <= 0.0 or power <= 0.0
    bandwidth, power = max(bandwidth, _TINY), max(power, _TINY)
    search, level = find_root(math.log(power / bandwidth) + 1.0, 0.7), 1.0
    while not search.done:
        budget = math.exp(search.x) * bandwidth + power
        level, used_bandwidth, used_power = _fill(ladder, row, first, stop, rate_scale, search.x, budget)
        search = next_root(search, math.log(used_bandwidth / bandwidth * power / used_power))
    ratio, value = math.exp(search.x), 0.0
    for slot in range(first, first if is_empty else stop):
        unit_bandwidth, unit_power = unit_bundle(ladder[row, slot, LOG_SNR], search.x, rate_scale)
        value += max(math.log(level / (ratio * unit_bandwidth + unit_power)), 0.0)
    return value, ratio / level, 1.0 / level


@bare_kernel
def appraise(start: int, stop: int, ladders: Ladders, shares: Array, values: Array, slopes: Array) -> None:
    """Fill in each operator's valuation of `shares[row, operator]`, and its slope in each resource."""
    ladder, first, last, rate_scale, with_power = ladders
    if not with_power:
        for operator in range(shares.shape[1]):
            for row in range(start, stop):
                values[row, operator], slopes[row, operator, 0] = bandwidth_value(
                    ladder, row, first[operator], last[row, operator], shares[row, operator, 0]
                )
        return
    for row in range(start, stop):
        for operator in range(shares.shape[1]):
            bandwidth, power = shares[row, operator, 0], shares[row, operator, 1]
            values[row, operator], slopes[row, operator, 0], slopes[row, operator, 1] = joint_value(
                ladder, row, first[operator], last[row, operator], rate_scale, bandwidth, power
            )
