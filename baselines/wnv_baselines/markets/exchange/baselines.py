"""The policies of `exchange`."""

import math
from typing import ClassVar

import numpy as np

from wnv_baselines.baselines import Baseline, Baselines, remembered
from wnv_baselines.markets.exchange.heuristic import ask, offer, post_price
from wnv_baselines.markets.heuristic import heuristic
from wnv_env import State
from wnv_env.markets.exchange.market import ExchangeMarket
from wnv_env.markets.exchange.utility import log_shadow_price
from wnv_env.numerics.arrays import Array
from wnv_env.numerics.compiling import bare_kernel


@bare_kernel
def _clearing_prices(
    start: int, stop: int, log_snr: Array, bounds: Array, capacity: float, prices: Array
) -> None:
    for row in range(start, stop):
        prices[row, 0, 0] = math.exp(log_shadow_price(log_snr, row, 0, bounds[row, -1], capacity))


class ExchangeBaselines(Baselines):
    """Price-taking traders, under a controller that knows the equilibrium or gropes for it."""

    market: ExchangeMarket
    reference = "equilibrium_price"

    @remembered("log_snr", "bounds")
    def equilibrium_price(self, state: State) -> Array:
        """Post the price at which all users together want just the capacity."""
        prices = np.empty((len(state["round"]), 1, 1))
        self.market.run(
            state, _clearing_prices, state["log_snr"], state["bounds"], self.market.capacity, prices
        )
        return prices

    def groped_price(self, state: State) -> Array:
        """Move the last price with the last excess demand (21)."""
        scenario = self.market.scenario
        if "excess" not in state:
            return np.full((len(state["round"]), 1, 1), scenario.tatonnement_start)
        return state["controller.moves"] + scenario.tatonnement_step * state["excess"][:, None, None]

    def is_steady(self, before: State, after: State) -> bool:
        """Return whether the next step would be under the tolerance (22)."""
        scenario = self.market.scenario
        return bool(
            scenario.tatonnement_step * np.abs(after["excess"]).max() < scenario.tatonnement_tolerance
        )

    @remembered("log_snr", "bounds", "controller.moves")
    def _orders(self, state: State) -> tuple[Array, Array]:
        wanted = self.market.wanted(state, state["controller.moves"][:, 0, 0])[:, :, None]
        return self.market.capacity - wanted[:, :1], wanted[:, 1:]

    def best_supply(self, state: State) -> Array:
        """Offer what the InP's own users do not want at the price (10)."""
        return self._orders(state)[0]

    def best_demand(self, state: State) -> Array:
        """Ask for what the MVNO's users want at the price (16)."""
        return self._orders(state)[1]

    def equal_demand(self, state: State) -> Array:
        """Ask for an even share, with the InP's users as one party."""
        parties = len(self.market.parties)
        return np.full((len(state["round"]), parties - 1, 1), self.market.capacity / parties)

    def equal_supply(self, state: State) -> Array:
        """Offer all but an even share."""
        return self.equal_demand(state).sum(axis=1, keepdims=True)

    def best_responses(self, state: State, role: str) -> Array:
        return self._orders(state)[role == "mvno"]  # under uniform rationing, whatever the others order

    @remembered("log_snr", "bounds", "controller.moves")
    def _unrationed_payoffs(self, state: State) -> tuple[Array, Array]:
        market, price = self.market, state["controller.moves"][:, 0]
        payoffs = market.payoffs(state, market.wanted(state, price[:, 0]))
        # Staying out gives the InP the price of the whole cell, and an MVNO nothing.
        return np.maximum(payoffs[:, :1], price * market.capacity), np.maximum(payoffs[:, 1:], 0.0)

    def ideal_payoffs(self, state: State, role: str) -> Array:
        return self._unrationed_payoffs(state)[role == "mvno"]

    table: ClassVar = {
        "equilibrium_price": Baseline(
            {"controller": equilibrium_price, "inp": best_supply, "mvno": best_demand}
        ),
        "tatonnement": Baseline(
            {"controller": groped_price, "inp": best_supply, "mvno": best_demand}, False, is_steady
        ),
        "equal": Baseline({"controller": equilibrium_price, "inp": equal_supply, "mvno": equal_demand}),
        "heuristic": heuristic(
            lambda market: {"price_scale": market.price_scale, "parties": len(market.parties)},
            controller=post_price,
            inp=offer,
            mvno=ask,
        ),
    }
