"""The policies of `kelly`."""

from typing import ClassVar

import numpy as np

from wnv_baselines.baselines import Baseline, Baselines, remembered
from wnv_baselines.markets.heuristic import heuristic
from wnv_baselines.markets.kelly import bidding
from wnv_baselines.markets.kelly.heuristic import place_bids, post_penalties
from wnv_env import State
from wnv_env.markets.kelly import valuation
from wnv_env.markets.kelly.market import KellyMarket
from wnv_env.numerics.arrays import Array, plain

_SHARE_FLOOR = 1e-4  # in (7): without it, an MVNO that once bids zero never returns
_TOLERANCE = 1e-4  # Algorithm 1 stops when no share or penalty moves by more


class KellyBaselines(Baselines):
    """GKM, in closed form and round by round, and the mechanisms with which the paper compares it."""

    market: KellyMarket

    def __init__(self, market: KellyMarket) -> None:
        super().__init__(market)
        self.reference = "kelly" if market.scenario.fixed_penalties else "gkm"
        self._everyone = market.network.first[[0, -1]]  # all users as one group

    @remembered("snr", "users")
    def optimum(self, state: State) -> tuple[Array, Array]:
        """Return the shares of the highest welfare, and each resource's shadow price there."""
        market, rows = self.market, len(state["round"])
        shape = rows, 1, market.shape[1]
        prices, shares = np.empty(shape), np.empty((rows, *market.shape))
        ladders = plain(market.ladders(state))
        if not market.with_power:
            market.run(state, bidding.fill_cell, ladders, shares, prices)
            return shares, prices
        everyone = market.rank(state, self._everyone)
        market.run(state, valuation.appraise, plain(everyone), np.ones(shape), np.empty((rows, 1)), prices)
        market.run(state, bidding.price_taking_shares, ladders, prices[:, 0], shares)
        return shares / np.maximum(np.add.reduce(shares, axis=1, keepdims=True), 1e-300), prices

    @remembered("snr", "users")
    def gkm_penalties(self, state: State) -> Array:
        """Post `q ∝ 1 − share` (50) at the optimal shares, which makes them the bidders' equilibrium."""
        return (1.0 - self.optimum(state)[0]).reshape(len(state["round"]), 1, -1)

    def equal_penalties(self, state: State) -> Array:
        """Post the same penalty for everyone."""
        return np.full((len(state["round"]), 1, state["penalties"][0].size), 0.5)

    @remembered("snr", "users", "penalties")
    def nash_bids(self, state: State) -> Array:
        """Bid the Nash equilibrium under the posted penalties."""
        bids = np.empty(state["penalties"].shape)
        terms = self.market.max_bid, state["penalties"], self.optimum(state)[1]
        self.market.run(state, bidding.nash_bids, plain(self.market.ladders(state)), *terms, bids)
        return bids

    def price_taking_bids(self, state: State) -> Array:
        """Bid as if one's bid did not move the price."""
        shares, prices = self.optimum(state)
        return shares * prices

    def equal_bids(self, state: State) -> Array:
        """Bid the mean of the reference's bids."""
        shares, prices = self.optimum(state)
        count = self.market.shape[0]
        bids = self.nash_bids(state) if self.reference == "kelly" else shares * prices * (count - 1) / count
        return bids.mean(axis=1, keepdims=True).repeat(count, axis=1)

    def _last_shares(self, state: State) -> Array:
        return state.get("shares", np.full(state["penalties"].shape, 1.0 / self.market.shape[0]))

    def iterated_penalties(self, state: State) -> Array:
        """Update penalties by (9), in shares and with the step `M − 1`."""
        count, penalties = self.market.shape[0], state["penalties"]
        updated = penalties + (1.0 - self._last_shares(state)) - penalties * (count - 1) / count
        return (updated / updated.max(axis=1, keepdims=True)).reshape(len(penalties), 1, -1)

    def iterated_bids(self, state: State) -> Array:
        """Bid by (7), with the last share as market power (11)."""
        shares = np.clip(self._last_shares(state), _SHARE_FLOOR, 1.0 - _SHARE_FLOOR)
        return shares * self.market.appraise(state, shares)[1] * (1.0 - shares) / state["penalties"]

    def is_steady(self, before: State, after: State) -> bool:
        """Return whether Algorithm 1 has converged."""
        return all(np.abs(after[key] - before[key]).max() < _TOLERANCE for key in ("shares", "penalties"))

    def best_responses(self, state: State, role: str) -> Array:
        market, bids = self.market, np.empty(state["penalties"].shape)
        terms = market.max_bid, state["penalties"], market.rival_bids(state)
        market.run(state, bidding.best_bids, plain(market.ladders(state)), *terms, bids)
        return bids

    table: ClassVar = {
        "gkm": Baseline({"inp": gkm_penalties, "mvno": nash_bids}),
        "gkm_iterative": Baseline({"inp": iterated_penalties, "mvno": iterated_bids}, False, is_steady),
        "kelly": Baseline({"inp": equal_penalties, "mvno": nash_bids}),
        "optimal": Baseline({"inp": equal_penalties, "mvno": price_taking_bids}),
        "equal": Baseline({"inp": equal_penalties, "mvno": equal_bids}),
        "heuristic": heuristic(inp=post_penalties, mvno=place_bids),
    }
