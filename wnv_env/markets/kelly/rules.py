"""The mechanism: penalties, proportional shares, payments, and what each agent learns of them.

Bids, penalties and shares have the shape `(rows, operators, resources)`.
"""

from wnv_env.arrays import Array
from wnv_env.markets.kelly.valuation import appraise
from wnv_env.numerics.compiling import bare_kernel, inline
from wnv_env.roles import bounded, log_feature

# These two keep an equilibrium in being when only one MVNO is left bidding.
STANDING_BID = 1e-9
MIN_PENALTY = 1e-9

# An MVNO's view: the turn flag, `has_history`, then these columns for each resource.
RESOURCE_FEATURES = (
    "log_marginal_at_small_share",
    "log_marginal_at_even_share",
    "log_marginal_at_large_share",
    "log_penalty",
    "last_log_penalty",
    "last_share",
    "last_log_rival_bids",
)
WIDTH = len(RESOURCE_FEATURES)
MARGINALS, _PENALTY, _LAST_PENALTY, _LAST_SHARE, _LAST_RIVALS = 2, 5, 6, 7, 8


@bare_kernel
def post_penalties(start: int, stop: int, weights: Array, penalties: Array, mvno_view: Array) -> None:
    """Scale the InP's weights to penalties of mean 1 for each resource, and show each MVNO its own."""
    _, operators, resources = penalties.shape
    for resource in range(resources):
        for row in range(start, stop):
            total = 0.0
            for operator in range(operators):
                total += weights[row, 0, operator * resources + resource]
            for operator in range(operators):
                penalty = weights[row, 0, operator * resources + resource] * (operators / total)
                penalties[row, operator, resource] = penalty
                mvno_view[row, operator, _PENALTY + resource * WIDTH] = log_feature(penalty)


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
    ladder: Array,
    first: Array,
    last: Array,
    rate_scale: float,
    bids: Array,
    penalties: Array,
    shares: Array,
    slopes: Array,
    payoffs: Array,
    welfare: Array,
) -> None:
    """Share the resources out, and charge each bid times its penalty (6). The InP's payoff is the welfare."""
    _share_out(start, stop, bids, shares)
    appraise(start, stop, ladder, first, last, rate_scale, shares, payoffs, slopes)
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
def show_outcome(
    start: int, stop: int, bids: Array, shares: Array, penalties: Array, scale: float, mvno: Array, inp: Array
) -> None:
    """Write the round into the views. Shares and penalties appear relative to even ones."""
    _, operators, resources = bids.shape
    for resource in range(resources):
        mine, block = resource * WIDTH, 2 + resource * (2 * operators + 1)
        for row in range(start, stop):
            total = 0.0
            for operator in range(operators):
                total += bids[row, operator, resource]
            inp[row, 0, 1], inp[row, 0, block] = 1.0, log_feature(total / scale)
            for operator in range(operators):
                share = bounded(shares[row, operator, resource] * operators - 1.0)
                rivals = total - bids[row, operator, resource]
                mvno[row, operator, 1] = 1.0
                mvno[row, operator, _LAST_PENALTY + mine] = mvno[row, operator, _PENALTY + mine]
                mvno[row, operator, _LAST_SHARE + mine] = share
                mvno[row, operator, _LAST_RIVALS + mine] = log_feature(rivals / scale)
                inp[row, 0, block + 1 + operator] = share
                inp[row, 0, block + 1 + operators + operator] = bounded(
                    penalties[row, operator, resource] - 1.0
                )
