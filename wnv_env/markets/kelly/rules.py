"""The mechanism: penalties, proportional shares and payments.

Bids, penalties and shares have the shape `(rows, operators, resources)`.
"""

import numpy as np

from wnv_env.markets.kelly.valuation import Ladders, appraise
from wnv_env.numerics.arrays import Array
from wnv_env.numerics.compiling import bare_kernel, inline, kernel

# These two keep an equilibrium in being when only one MVNO is left bidding.
STANDING_BID = 1e-9
MIN_PENALTY = 1e-9


@bare_kernel
def set_penalties(start: int, stop: int, weights: Array, penalties: Array) -> None:
    """Scale the InP's weights to penalties of mean 1 for each resource."""
    _, operators, resources = penalties.shape
    for resource in range(resources):
        for row in range(start, stop):
            total = 0.0
            for operator in range(operators):
                total += weights[row, 0, operator * resources + resource]
            for operator in range(operators):
                weight = weights[row, 0, operator * resources + resource]
                penalties[row, operator, resource] = weight * (operators / total)


@inline
def _share_out(start: int, stop: int, bids: Array, shares: Array) -> None:
    """Share each resource in proportion to bids (5)."""
    _, operators, resources = bids.shape
    for resource in range(resources):
        for row in range(start, stop):
            total = STANDING_BID
            for operator in range(operators):
                total += bids[row, operator, resource]
            for operator in range(operators):
                shares[row, operator, resource] = bids[row, operator, resource] / total


@bare_kernel
def settle(
    start: int,
    stop: int,
    ladders: Ladders,
    bids: Array,
    penalties: Array,
    shares: Array,
    slopes: Array,
    payoffs: Array,
    welfare: Array,
) -> None:
    """Share the resources out, and charge each bid times its penalty (6). The InP's payoff is the welfare."""
    _share_out(start, stop, bids, shares)
    appraise(start, stop, ladders, shares, payoffs, slopes)
    for row in range(start, stop):
        total = 0.0
        for operator in range(bids.shape[1]):
            payoff = payoffs[row, operator]
            total += payoff
            for resource in range(bids.shape[2]):
                payoff -= bids[row, operator, resource] * penalties[row, operator, resource]
            payoffs[row, operator] = payoff
        welfare[row, 0] = total


@bare_kernel
def sum_rivals(start: int, stop: int, bids: Array, rivals: Array) -> None:
    """Fill in the sum of all bids but each operator's own, with the standing bid.

    It adds those before and those after: taking a large bid from the total would drown the small ones.
    """
    _, operators, resources = bids.shape
    for resource in range(resources):
        for row in range(start, stop):
            before, after = STANDING_BID, 0.0
            for operator in range(operators):
                rivals[row, operator, resource] = before
                before += bids[row, operator, resource]
            for operator in range(operators - 1, -1, -1):
                rivals[row, operator, resource] += after
                after += bids[row, operator, resource]


@kernel
def settle_alone(
    start: int, stop: int, ladders: Ladders, bids: Array, changed: Array, penalties: Array, payoffs: Array
) -> None:
    """Fill in each operator's payoff, had it alone changed its bids."""
    _, operators, resources = bids.shape
    shares, slopes = np.empty(bids.shape), np.empty(bids.shape)
    sum_rivals(start, stop, bids, shares)
    for row in range(start, stop):
        for operator in range(operators):
            for resource in range(resources):
                bid = changed[row, operator, resource]
                shares[row, operator, resource] = bid / (bid + shares[row, operator, resource])
    appraise(start, stop, ladders, shares, payoffs, slopes)
    for row in range(start, stop):
        for operator in range(operators):
            for resource in range(resources):
                payoffs[row, operator] -= (
                    changed[row, operator, resource] * penalties[row, operator, resource]
                )
