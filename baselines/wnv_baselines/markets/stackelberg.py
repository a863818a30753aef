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

_TOLERANCE = 1e-4  # Algorithm 1 stops when no price moves by more
_PRICE, _MIN_SHARE, _CAPACITY, _MAX_RATE, _MAX_PRICE, _MOVE = range(6)  # p, λ, μ, ν, δ and p's last move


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
    """Revenue is concave in quantities, so one common price is optimal, clipped for each MVNO by its contract."""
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
def _relative(amount: float, bound: float) -> float:
    return (amount - bound) / max(amount, bound, 1e-300)


@kernel
def _dual_step(
    start: int,
    stop: int,
    strength: Array,
    guarantees: Array,
    max_rates: Array,
    capacity: float,
    max_price: float,
    shannon: bool,
    duals: Array,
) -> None:
    """Run (22) to (26) once. Step sizes make each violation relative, so that they suit any scale."""
    for row in range(start, stop):
        total = 0.0
        for mvno in range(strength.shape[1]):
            total += strength[row, mvno] / _snr_at(duals[row, mvno, _PRICE], shannon)
        for mvno in range(strength.shape[1]):
            own = duals[row, mvno]
            price, slope = own[_PRICE], 1.0 - own[_MAX_RATE]
            wanted = min(max(strength[row, mvno] / _snr_at(price, shannon), 1e-300), 1e300)
            excess_rate = _relative(rate(strength[row, mvno], wanted, shannon), max_rates[row, mvno])
            own[_MIN_SHARE] = max(own[_MIN_SHARE] - _relative(wanted, guarantees[row, mvno]), 0.0)
            own[_CAPACITY] = max(own[_CAPACITY] + _relative(total, capacity), 0.0)
            own[_MAX_RATE] = min(max(own[_MAX_RATE] + slope * excess_rate / (1.0 + price), 0.0), 0.99)
            own[_MAX_PRICE] = max(own[_MAX_PRICE] + slope * (price - max_price), 0.0)  # δ/Λ
            own[_PRICE] = _price_for(
                own[_CAPACITY] - own[_MIN_SHARE], 1.0 - own[_MAX_PRICE], 1.0 - own[_MAX_RATE], shannon
            )
            own[_MOVE] = abs(own[_PRICE] - price)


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
        duals = np.zeros((*state["strength"].shape, 6)) if earlier is None else earlier.copy()
        if earlier is None:
            duals[:, :, _PRICE] = 1.0
        contracts = state["guarantees"], state["max_rates"], market.capacity, market.scenario.max_price
        market.run(state, _dual_step, state["strength"], *contracts, market.shannon, duals)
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
