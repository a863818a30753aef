"""The baselines of `auction`."""

from typing import ClassVar

import numpy as np

from wnv_baselines.baselines import Baseline, Baselines, remembered
from wnv_baselines.markets.auction.bidding import bid_at_hosts, respond
from wnv_baselines.markets.auction.heuristic import place_bids, post_reserves
from wnv_baselines.markets.heuristic import heuristic
from wnv_env import State
from wnv_env.markets.auction.market import AuctionMarket
from wnv_env.markets.auction.mechanisms import VCG_DIVISIBLE, VCG_WHOLE
from wnv_env.markets.auction.rules import MOVE, Auctions
from wnv_env.numerics.arrays import Array

_SHADE = 0.8


class AuctionBaselines(Baselines):
    """Bidders who settle on their InPs by best-response steps, and bid their value or part of it."""

    market: AuctionMarket
    reference = "vcg"

    def __init__(self, market: AuctionMarket) -> None:
        super().__init__(market)
        self.is_equilibrium = market.scenario.fixed_reserves and market.scenario.allocation == "vcg"

    def _respond(self, state: State, auctions: Auctions, in_turns: bool) -> Array:
        moves = np.empty((*state["hosts"].shape, len(self.market.roles["mvno"].moves)))
        self.market.run(state, respond, auctions, in_turns, moves)
        return moves

    def posted_reserves(self, state: State) -> Array:
        """Post the scenario's reserve prices."""
        return self.market.reserve_prices[None, :, None].repeat(len(state["round"]), axis=0)

    @remembered("hosts", "values", "needs", "reserves")
    def truthful_bids(self, state: State) -> Array:
        """Bid truthfully, at the InPs where best-response steps from the hosts end under VCG."""
        market, bids = self.market, np.empty(state["bids"].shape)
        market.run(state, bid_at_hosts, state["hosts"], state["values"], state["needs"], bids)
        vcg = VCG_WHOLE if market.whole else VCG_DIVISIBLE
        return self._respond(state, market.auctions(state)._replace(bids=bids, mechanism=vcg), True)

    def shaded_bids(self, state: State) -> Array:
        """Bid 0.8 of the value, at the InP of the truthful bid."""
        moves = self.truthful_bids(state).copy()
        moves[:, :, len(self.market.channels) + MOVE.unit_bid] *= _SHADE
        return moves

    def best_responses(self, state: State, role: str) -> Array:
        return self._respond(state, self.market.auctions(state), False)

    table: ClassVar = {
        "vcg": Baseline({"inp": posted_reserves, "mvno": truthful_bids}),
        "shaded": Baseline({"inp": posted_reserves, "mvno": shaded_bids}),
        "heuristic": heuristic(
            lambda market: {"whole": market.whole, "users_change": market.network.changes},
            inp=post_reserves,
            mvno=place_bids,
        ),
    }
