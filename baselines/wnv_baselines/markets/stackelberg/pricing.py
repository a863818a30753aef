"""What price-taking MVNOs ask for, and the prices of the highest revenue from them."""

import math

from wnv_env.markets.stackelberg.rules import Terms, marginal_rate
from wnv_env.numerics.arrays import Array
from wnv_env.numerics.compiling import inline, kernel
from wnv_env.numerics.search import find_root, next_root

# A price at its cap is posted this much higher, and the market lowers it. Rounded to a float32 action it
# could otherwise fall short, which matters where weak users have tiny caps.
_ROUNDING = 2e-7


@inline
def snr_at(price: float, shannon: bool) -> float:
    """Return the SNR `G/c` at which an MVNO stops buying (13)."""
    if not shannon or price > 40.0:
        return math.exp(min(price + 1.0, 700.0))
    if price < 1e-8:
        return math.sqrt(2.0 * price) + 1e-300
    nats = price + min(1.0, math.sqrt(2.0 * price))
    for _ in range(6):  # Newton's method on nats − 1 + exp(−nats) = price
        fall = math.expm1(-nats)
        step = (nats + fall - price) / fall
        nats += step
        if abs(step) < 1e-8 * nats:  # the error left is about its square
            break
    return math.expm1(nats)


@inline
def markup_at(price: float, shannon: bool) -> float:
    """Return the price less the marginal revenue."""
    return (1.0 + 1.0 / snr_at(price, True)) ** -2 if shannon else 1.0


@kernel
def price_for(cost: float, weight: float, slope: float, shannon: bool) -> float:
    """Solve `slope·p = weight·markup(p) + cost` for the largest `p ≥ 0`: the corrected (26)."""
    price = max((max(weight, 0.0) + cost) / slope, 0.0)
    if shannon and weight < 0.0 < price:
        search = find_root(math.log(price), 1.0)
        while not search.done:
            price = math.exp(search.x)
            search = next_root(search, weight * markup_at(price, True) + cost - slope * price)
        return price
    for _ in range(500):  # falls to the largest solution, as the markup rises with the price
        before, price = price, max((weight * markup_at(price, shannon) + cost) / slope, 0.0)
        if abs(price - before) < 1e-13:
            break
    return price


@kernel
def demand(
    start: int, stop: int, strength: Array, prices: Array, capacity: float, shannon: bool, wanted: Array
) -> None:
    """Fill in each MVNO's best request at its price."""
    for row in range(start, stop):
        for mvno in range(prices.shape[1]):
            wanted[row, mvno, 0] = min(strength[row, mvno] / snr_at(prices[row, mvno], shannon), capacity)


@kernel
def optimal_prices(start: int, stop: int, terms: Terms, free_price: float, prices: Array) -> None:
    """Revenue is concave in quantities, so one common price is optimal, clipped by each contract.

    `free_price` is the best price when nothing binds.
    """
    strength, _, price_caps, delivery_caps, capacity, shannon = terms
    for row in range(start, stop):
        common, highest = free_price, max(price_caps[row].max(), free_price)
        search = find_root(0.0, 0.5)
        while not search.done:
            common, sold = min(free_price * math.exp(search.x), highest), 0.0
            common_snr = snr_at(common, shannon)
            for mvno in range(strength.shape[1]):
                cap = price_caps[row, mvno]
                wanted = strength[row, mvno] / (common_snr if common <= cap else snr_at(cap, shannon))
                sold += min(wanted, delivery_caps[row, mvno])
            is_corner = (search.x == 0.0 and sold <= capacity) or (common == highest and sold >= capacity)
            search = next_root(search, 0.0 if is_corner else math.log(sold / capacity + 1e-300))
        for mvno in range(strength.shape[1]):
            at_delivery_cap = marginal_rate(strength[row, mvno], delivery_caps[row, mvno], shannon)
            cap = price_caps[row, mvno]
            prices[row, 0, mvno] = min(max(common, at_delivery_cap), cap + _ROUNDING * (1.0 + cap))
