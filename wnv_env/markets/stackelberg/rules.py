"""Rates, contracts and delivery. Rates and prices are in nats per second and hertz of a subchannel.

An MVNO's `strength` is the paper's `G`: the sum of its users' SNRs on one subchannel.
"""

import math

from wnv_env.arrays import Array
from wnv_env.numerics.compiling import bare_kernel, inline, kernel
from wnv_env.numerics.rationing import ration
from wnv_env.numerics.search import find_root, next_root
from wnv_env.roles import bounded, log_feature

# An MVNO's view, after the turn flag. The InP's has `has_history`, two totals, then TERMS for each MVNO.
MVNO_FEATURES = ("log_strength", "min_share", "max_share", "price", "last_share", "last_utilisation")
TERMS = ("log_strength", "min_share", "max_share", "price_cap", "last_price", "last_share")
PRICE_UNIT = 4.0  # of price features
TERMS_START = 4


@inline
def rate(strength: float, subchannels: float, shannon: bool) -> float:
    """Return the sum of the users' rates (1), with subchannels split in proportion to their gains."""
    if subchannels <= 0.0:
        return 0.0
    return subchannels * (math.log1p(strength / subchannels) if shannon else math.log(strength / subchannels))


@inline
def marginal_rate(strength: float, subchannels: float, shannon: bool) -> float:
    """Return the slope of `rate`: the price at which an MVNO wants just this many subchannels."""
    if subchannels <= 0.0:
        return math.inf
    snr = strength / subchannels
    return math.log1p(snr) - snr / (1.0 + snr) if shannon else math.log(snr) - 1.0


@kernel
def _subchannels_for(target: float, strength: float, capacity: float, shannon: bool) -> float:
    """Return the quantity that reaches a rate, or the capacity if none does."""
    most = capacity if shannon else min(capacity, strength / math.e)  # the high-SNR rate falls beyond G/e
    if rate(strength, most, shannon) <= target:
        return capacity
    search = find_root(math.log(most), 1.0)
    while not search.done:
        search = next_root(search, math.log(target / rate(strength, math.exp(search.x), shannon)))
    return math.exp(search.x)


@bare_kernel
def apply_contracts(
    start: int,
    stop: int,
    strength: Array,
    guarantees: Array,
    max_rates: Array,
    capacity: float,
    max_price: float,
    shannon: bool,
    price_caps: Array,
    delivery_caps: Array,
) -> None:
    """Turn contracts (7), (9) and (10) into a cap on each MVNO's price and on its delivery."""
    for row in range(start, stop):
        for mvno in range(strength.shape[1]):
            wanted_at = marginal_rate(strength[row, mvno], guarantees[row, mvno], shannon)
            price_caps[row, mvno] = min(max_price, max(wanted_at, 0.0))
            delivery_caps[row, mvno] = _subchannels_for(
                max_rates[row, mvno], strength[row, mvno], capacity, shannon
            )


@bare_kernel
def post_prices(
    start: int, stop: int, asked: Array, price_caps: Array, prices: Array, mvno_view: Array
) -> None:
    """Cap the InP's prices, and show each MVNO its own."""
    for row in range(start, stop):
        for mvno in range(prices.shape[1]):
            prices[row, mvno] = min(asked[row, 0, mvno], price_caps[row, mvno])
            mvno_view[row, mvno, 4] = bounded(prices[row, mvno] / PRICE_UNIT)


@bare_kernel
def deliver(
    start: int,
    stop: int,
    requests: Array,
    prices: Array,
    strength: Array,
    guarantees: Array,
    delivery_caps: Array,
    capacity: float,
    shannon: bool,
    delivered: Array,
    payoffs: Array,
    revenue: Array,
) -> None:
    """Cap and ration the requests, and fill in the MVNOs' payoffs (3) and the InP's revenue (5)."""
    for row in range(start, stop):
        for mvno in range(prices.shape[1]):
            delivered[row, mvno] = min(requests[row, mvno, 0], delivery_caps[row, mvno])
        ration(delivered, guarantees, row, capacity)
        total = 0.0
        for mvno in range(prices.shape[1]):
            payment = prices[row, mvno] * delivered[row, mvno]
            payoffs[row, mvno] = rate(strength[row, mvno], delivered[row, mvno], shannon) - payment
            total += payment
        revenue[row, 0] = total


@bare_kernel
def show_outcome(
    start: int,
    stop: int,
    prices: Array,
    requests: Array,
    delivered: Array,
    delivery_caps: Array,
    capacity: float,
    mvnos: Array,
    inp: Array,
) -> None:
    """Write the round into the views. The InP's `last_log_demand` counts requests up to their caps."""
    for row in range(start, stop):
        utilisation = demand = 0.0
        for mvno in range(prices.shape[1]):
            share, block = delivered[row, mvno] / capacity, TERMS_START + mvno * len(TERMS)
            inp[row, 0, block + 4] = bounded(prices[row, mvno] / PRICE_UNIT)
            inp[row, 0, block + 5] = mvnos[row, mvno, 5] = share
            utilisation += share
            demand += min(requests[row, mvno, 0], delivery_caps[row, mvno])
        inp[row, 0, 1], inp[row, 0, 3] = 1.0, log_feature(demand / capacity)
        for mvno in range(prices.shape[1]):
            mvnos[row, mvno, 6] = utilisation
