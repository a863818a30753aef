"""Baselines of `auction`."""

from typing import ClassVar

import numpy as np

from wnv_baselines.baselines import Baseline, Baselines, remembered
from wnv_env import State
from wnv_env.arrays import Array
from wnv_env.markets.auction.market import AuctionMarket
from wnv_env.markets.auction.rules import (
    PAID,
    VCG_DIVISIBLE,
    VCG_WHOLE,
    WON,
    collect,
    enter,
    reaches,
    run_auction,
    worth,
)
from wnv_env.numerics.compiling import kernel

_SHADE = 0.8


@kernel
def _best_bid(
    book: Array,
    bids: Array,
    values: Array,
    needs: Array,
    reserves: Array,
    lots: Array,
    channels: Array,
    mechanism: int,
    whole: bool,
    row: int,
    mvno: int,
) -> tuple[float, float, float]:
    """Return an MVNO's best InP, unit bid and channels against the others' bids. It stays put on a tie.

    VCG is truthful, so only the InP is to choose. Under the other mechanisms every quantity is tried.
    """
    is_vcg = mechanism in (VCG_DIVISIBLE, VCG_WHOLE)
    present = int(bids[row, mvno, 0])
    best, best_payoff = (float(present), 0.0, 0.0), -1.0
    for turn in range(len(channels)):
        inp = (present + turn) % len(channels)
        value, need, reserve = values[row, mvno, inp], needs[row, mvno, inp], reserves[row, inp]
        truthful = 0 if whole and need > channels[inp] else min(need, channels.max())
        for asked in range(
            truthful if is_vcg else 0, (truthful if is_vcg or need == 0 else channels.max()) + 1
        ):
            payoff = 0.0
            if asked > 0 and reaches(value, reserve):
                size = collect(book, bids, row, inp, reserve, mvno)
                own = enter(book, size, mvno, value, asked)
                run_auction(book, size + 1, channels[inp], reserve, mechanism, lots, row)
                payoff = worth(value, need, book[own, WON], whole) - book[own, PAID]
            if payoff > best_payoff + 1e-9 * abs(best_payoff) + 1e-12:
                best, best_payoff = (float(inp), value, float(asked)), payoff
    return best


@kernel
def _respond(
    start: int,
    stop: int,
    bids: Array,
    values: Array,
    needs: Array,
    reserves: Array,
    lots: Array,
    channels: Array,
    mechanism: int,
    whole: bool,
    passes: int,
    answers: Array,
) -> None:
    """Write each MVNO's best bid into `answers`. If that is `bids` itself, passes repeat until none moves."""
    book = np.empty((bids.shape[1], 5))
    for row in range(start, stop):
        for _ in range(passes):
            moved = False
            for mvno in range(bids.shape[1]):
                inp, bid, asked = _best_bid(
                    book, bids, values, needs, reserves, lots, channels, mechanism, whole, row, mvno
                )
                moved |= inp != bids[row, mvno, 0] or asked != bids[row, mvno, 2]
                answers[row, mvno, 0], answers[row, mvno, 1], answers[row, mvno, 2] = inp, bid, asked
            if not moved:
                break


class AuctionBaselines(Baselines):
    """Bidders who settle on their InPs by best-response steps, and bid their value or part of it."""

    market: AuctionMarket
    reference = "vcg"

    def _answer(self, state: State, bids: Array, mechanism: int, passes: int, answers: Array) -> Array:
        market = self.market
        facts = (state[key] for key in ("values", "needs", "reserves", "lots"))
        market.run(state, _respond, bids, *facts, market.channels, mechanism, market.whole, passes, answers)
        scores = np.where(answers[:, :, :1] == np.arange(len(market.channels)), 1.0, -1.0)
        return np.concatenate([scores, answers[:, :, 1:]], axis=2)

    def posted_reserves(self, state: State) -> Array:
        """Post the scenario's reserve prices."""
        return self.market.reserve_prices[None, :, None].repeat(len(state["round"]), axis=0)

    @remembered("hosts", "values", "needs", "reserves")
    def truthful_bids(self, state: State) -> Array:
        """Bid truthfully, starting at the hosts. Steps end, because each adds to the total surplus."""
        hosts = state["hosts"]
        at_host = np.arange(len(hosts))[:, None], np.arange(hosts.shape[1]), hosts
        bids = np.stack([hosts, state["values"][at_host], state["needs"][at_host]], axis=2)
        return self._answer(state, bids, VCG_WHOLE if self.market.whole else VCG_DIVISIBLE, 10_000, bids)

    def shaded_bids(self, state: State) -> Array:
        """Bid 0.8 of the value, at the InP of the truthful bid."""
        moves = self.truthful_bids(state).copy()
        moves[:, :, -2] *= _SHADE
        return moves

    def best_responses(self, state: State, role: str) -> Array:
        return self._answer(state, state["bids"], self.market.mechanism, 1, np.empty_like(state["bids"]))

    table: ClassVar = {
        "vcg": Baseline({"inp": posted_reserves, "mvno": truthful_bids}),
        "shaded": Baseline({"inp": posted_reserves, "mvno": shaded_bids}),
    }
