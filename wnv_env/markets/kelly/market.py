"""The `kelly` market: its roles, its state, and the order in which its rules apply."""

import math
from pathlib import Path
from typing import Any, ClassVar

import numpy as np

from wnv_env.game.market import Figures, Market, Measures
from wnv_env.game.reports import party_reports, user_reports
from wnv_env.game.roles import Move, Role, power_of_two_above
from wnv_env.game.state_keys import Key
from wnv_env.markets.kelly import rules, signals, valuation
from wnv_env.markets.kelly.rules import set_penalties
from wnv_env.markets.kelly.scenario import KellyScenario
from wnv_env.markets.kelly.signals import show_penalties
from wnv_env.markets.kelly.splitting import SPLIT, split_shares
from wnv_env.markets.kelly.valuation import Ladders
from wnv_env.numerics.arrays import Array, State, plain
from wnv_env.numerics.compiling import bare_kernel
from wnv_env.radio import Network


@bare_kernel
def _post_penalties(start: int, stop: int, weights: Array, penalties: Array, mvnos: Array) -> None:
    """Run two kernels for the cost of one call from Python."""
    set_penalties(start, stop, weights, penalties)
    show_penalties(start, stop, penalties, mvnos)


class KellyMarket(Market):
    """The InP posts penalties, MVNOs bid, and each resource is shared in proportion to the bids."""

    name = "kelly"
    scenario_type = KellyScenario
    presets = Path(__file__).with_name("scenarios")
    seats: ClassVar = {"inp": "paper", "mvno": "paper"}
    empty_seats: ClassVar = {"inp": ("classic",)}
    price_label = "bid for bandwidth (utility)"
    is_memoryless = True
    state_keys: ClassVar = {
        "ladder": Key("slots, rung", "see valuation.py", "each MVNO's active users, strongest first"),
        "last": Key("mvnos", "slot", "where each MVNO's part of `ladder` ends"),
        "penalties": Key("mvnos, resources", "1", "what a unit of bid costs; their mean is 1"),
        "shares": Key("mvnos, resources", "share of the cell", "what each MVNO won"),
        "slopes": Key("mvnos, resources", "utility per share", "its marginal valuation there"),
    }
    scenario: KellyScenario

    def __init__(self, scenario: KellyScenario) -> None:
        super().__init__(scenario)
        self.network = Network(scenario, scenario.snr_per_gain(scenario.bandwidth_hz))
        resources: list[str] = list(scenario.resources)
        count = len(scenario.operators)
        self.shape = count, len(resources)
        self.axes = {"resources": len(resources), "rung": valuation.RUNG_WIDTH}
        self.with_power = len(resources) == 2
        self.rate_scale = scenario.bandwidth_hz / scenario.rate_unit_bps / math.log(2.0)
        self._cell = float(scenario.bandwidth_hz), float(scenario.tx_power_w), self.rate_scale
        outage = scenario.outage_probability
        self._margin = 1.0 if outage is None else -math.log1p(-outage)  # a quantile of exponential fading
        # An operator's equilibrium bid is at most its number of users.
        self.max_bid = 2.0 * power_of_two_above(max(scenario.users_to_scale()))
        self._bid_scale = signals.bid_scale(self.max_bid, count)
        self.parties = [f"mvno_{index}" for index in range(count)]
        self.price_names = [f"{party} bid" for party in self.parties]

        weights = [
            Move(f"{resource}.penalty.{who}", rules.MIN_PENALTY, 1.0)
            for who in self.parties
            for resource in resources
        ]
        self._inp = Role("inp", 1, weights, signals.inp_features(resources, self.parties))
        if not scenario.fixed_penalties:
            self.add_stage(self._inp)
        bids = [Move(f"{resource}.bid", 0.0, self.max_bid, self.max_bid / 256.0) for resource in resources]
        self.add_stage(Role("mvno", count, bids, signals.mvno_features(resources)))

    def draw(self, state: State, rng: np.random.Generator) -> State:
        rows = len(state["round"])
        return state | {"penalties": np.ones((rows, *self.shape)), "inp.view": self._inp.blank_view(rows)}

    def rank(self, state: State, first: Array) -> Ladders:
        """Sort the active users of the groups that begin at the slots `first`."""
        snr = self._planned_snr(state)
        strengths = np.log(snr) if self.with_power else np.log1p(snr)
        rungs = np.zeros((*snr.shape, valuation.RUNG_WIDTH))
        last = np.empty((len(snr), len(first) - 1), np.int64)
        ladders = Ladders(rungs, first, last, self.rate_scale, self.with_power)
        self.run(state, valuation.build_ladders, strengths, state["users"], plain(ladders))
        return ladders

    def ladders(self, state: State) -> Ladders:
        """Return the MVNOs' users, as `refresh` sorted them."""
        return Ladders(state["ladder"], self.network.first, state["last"], self.rate_scale, self.with_power)

    def appraise(self, state: State, shares: Array) -> tuple[Array, Array]:
        """Return each operator's valuation of `shares`, and its slope in each resource."""
        values, slopes = np.empty(shares.shape[:2]), np.empty(shares.shape)
        self.run(state, valuation.appraise, plain(self.ladders(state)), shares, values, slopes)
        return values, slopes

    def rival_bids(self, state: State) -> Array:
        """Return the sum of the bids that each MVNO was up against."""
        rivals = np.empty(state["mvno.moves"].shape)
        self.run(state, rules.sum_rivals, state["mvno.moves"], rivals)
        return rivals

    def refresh(self, state: State) -> State:
        ladders, view = self.rank(state, self.network.first), state["mvno.view"].copy()
        self.run(state, signals.show_marginals, plain(ladders), self._bid_scale, view)
        return state | {"ladder": ladders.rungs, "last": ladders.last, "mvno.view": view}

    def post(self, state: State, role: str) -> State:
        if role == "mvno":
            return state
        penalties, view = np.empty(state["penalties"].shape), state["mvno.view"].copy()
        self.run(state, _post_penalties, state["inp.moves"], penalties, view)
        return state | {"penalties": penalties, "mvno.view": view}

    def clear(self, state: State) -> State:
        bids, ladders = state["mvno.moves"], self.ladders(state)
        shape = bids.shape
        shares, slopes = np.empty(shape), np.empty(shape)
        payoffs, welfare = np.empty(shape[:2]), np.empty((shape[0], 1))
        self.run(
            state, rules.settle, plain(ladders), bids, state["penalties"], shares, slopes, payoffs, welfare
        )
        return {**state, "shares": shares, "slopes": slopes, "mvno.reward": payoffs, "inp.reward": welfare}

    def payoffs_alone(self, state: State, role: str, moves: Array) -> Array:
        ladders, payoffs = plain(self.ladders(state)), np.empty(moves.shape[:2])
        self.run(state, rules.settle_alone, ladders, state["mvno.moves"], moves, state["penalties"], payoffs)
        return payoffs

    def carry(self, state: State, rng: np.random.Generator) -> State:
        mvno, inp = state["mvno.view"].copy(), state["inp.view"].copy()
        outcome = state["mvno.moves"], state["shares"], state["penalties"]
        self.run(state, signals.show_outcome, *outcome, self._bid_scale, mvno, inp)
        return state | {"mvno.view": mvno, "inp.view": inp}

    def measures(self, state: State) -> Measures:
        bids = state["mvno.moves"]
        revenue = np.add.reduce(bids * state["penalties"], axis=(1, 2))
        return Measures(state["inp.reward"][:, 0], revenue, revenue, state["shares"][:, :, 0], bids[:, :, 0])

    def figures(self, state: State) -> Figures:
        payoffs, payments = (
            state["mvno.reward"],
            np.add.reduce(state["mvno.moves"] * state["penalties"], axis=2),
        )
        mvno = self._by_name(np.add.reduceat(self._split(state), self.network.first[:-1], axis=1))
        mvno |= {
            "valuation": self.appraise(state, state["shares"])[0],
            "payment": payments,
            "payoff": payoffs,
        }
        for name, values in (("bids", state["mvno.moves"]), ("penalties", state["penalties"])):
            for index, resource in enumerate(self.scenario.resources):
                mvno[f"{name}.{resource}"] = values[:, :, index]
        inp = {"inp": {"payoff": state["inp.reward"]}} if "inp" in self.roles else {}
        return Figures(
            {"sum_rate_bps": np.add.reduce(mvno["delivered_rate_bps"], axis=1)}, inp | {"mvno": mvno}
        )

    def user_figures(self, state: State) -> dict[str, Array]:
        return self._by_name(self._split(state))

    def report(self, state: State) -> dict[str, Any]:
        users = user_reports(self.network, state, self.user_figures(state))
        market, agents = self.figures(state)
        return {"sum_rate_bps": market["sum_rate_bps"][0], "operators": party_reports(agents["mvno"], users)}

    def _planned_snr(self, state: State) -> Array:
        snr = state["snr"][:, 0]
        return snr if self._margin == 1.0 else snr * self._margin

    def _split(self, state: State) -> Array:
        snr = self._planned_snr(state) * state["users"]
        split, won = np.zeros((*snr.shape, len(SPLIT))), (state["shares"], state["slopes"])
        self.run(state, split_shares, snr, self.network.first, *won, self._cell, split)
        return split

    def _by_name(self, split: Array) -> dict[str, Array]:
        power = {"power_w": split[..., SPLIT.power_w]} if self.with_power else {}
        rates, outage = split[..., SPLIT.rate_bps], self.scenario.outage_probability
        delivered = rates if outage is None else rates * (1.0 - outage)
        bandwidth = split[..., SPLIT.bandwidth_hz]
        return {"bandwidth_hz": bandwidth, **power, "rate_bps": rates, "delivered_rate_bps": delivered}
