"""Best bids and the bidders' Nash equilibrium, under any penalties.

An MVNO with the share `s` bids at best when its marginal value is `q·B/(1 − s)`, with `B` the total bid
(7), or equally `q·rivals/(1 − s)²`. The equilibrium is the `B` at which the shares so chosen add up to 1.
"""

import math

from wnv_env.markets.kelly.rules import STANDING_BID
from wnv_env.markets.kelly.valuation import FLOOR, LOG_SNR, Ladders, unit_bundle
from wnv_env.numerics.arrays import Array
from wnv_env.numerics.compiling import bare_kernel, inline, kernel
from wnv_env.numerics.search import find_root, next_root


@inline
def _bandwidth_share(
    ladder: Array, row: int, first: int, stop: int, cost: float, against_total: bool
) -> float:
    """Return the best share for `cost = q·B`, or `q·rivals`. Each count of users served has a closed form."""
    share = floors = 0.0
    for slot in range(first, stop):
        served = slot - first + 1
        floors += ladder[row, slot, FLOOR]
        if against_total:
            share = max(share, (served - floors * cost) / (served + cost))
        else:
            share = max(
                share,
                1.0 - 2.0 * (1.0 + floors) / (1.0 + math.sqrt(1.0 + 4.0 * served * (1.0 + floors) / cost)),
            )
    return share


@inline
def joint_demand(
    ladder: Array,
    row: int,
    first: int,
    stop: int,
    rate_scale: float,
    bandwidth_price: float,
    power_price: float,
) -> tuple[float, float]:
    """Return the shares of bandwidth and power that an MVNO wants at fixed prices."""
    log_ratio, bandwidth, power = math.log(bandwidth_price / power_price), 0.0, 0.0
    for slot in range(first, stop):
        unit_bandwidth, unit_power = unit_bundle(ladder[row, slot, LOG_SNR], log_ratio, rate_scale)
        rate = 1.0 / (bandwidth_price * unit_bandwidth + power_price * unit_power) - 1.0
        if rate <= 0.0:
            break
        bandwidth += rate * unit_bandwidth
        power += rate * unit_power
    return bandwidth, power


@kernel
def _joint_shares(
    ladder: Array,
    row: int,
    first: int,
    stop: int,
    rate_scale: float,
    costs: tuple[float, float],
    caps: tuple[float, float],
    exponent: float,
) -> tuple[float, float]:
    """Return the best shares of both resources, where `1 − s = (cost / marginal value)^exponent`.

    The searches run over `ln(marginal value / cost)`, which is 0 for an MVNO that is priced out.
    """
    outer, guess = find_root(0.3, 0.3), 0.3
    bandwidth = power = bandwidth_due = power_due = 0.0
    while not outer.done:
        power_price, inner = costs[1] * math.exp(outer.x), find_root(guess, 0.1)
        while not inner.done:
            bandwidth, power = joint_demand(
                ladder, row, first, stop, rate_scale, costs[0] * math.exp(inner.x), power_price
            )
            bandwidth_due = min(-math.expm1(-exponent * inner.x), caps[0])
            inner = next_root(inner, math.asinh(bandwidth - bandwidth_due))
        guess, power_due = inner.x, min(-math.expm1(-exponent * outer.x), caps[1])
        outer = next_root(outer, math.asinh(power - power_due))
    # Demand is exact at 0, and the other side is the more precise near 1.
    return (bandwidth if bandwidth < 0.5 else bandwidth_due), (power if power < 0.5 else power_due)


@kernel
def best_bids(
    start: int,
    stop: int,
    ladders: Ladders,
    max_bid: float,
    penalties: Array,
    rivals: Array,
    bids: Array,
) -> None:
    """Fill in each MVNO's best bids against the sum of all other bids."""
    ladder, first, last, rate_scale, with_power = ladders
    for row in range(start, stop):
        for mvno in range(bids.shape[1]):
            low, end, others = first[mvno], last[row, mvno], rivals[row, mvno]
            costs = penalties[row, mvno, 0] * others[0], penalties[row, mvno, -1] * others[-1]
            if not with_power:
                shares = _bandwidth_share(ladder, row, low, end, costs[0], False), 0.0
            else:
                caps = max_bid / (max_bid + others[0]), max_bid / (max_bid + others[1])
                shares = _joint_shares(ladder, row, low, end, rate_scale, costs, caps, 0.5)
            for resource in range(bids.shape[2]):
                bids[row, mvno, resource] = min(
                    others[resource] * shares[resource] / (1.0 - shares[resource]), max_bid
                )


@kernel
def nash_bids(
    start: int,
    stop: int,
    ladders: Ladders,
    max_bid: float,
    penalties: Array,
    prices: Array,
    bids: Array,
) -> None:
    """Fill in the equilibrium bids. The search starts from the optimum's shadow `prices`."""
    ladder, first, last, rate_scale, with_power = ladders
    part = (bids.shape[1] - 1) / bids.shape[1]  # of a price that the bids add up to, under GKM's penalties
    for row in range(start, stop):
        outer, guess = find_root(math.log(part * prices[row, 0, -1]), 0.1), math.log(part * prices[row, 0, 0])
        while not outer.done:
            inner, power_total, power_sold = find_root(guess, 0.1), math.exp(outer.x), 1.0
            while not inner.done:
                total = math.exp(inner.x)
                caps, sold, power_sold = (
                    (max_bid / total, max_bid / power_total),
                    STANDING_BID / total,
                    STANDING_BID / power_total,
                )
                for mvno in range(bids.shape[1]):
                    low, end = first[mvno], last[row, mvno]
                    costs = penalties[row, mvno, 0] * total, penalties[row, mvno, -1] * power_total
                    if with_power:
                        share, power = _joint_shares(ladder, row, low, end, rate_scale, costs, caps, 1.0)
                        bids[row, mvno, 1] = power * power_total
                        power_sold += power
                    else:
                        share = min(_bandwidth_share(ladder, row, low, end, costs[0], True), caps[0])
                    bids[row, mvno, 0] = share * total
                    sold += share
                inner = next_root(inner, sold - 1.0)
            outer, guess = next_root(outer, power_sold - 1.0 if with_power else 0.0), inner.x


@bare_kernel
def fill_cell(start: int, stop: int, ladders: Ladders, shares: Array, prices: Array) -> None:
    """Fill in the shares of the band that maximise welfare, and its shadow price: one water level for all.

    Each pass spreads the band over the users under the last level, which falls until none drops out.
    Heights count from the lowest floor, so that those of weak users keep their digits.
    """
    ladder, first, last, _, _ = ladders
    for row in range(start, stop):
        lowest, level, before = math.inf, math.inf, math.inf
        for mvno in range(shares.shape[1]):
            lowest = min(lowest, ladder[row, first[mvno], FLOOR])
        while True:
            served = heights = 0.0
            for mvno in range(shares.shape[1]):
                shares[row, mvno, 0] = 0.0
                for slot in range(first[mvno], last[row, mvno]):
                    height = ladder[row, slot, FLOOR] - lowest
                    if height >= level:
                        break
                    served, heights = served + 1.0, heights + height
                    shares[row, mvno, 0] += level - height
            if served >= before:
                break
            level, before = (1.0 + heights) / served, served
        prices[row, 0, 0] = 1.0 / (lowest + level)


@kernel
def price_taking_shares(start: int, stop: int, ladders: Ladders, prices: Array, shares: Array) -> None:
    """Fill in the shares of bandwidth and power that each MVNO wants at fixed prices."""
    ladder, first, last, rate_scale, _ = ladders
    for row in range(start, stop):
        for mvno in range(shares.shape[1]):
            shares[row, mvno] = joint_demand(
                ladder, row, first[mvno], last[row, mvno], rate_scale, prices[row, 0], prices[row, 1]
            )
