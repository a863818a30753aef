"""Rates, contracts and delivery. Rates and prices are in nats per second and hertz of a subchannel.

An MVNO's `strength` is the paper's `G`: the sum of its users' SNRs on one subchannel.
"""

import math
from typing import NamedTuple

from wnv_env.numerics.arrays import Array
from wnv_env.numerics.compiling import bare_kernel, inline, kernel
from wnv_env.numerics.rationing import ration, ration_alone, ration_scratch


class Terms(NamedTuple):
    """What is known before anyone moves. The arrays have the shape `(rows, mvnos)`, and are the state's."""

    strength: Array
    guarantees: Array
    price_caps: Array
    delivery_caps: Array
    capacity: float
    shannon: bool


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


@inline
def _subchannels_for(target: float, strength: float, capacity: float, shannon: bool) -> float:
    """Return the quantity that reaches a rate, or the capacity if none does.

    With `t = target / strength`, the nats `n` on a subchannel solve `n = ln(1 + n/t)`, or `n = ln(n/t)`.
    Newton's method falls to the solution from the bound `2·ln(1/t)`.
    """
    most = capacity if shannon else min(capacity, strength / math.e)  # the high-SNR rate falls beyond G/e
    if rate(strength, most, shannon) <= target:
        return capacity
    per_nat = strength / target
    nats, offset = 2.0 * math.log(per_nat), 1.0 if shannon else 0.0
    for _ in range(60):
        snr = nats * per_nat
        reached = math.log1p(snr) if shannon and snr < 1.0 else math.log(offset + snr)  # log1p is the slower
        step = (nats - reached) * (offset + snr) / (offset + snr - per_nat)
        if not 0.0 < step < nats:  # only rounding is left
            break
        nats -= step
        if step < 1e-7 * nats:
            break
    return min(target / nats, most)


@bare_kernel
def apply_contracts(
    start: int,
    stop: int,
    snr: Array,
    users: Array,
    first: Array,
    max_rates: Array,
    max_price: float,
    terms: Terms,
) -> None:
    """Fill in the strengths, and turn contracts (7), (9) and (10) into caps on price and delivery."""
    strength, guarantees, price_caps, delivery_caps, capacity, shannon = terms
    for row in range(start, stop):
        for mvno in range(strength.shape[1]):
            total = 0.0
            for slot in range(first[mvno], first[mvno + 1]):
                total += snr[row, 0, slot] * users[row, slot]
            wanted_at = marginal_rate(total, guarantees[row, mvno], shannon)
            strength[row, mvno], price_caps[row, mvno] = total, min(max_price, max(wanted_at, 0.0))
            delivery_caps[row, mvno] = _subchannels_for(max_rates[row, mvno], total, capacity, shannon)


@inline
def _cap(requests: Array, delivery_caps: Array, row: int, capped: Array) -> None:
    for mvno in range(capped.shape[1]):
        capped[row, mvno] = min(requests[row, mvno, 0], delivery_caps[row, mvno])


@bare_kernel
def deliver(
    start: int,
    stop: int,
    terms: Terms,
    prices: Array,
    requests: Array,
    delivered: Array,
    payoffs: Array,
    revenue: Array,
) -> None:
    """Cap and ration the requests, and fill in the MVNOs' payoffs (3) and the InP's revenue (5)."""
    strength, guarantees, _, delivery_caps, capacity, shannon = terms
    for row in range(start, stop):
        _cap(requests, delivery_caps, row, delivered)
        ration(delivered, guarantees, row, capacity)
        total = 0.0
        for mvno in range(prices.shape[1]):
            payment = prices[row, mvno] * delivered[row, mvno]
            payoffs[row, mvno] = rate(strength[row, mvno], delivered[row, mvno], shannon) - payment
            total += payment
        revenue[row, 0] = total


@bare_kernel
def fill_rates(start: int, stop: int, strength: Array, delivered: Array, shannon: bool, rates: Array) -> None:
    """Fill in each MVNO's `rate` on what it got."""
    for row in range(start, stop):
        for mvno in range(rates.shape[1]):
            rates[row, mvno] = rate(strength[row, mvno], delivered[row, mvno], shannon)


@kernel
def deliver_alone(
    start: int, stop: int, terms: Terms, prices: Array, requests: Array, changed: Array, payoffs: Array
) -> None:
    """Fill in each MVNO's payoff, had it alone changed its request."""
    strength, guarantees, _, delivery_caps, capacity, shannon = terms
    scratch, most = ration_scratch(prices.shape[1]), payoffs  # each entry is read before it is replaced
    for row in range(start, stop):
        _cap(requests, delivery_caps, row, most)
        ration_alone(most, guarantees, row, capacity, scratch)
        for mvno in range(prices.shape[1]):
            delivered = min(changed[row, mvno, 0], delivery_caps[row, mvno], most[row, mvno])
            payoffs[row, mvno] = rate(strength[row, mvno], delivered, shannon) - prices[row, mvno] * delivered
