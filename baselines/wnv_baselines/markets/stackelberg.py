"""Baselines of `stackelberg`. Equation numbers are those of Ho et al."""

import math
from typing import ClassVar

import numpy as np

from wnv_baselines.baselines import Baseline, Baselines, remembered
from wnv_env import State
from wnv_env.arrays import Array
from wnv_env.markets.stackelberg.market import StackelbergMarket
from wnv_env.markets.stackelberg.rules import marginal_rate, rate
from wnv_env.numerics.compiling import inline, kernel
from wnv_env.numerics.search import find_root, next_root

_TOLERANCE = 1e-6  # Algorithm 1 stops when no price or multiplier moves by more
_CONCAVE_FROM = math.log(2.0) - 0.5  # under Shannon's rate, revenue is not concave at lower prices
# What Algorithm 1 keeps for each MVNO: p, λ, μ, ν, δ/Λ, the last move, and μ's gain, last
# subgradient and longest step.
_PRICE, _MIN_SHARE, _CAPACITY, _MAX_RATE, _MAX_PRICE, _MOVE, _GAIN, _EXCESS, _REACH = range(9)


@inline
def _snr_at(price: float, shannon: bool) -> float:
    """Return the SNR `G/c` at which an MVNO stops buying (13)."""
    if not shannon or price > 40.0:
        return math.exp(min(price + 1.0, 700.0))
    if price < 1e-8:
        return math.sqrt(2.0 * price) + 1e-300
    nats = price + min(1.0, math.sqrt(2.0 * price))
    for _ in range(6):  # Newton's method on nats − 1 + exp(−nats) = price
        nats += (nats + math.expm1(-nats) - price) / math.expm1(-nats)
    return math.expm1(nats)


@inline
def _markup(price: float, shannon: bool) -> float:
    """Return the price less the marginal revenue."""
    return (1.0 + 1.0 / _snr_at(price, True)) ** -2 if shannon else 1.0


@kernel
def _price_for(cost: float, weight: float, slope: float, shannon: bool) -> float:
    """Solve `slope·p = weight·markup(p) + cost` for the largest `p ≥ 0`: the corrected (26)."""
    price = max((max(weight, 0.0) + cost) / slope, 0.0)
    if shannon and weight < 0.0 < price:
        search = find_root(math.log(price), 1.0)
        while not search.done:
            price = math.exp(search.x)
            search = next_root(search, weight * _markup(price, True) + cost - slope * price)
        return price
    for _ in range(500):  # falls to the largest solution, as the markup rises with the price
        before, price = price, max((weight * _markup(price, shannon) + cost) / slope, 0.0)
        if abs(price - before) < 1e-13:
            break
    return price


@kernel
def _demand(
    start: int, stop: int, strength: Array, prices: Array, capacity: float, shannon: bool, wanted: Array
) -> None:
    for row in range(start, stop):
        for mvno in range(prices.shape[1]):
            wanted[row, mvno, 0] = min(strength[row, mvno] / _snr_at(prices[row, mvno], shannon), capacity)


@kernel
def _optimal_prices(
    start: int,
    stop: int,
    strength: Array,
    price_caps: Array,
    delivery_caps: Array,
    capacity: float,
    shannon: bool,
    prices: Array,
) -> None:
    """Revenue is concave in quantities, so one common price is optimal, clipped by each contract."""
    free_price = _price_for(0.0, 1.0, 1.0, shannon)
    for row in range(start, stop):
        common, highest = free_price, max(price_caps[row].max(), free_price)
        search = find_root(0.0, 0.5)
        while not search.done:
            common, sold = min(free_price * math.exp(search.x), highest), 0.0
            for mvno in range(strength.shape[1]):
                wanted = strength[row, mvno] / _snr_at(min(common, price_caps[row, mvno]), shannon)
                sold += min(wanted, delivery_caps[row, mvno])
            is_corner = (search.x == 0.0 and sold <= capacity) or (common == highest and sold >= capacity)
            search = next_root(search, 0.0 if is_corner else math.log(sold / capacity + 1e-300))
        for mvno in range(strength.shape[1]):
            at_delivery_cap = marginal_rate(strength[row, mvno], delivery_caps[row, mvno], shannon)
            prices[row, 0, mvno] = min(max(common, at_delivery_cap), price_caps[row, mvno])


@inline
def _dual_price(own: Array, shannon: bool) -> float:
    """Return the price (26) for an MVNO's multipliers, within the range in which revenue is concave."""
    cost, weight, slope = own[_CAPACITY] - own[_MIN_SHARE], 1.0 - own[_MAX_PRICE], 1.0 - own[_MAX_RATE]
    return max(_price_for(cost, weight, slope, shannon), _CONCAVE_FROM if shannon else 0.0)


@inline
def _stiffness(price: float, weight: float, slope: float, shannon: bool) -> float:
    """Return the change of `μ` that moves the price (26) by 1."""
    bend = 2.0 / (1.0 + _snr_at(price, True)) if shannon else 0.0
    return max(slope - weight * bend, 0.1 * slope)


@kernel
def _step_contract(
    own: Array, strength: float, max_rate: float, price_cap: float, max_price: float, shannon: bool
) -> None:
    """Step `λ` (22), `ν` (24) or `δ` (25) by Newton's step size. At most one of them is above zero.

    A bound that no price can meet is eased, because the market's caps enforce it anyway.
    """
    price, slope = _dual_price(own, shannon), 1.0 - own[_MAX_RATE]
    cap = max(price_cap, 2.0 * _CONCAVE_FROM if shannon else 0.0)
    at = cap if price < cap and own[_MIN_SHARE] + own[_MAX_PRICE] > 0.0 else price  # the steeper end
    markup, stiffness = _markup(at, shannon), _stiffness(at, 1.0 - own[_MAX_PRICE], slope, shannon)
    wanted, least = strength / _snr_at(price, shannon), strength / _snr_at(cap, shannon)
    own_rate, max_rate = rate(strength, wanted, shannon), max(max_rate, rate(strength, least, shannon))
    if own[_MAX_RATE] > 0.0 or (own_rate > max_rate and own[_MIN_SHARE] == own[_MAX_PRICE] == 0.0):
        rise = markup * math.log(own_rate / max_rate) * own_rate / (price * wanted)
        own[_MAX_RATE] = max(1.0 - slope / max(1.0 + stiffness / slope * rise / price, 0.1), 0.0)
    elif price_cap < max_price:  # the minimum share is the tighter of the two bounds on the price
        own[_MIN_SHARE] = max(own[_MIN_SHARE] + stiffness * markup * math.log(least / wanted), 0.0)
        own[_MAX_PRICE] = 0.0
    else:
        own[_MAX_PRICE] = max(own[_MAX_PRICE] + stiffness / markup * (price - cap), 0.0)
        own[_MIN_SHARE] = 0.0


@kernel
def _dual_step(
    start: int,
    stop: int,
    strength: Array,
    max_rates: Array,
    price_caps: Array,
    delivery_caps: Array,
    capacity: float,
    max_price: float,
    shannon: bool,
    is_still: bool,
    duals: Array,
) -> None:
    """Run (22) to (26) once: first `μ`, then each MVNO's own multipliers, then its price.

    The step size of `μ` is Newton's if no contract binds. Contracts make demand less responsive, so a gain
    doubles while the excess lingers, and falls when it changes sign. In a still network each change of
    sign also shortens the longest step, which ends any cycle.
    """
    for row in range(start, stop):
        sold = 0.0
        for mvno in range(strength.shape[1]):
            own, cap = duals[row, mvno], price_caps[row, mvno]
            # An MVNO whose bound binds counts as being at it, so that its lag does not unsettle μ.
            price = cap if own[_MIN_SHARE] + own[_MAX_PRICE] > 0.0 else min(own[_PRICE], cap)
            wanted, most = strength[row, mvno] / _snr_at(price, shannon), delivery_caps[row, mvno]
            sold += min(wanted, most) if most < capacity else wanted
        before, gain, reach = duals[row, 0, _CAPACITY], duals[row, 0, _GAIN], duals[row, 0, _REACH]
        excess, earlier = (sold - capacity) / max(sold, capacity), duals[row, 0, _EXCESS]
        if excess * earlier < 0.0:
            gain = max(gain * max(abs(earlier / (earlier - excess)), 0.25), 0.5)
            reach *= 0.7 if is_still else 1.0
        elif 0.5 * abs(earlier) < abs(excess) < min(1.1 * abs(earlier), 0.5):
            gain *= 2.0
        common = _price_for(before, 1.0, 1.0, shannon)
        step = gain * _markup(common, shannon) * _stiffness(common, 1.0, 1.0, shannon) * excess
        after = min(max(before + min(max(step, -reach), reach), 0.0), price_caps[row].max())
        gain = 1.0 if after == before else min(gain, 4.0 * reach / abs(excess))
        for mvno in range(strength.shape[1]):
            own, cap = duals[row, mvno], price_caps[row, mvno]
            own[_CAPACITY], own[_GAIN], own[_EXCESS], own[_REACH] = after, gain, excess, reach
            discount = own[_MIN_SHARE] + own[_MAX_PRICE]
            _step_contract(own, strength[row, mvno], max_rates[row, mvno], cap, max_price, shannon)
            price = _dual_price(own, shannon)
            moves = price - own[_PRICE], after - before, own[_MIN_SHARE] + own[_MAX_PRICE] - discount
            own[_MOVE], own[_PRICE] = max(abs(moves[0]), abs(moves[1]), abs(moves[2])), price


class StackelbergBaselines(Baselines):
    """Price-taking MVNOs, under the exact prices, the paper's dual algorithm, or the highest price."""

    market: StackelbergMarket
    reference = "stackelberg"

    @remembered("strength", "price_caps", "delivery_caps")
    def optimal_prices(self, state: State) -> Array:
        """Post the prices of the highest revenue."""
        market, strength = self.market, state["strength"]
        prices, caps = (
            np.empty((len(strength), 1, strength.shape[1])),
            (state["price_caps"], state["delivery_caps"]),
        )
        market.run(state, _optimal_prices, strength, *caps, market.capacity, market.shannon, prices)
        return prices

    def dual_prices(self, state: State) -> Array:
        """Post the prices of Algorithm 1, which takes one step a round from `p = 1`."""
        market, earlier = self.market, self.recall("dual", state)
        duals = np.zeros((*state["strength"].shape, 9)) if earlier is None else earlier.copy()
        if earlier is None:
            duals[:, :, [_PRICE, _GAIN, _REACH]] = 1.0
        contracts = (state[key] for key in ("strength", "max_rates", "price_caps", "delivery_caps"))
        terms = market.capacity, market.scenario.max_price, market.shannon, not market.network.changes
        market.run(state, _dual_step, *contracts, *terms, duals)
        self.keep("dual", state, duals)
        return duals[:, None, :, _PRICE]

    def is_steady(self, before: State, after: State) -> bool:
        """Return whether Algorithm 1 has converged."""
        return bool(
            self.recall("dual", after | {"round": after["round"] + 1})[:, :, _MOVE].max() < _TOLERANCE
        )

    def highest_prices(self, state: State) -> Array:
        """Post `max_price`, which contracts may lower."""
        return np.full(state["strength"][:, None].shape, self.market.scenario.max_price)

    @remembered("strength", "prices")
    def best_demand(self, state: State) -> Array:
        """Ask for what is best at the posted price."""
        market, wanted = self.market, np.empty((*state["prices"].shape, 1))
        market.run(
            state, _demand, state["strength"], state["prices"], market.capacity, market.shannon, wanted
        )
        return wanted

    def best_responses(self, state: State, role: str) -> Array:
        return self.best_demand(state)  # under uniform rationing, whatever the others ask for

    table: ClassVar = {
        "stackelberg": Baseline({"inp": optimal_prices, "mvno": best_demand}),
        "dual": Baseline({"inp": dual_prices, "mvno": best_demand}, has_converged=is_steady),
        "max_price": Baseline({"inp": highest_prices, "mvno": best_demand}),
    }
