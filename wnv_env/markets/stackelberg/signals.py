"""What the InP and the MVNOs observe. Shares are fractions of the capacity."""

import math

from wnv_env.game.features import columns
from wnv_env.game.roles import bounded, log_feature
from wnv_env.markets.stackelberg.rules import Terms
from wnv_env.numerics.arrays import Array
from wnv_env.numerics.compiling import bare_kernel, inline

MVNO = columns("log_strength", "min_share", "max_share", "price", "last_share", "last_utilisation")
INP = columns("has_history", "log_total_strength", "last_log_demand")
BUYER = columns(  # what the InP sees of each MVNO
    "log_strength", "min_share", "max_share", "price_cap", "last_price", "last_share", after=INP
)
PRICE_UNIT = 4.0


@inline
def _strength_feature(strength: float, capacity: float) -> float:
    """Show a strength on the scale of the price at which it would buy the whole cell."""
    return bounded(math.log(strength / capacity) / PRICE_UNIT)


@bare_kernel
def show_terms(start: int, stop: int, terms: Terms, mvnos: Array, inp: Array) -> None:
    """Show each MVNO its own strength and contract, and the InP everyone's."""
    strength, guarantees, price_caps, delivery_caps, capacity, _ = terms
    for row in range(start, stop):
        total = 0.0
        for mvno in range(strength.shape[1]):
            own, seen = mvnos[row, mvno], inp[row, 0, mvno * len(BUYER) :]
            own[MVNO.log_strength] = seen[BUYER.log_strength] = _strength_feature(
                strength[row, mvno], capacity
            )
            own[MVNO.min_share] = seen[BUYER.min_share] = guarantees[row, mvno] / capacity
            own[MVNO.max_share] = seen[BUYER.max_share] = delivery_caps[row, mvno] / capacity
            seen[BUYER.price_cap] = bounded(price_caps[row, mvno] / PRICE_UNIT)
            total += strength[row, mvno]
        inp[row, 0, INP.log_total_strength] = _strength_feature(total, capacity)


@bare_kernel
def show_prices(start: int, stop: int, prices: Array, mvnos: Array) -> None:
    """Show each MVNO its own price."""
    for row in range(start, stop):
        for mvno in range(prices.shape[1]):
            mvnos[row, mvno, MVNO.price] = bounded(prices[row, mvno] / PRICE_UNIT)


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
    """Show everyone the round that has cleared. `last_log_demand` counts requests up to their caps."""
    for row in range(start, stop):
        utilisation = demand = 0.0
        for mvno in range(prices.shape[1]):
            share, block = delivered[row, mvno] / capacity, mvno * len(BUYER)
            inp[row, 0, BUYER.last_price + block] = bounded(prices[row, mvno] / PRICE_UNIT)
            inp[row, 0, BUYER.last_share + block] = mvnos[row, mvno, MVNO.last_share] = share
            utilisation += share
            demand += min(requests[row, mvno, 0], delivery_caps[row, mvno])
        inp[row, 0, INP.has_history] = 1.0
        inp[row, 0, INP.last_log_demand] = log_feature(demand / capacity)
        for mvno in range(prices.shape[1]):
            mvnos[row, mvno, MVNO.last_utilisation] = utilisation
