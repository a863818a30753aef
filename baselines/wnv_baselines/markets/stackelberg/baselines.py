"""The policies of `stackelberg`."""

from functools import cached_property
from typing import ClassVar

import numpy as np

from wnv_baselines.baselines import Baseline, Baselines, remembered
from wnv_baselines.markets.heuristic import heuristic
from wnv_baselines.markets.stackelberg import pricing
from wnv_baselines.markets.stackelberg.dual import DUAL, dual_step
from wnv_baselines.markets.stackelberg.heuristic import ask, post_prices
from wnv_env import State
from wnv_env.markets.stackelberg.market import StackelbergMarket
from wnv_env.numerics.arrays import Array, plain

_TOLERANCE = 1e-6  # Algorithm 1 stops when no price or multiplier moves by more


class StackelbergBaselines(Baselines):
    """Price-taking MVNOs, under the exact prices, the paper's dual algorithm, or the highest price."""

    market: StackelbergMarket
    reference = "stackelberg"

    @cached_property
    def _free_price(self) -> float:
        return pricing.price_for(0.0, 1.0, 1.0, self.market.shannon)

    @remembered("strength", "price_caps", "delivery_caps")
    def optimal_prices(self, state: State) -> Array:
        """Post the prices of the highest revenue."""
        market, (rows, count) = self.market, state["strength"].shape
        prices = np.empty((rows, 1, count))
        market.run(state, pricing.optimal_prices, plain(market.terms(state)), self._free_price, prices)
        return prices

    def dual_prices(self, state: State) -> Array:
        """Post the prices of Algorithm 1, which takes one step a round from `p = 1`."""
        market, earlier = self.market, self.recall("dual", state)
        duals = np.zeros((*state["strength"].shape, len(DUAL))) if earlier is None else earlier.copy()
        if earlier is None:
            duals[:, :, [DUAL.price, DUAL.gain, DUAL.reach]] = 1.0
        limits = state["max_rates"], market.scenario.max_price
        market.run(state, dual_step, plain(market.terms(state)), *limits, not market.network.changes, duals)
        self.keep("dual", state, duals)
        return duals[:, None, :, DUAL.price]

    def is_steady(self, before: State, after: State) -> bool:
        """Return whether Algorithm 1 has converged."""
        return bool(
            self.recall("dual", after | {"round": after["round"] + 1})[:, :, DUAL.move].max() < _TOLERANCE
        )

    def highest_prices(self, state: State) -> Array:
        """Post `max_price`, which contracts may lower."""
        return np.full(state["strength"][:, None].shape, self.market.scenario.max_price)

    @remembered("strength", "prices")
    def best_demand(self, state: State) -> Array:
        """Ask for what is best at the posted price."""
        market, wanted = self.market, np.empty((*state["prices"].shape, 1))
        market.run(
            state, pricing.demand, state["strength"], state["prices"], market.capacity, market.shannon, wanted
        )
        return wanted

    def best_responses(self, state: State, role: str) -> Array:
        return self.best_demand(state)  # under uniform rationing, whatever the others ask for

    table: ClassVar = {
        "stackelberg": Baseline({"inp": optimal_prices, "mvno": best_demand}),
        "dual": Baseline({"inp": dual_prices, "mvno": best_demand}, has_converged=is_steady),
        "max_price": Baseline({"inp": highest_prices, "mvno": best_demand}),
        "heuristic": heuristic(lambda market: {"shannon": market.shannon}, inp=post_prices, mvno=ask),
    }
