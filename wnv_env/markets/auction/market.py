"""The `auction` market: its roles, and the order in which its rules apply."""

from operator import itemgetter
from pathlib import Path
from typing import Any, ClassVar

import numpy as np

from wnv_env.game.features import feature_names
from wnv_env.game.market import Figures, Market, Measures
from wnv_env.game.roles import Move, Role, power_of_two_above
from wnv_env.game.state_keys import Key
from wnv_env.markets.auction import matching, mechanisms, rules, signals
from wnv_env.markets.auction.figures import (
    HEADS,
    MVNO_COUNTS,
    TOTALS,
    USER_COUNTS,
    Cleared,
    Tally,
    sum_up,
    tally,
)
from wnv_env.markets.auction.rules import AWARD, BID, SALE, Auctions
from wnv_env.markets.auction.scenario import AuctionScenario
from wnv_env.numerics.arrays import Array, State, records, take
from wnv_env.radio import Network
from wnv_env.scenario import Draw, ends

_MECHANISMS = {
    "vcg": (mechanisms.VCG_DIVISIBLE, mechanisms.VCG_WHOLE),
    "random": (mechanisms.RANDOM_DIVISIBLE, mechanisms.RANDOM_WHOLE),
    "proportional": (mechanisms.PROPORTIONAL, mechanisms.PROPORTIONAL),
}
_PAPER_TOP_VALUE = 8.0
_pool, _cleared = itemgetter(*matching.Pool._fields), itemgetter(*Cleared._fields)
_auctions = itemgetter("bids", "values", "needs", "reserves", "lots")


def _sites_m(scenario: AuctionScenario) -> list[complex]:
    """Return the InPs' positions: as given, or evenly on a circle of half the area's half-width."""
    count = len(scenario.inps)
    ring = np.exp(2j * np.pi * np.arange(count) / count) * (
        scenario.cell_radius_m / 2.0 if count > 1 else 0.0
    )
    return [
        complex(*inp.position_m) if inp.position_m else site
        for inp, site in zip(scenario.inps, ring, strict=True)
    ]


class AuctionMarket(Market):
    """Users are matched to MVNOs, each MVNO bids at one InP, and a winner moves its host there."""

    name = "auction"
    price_label = "price (money a channel)"
    scenario_type = AuctionScenario
    presets = Path(__file__).with_name("scenarios")
    seats: ClassVar = {"inp": "reserves", "mvno": "paper"}
    empty_seats: ClassVar = {"inp": ("paper", "varied", "dynamic", "bundles", "crowded")}
    state_keys: ClassVar = {
        # Drawn for the episode.
        "host_values": Key("mvnos", "money per channel", "each MVNO's value at its host"),
        "given_needs": Key("mvnos", "channels", "the `demand` of an MVNO that skips the matching, or 0"),
        "quotas": Key("mvnos", "channels", "what each MVNO may promise to users"),
        "user_demands": Key("1, slots", "bit/s/Hz", "each user's demand"),
        "tie_breaks": Key("slots, mvnos", "1", "among the guests of one InP, a user prefers the lowest"),
        "whims": Key("sites, slots", "1", "under random matching, both sides prefer the lowest", True),
        # The matching.
        "user_needs": Key("sites, slots", "channels", "what each user needs at each InP"),
        "links": Key("links", "1", "the pairs of InP and user, best first, as packed in `matching`"),
        "hosts": Key("mvnos", "index", "each MVNO's InP"),
        "owners": Key("slots", "index", "each user's MVNO, or −1"),
        "needs": Key("mvnos, sites", "channels", "what each MVNO needs at each InP"),
        "values": Key("mvnos, sites", "money per channel", "each MVNO's value at each InP"),
        # The auctions. Until this round replaces them, these are the last round's.
        "reserves": Key("sites", "money per channel", "each InP's reserve price"),
        "lots": Key("mvnos", "1", "without VCG, the lowest is served first"),
        "bids": Key("mvnos, 3", "index, money per channel, channels", "the columns of `rules.BID`"),
        "awards": Key("mvnos, 3", "channels, money, money", "the columns of `rules.AWARD`"),
        "sales": Key("sites, 2", "channels, money", "the columns of `rules.SALE`"),
    }
    scenario: AuctionScenario

    def __init__(self, scenario: AuctionScenario) -> None:
        super().__init__(scenario)
        inps, operators = scenario.inps, scenario.operators
        self.channels = np.array([inp.channels for inp in inps])
        self.reserve_prices = np.array([inp.reserve_price for inp in inps])
        self._costs = np.array([inp.cost_per_channel for inp in inps])
        snr_per_gain = scenario.snr_per_gain(scenario.subchannel_hz) / self.channels
        self.network = Network(scenario, snr_per_gain, _sites_m(scenario), square=True)
        self.axes = {"links": len(inps) * self.network.slots}
        self._supply = float(self.channels.sum())
        self.whole = scenario.bundles == "all_or_nothing"
        self.mechanism = _MECHANISMS[scenario.allocation][self.whole]
        self._hosts = np.array(
            [index % len(inps) if op.host is None else op.host for index, op in enumerate(operators)]
        )
        self._value = Draw([operator.value for operator in operators])
        self._demand = Draw([operator.demand or 0 for operator in operators], whole=True)
        self._quota = Draw(
            [operator.quota if operator.demand is None else 0 for operator in operators], whole=True
        )
        self._value_cap = 2.0 * self._value.high.max()
        dearest = max(_PAPER_TOP_VALUE, self._value.high.max(), self.reserve_prices.max())
        top = 2.0 * power_of_two_above(dearest)
        self._price_unit = top / signals.PRICE_UNITS
        self.parties = [f"mvno_{index}" for index in range(len(operators))]
        sellers = [f"inp_{index}" for index in range(len(inps))]
        self.price_names = [f"{seller} price" for seller in sellers]
        if not scenario.fixed_reserves:
            self.add_stage(Role("inp", len(inps), [Move("reserve_price", 0.0, top)], signals.INP))
        moves = [Move(f"score.{seller}", -1.0, 1.0) for seller in sellers]
        moves += [Move("unit_bid", 0.0, top), Move("channels", 0.0, float(self.channels.max()))]
        features = feature_names(signals.MVNO, signals.OFFER, sellers)
        self.add_stage(Role("mvno", len(operators), moves, features, turn_flags=["rota"]))

    def draw(self, state: State, rng: np.random.Generator) -> State:
        (rows, users), operators = state["users"].shape, len(self.parties)
        state = state | {
            "host_values": self._value(rows, rng),
            "given_needs": self._demand(rows, rng).astype(np.int64),
            "quotas": self._quota(rows, rng).astype(np.int64),
            "user_demands": rng.uniform(*ends(self.scenario.user_demand_bps_per_hz), (rows, 1, users)),
            "tie_breaks": rng.random((rows, users, operators), np.float32),
            "lots": rng.random((rows, operators)),
            "hosts": self._hosts[None].repeat(rows, axis=0),
            "reserves": self.reserve_prices[None].repeat(rows, axis=0),
            "bids": np.zeros((rows, operators, len(BID))),
            "sales": np.zeros((rows, len(self.channels), len(SALE))),
        }
        return (
            state | {"whims": rng.random(state["snr"].shape)} if self.scenario.matching == "random" else state
        )

    def refresh(self, state: State) -> State:
        snr, kind = state["snr"], self.scenario.matching
        needs, nats = np.empty(snr.shape, np.int32), np.log1p(snr)
        self.run(state, matching.count_needs, state["user_demands"], nats, needs)
        # The term of (2) per channel rises with the SNR, as does the user's rate: both sides rank by it.
        scores, sign = (state["whims"], 1) if kind == "random" else (snr, -1)
        links = nats.view(np.int64)  # fresh memory would cost more than filling it does
        self.run(state, matching.list_links, scores.view(np.int64), sign, state["users"], links)
        links = links.reshape(len(snr), -1)
        if kind == "greedy":
            links = np.take_along_axis(links, np.lexsort((links, needs.reshape(links.shape))), axis=1)
        else:
            links.sort()
        return self._rematch(state | {"links": links, "user_needs": needs})

    def _rematch(self, state: State) -> State:
        owners = np.empty(state["users"].shape, np.int32)
        needs = state["given_needs"][:, :, None].repeat(len(self.channels), axis=2)
        pool, cuts_off = matching.Pool(*_pool(state)), self.scenario.matching != "greedy"
        self.run(state, matching.match, pool, cuts_off, owners, needs)
        values, at_hosts = np.empty(needs.shape), (state["host_values"], state["hosts"])
        self.run(state, matching.spread_values, *at_hosts, needs, self._value_cap, values)
        state = self._show_bidders(state | {"owners": owners, "needs": needs, "values": values})
        return self._show_sellers(state) if "inp" in self.roles else state

    def auctions(self, state: State) -> Auctions:
        """Return what decides the auctions in `state`, in the form that kernels take."""
        bids, values, needs, reserves, lots = _auctions(state)
        return Auctions(bids, values, needs, reserves, lots, self.channels, self.mechanism, self.whole)

    def _show_bidders(self, state: State) -> State:
        view, auctions = np.zeros(state["mvno.view"].shape, np.float32), self.auctions(state)
        self.run(state, signals.show_offers, auctions, state["hosts"], state["round"], self._price_unit, view)
        return state | {"mvno.view": view}

    def _show_sellers(self, state: State) -> State:
        view = np.zeros(state["inp.view"].shape, np.float32)
        sellers = signals.Sellers(
            state["hosts"], state["reserves"], state["sales"], self.channels, self._costs
        )
        self.run(state, signals.show_sales, sellers, state["round"], self._price_unit, view)
        return state | {"inp.view": view}

    def _bids(self, state: State, moves: Array) -> Array:
        bids = np.empty(state["bids"].shape)
        self.run(state, rules.read_bids, moves, state["needs"], bids)
        return bids

    def post(self, state: State, role: str) -> State:
        if role == "inp":
            return self._show_bidders(state | {"reserves": state["inp.moves"].squeeze(axis=2).copy()})
        return state | {"bids": self._bids(state, state["mvno.moves"])}

    def clear(self, state: State) -> State:
        awards, sales = np.zeros((*state["hosts"].shape, len(AWARD))), np.zeros(state["sales"].shape)
        self.run(state, rules.run_auctions, self.auctions(state), awards, sales)
        return state | {
            "awards": awards,
            "sales": sales,
            "mvno.reward": awards[:, :, AWARD.worth] - awards[:, :, AWARD.payment],
            "inp.reward": sales[:, :, SALE.revenue] - self._costs * sales[:, :, SALE.channels],
        }

    def payoffs_alone(self, state: State, role: str, moves: Array) -> Array:
        payoffs = np.empty(moves.shape[:2])
        self.run(state, rules.try_bids, self.auctions(state), self._bids(state, moves), payoffs)
        return payoffs

    def carry(self, state: State, rng: np.random.Generator) -> State:
        hosts = state["hosts"].copy()
        self.run(state, rules.move_hosts, state["bids"], state["awards"], hosts)
        state = state | {"hosts": hosts}
        if self.scenario.allocation != "vcg":
            state["lots"] = rng.random(hosts.shape)
        return state if self.network.changes else self._rematch(state)  # a moving network refreshes anyway

    def owners(self, state: State) -> Array:
        return state["owners"]

    def measures(self, state: State) -> Measures:
        awards, reserves = state["awards"], state["reserves"]
        sums, prices = np.zeros((len(AWARD), len(awards))), np.empty(reserves.shape)
        self.run(state, sum_up, awards, state["sales"], reserves, sums, prices)
        revenue, holdings = sums[AWARD.payment], awards[:, :, AWARD.channels] / self._supply
        return Measures(sums[AWARD.worth], revenue, revenue, holdings, prices)

    def _tally(self, state: State) -> Tally:
        out, scenario = Tally.blank(len(state["round"]), len(self.parties), self.network.slots), self.scenario
        terms = self.whole, scenario.subchannel_hz, scenario.objective_weight
        self.run(state, tally, Cleared(*_cleared(state)), *terms, out)
        return out

    def _sellers(self, state: State) -> dict[str, Array]:
        sales = state["sales"]
        sold = sales[:, :, SALE.channels].astype(np.int64)
        return {
            "reserve_price": state["reserves"],
            "channels_sold": sold,
            "unused_channels": self.channels - sold,
            "revenue": sales[:, :, SALE.revenue],
            "payoff": state["inp.reward"],
        }

    def figures(self, state: State) -> Figures:
        out = self._tally(state)
        counts = out.mvno_counts
        mvnos = {
            "host": state["hosts"],
            "inp": counts[MVNO_COUNTS.inp],
            "value": out.values,
            "demand": counts[MVNO_COUNTS.demand],
            "bid": state["bids"][:, :, BID.price],
            "channels": counts[MVNO_COUNTS.channels],
            "rate_bps": out.mvno_rates_bps,
            "payment": state["awards"][:, :, AWARD.payment],
            "payoff": state["mvno.reward"],
            "unused_quota": counts[MVNO_COUNTS.unused_quota],
        }
        market = dict(zip(HEADS._fields + TOTALS._fields, (*out.heads, *out.totals), strict=True))
        sellers = {"inp": self._sellers(state)} if "inp" in self.roles else {}
        return Figures(market, sellers | {"mvno": mvnos})

    def user_figures(self, state: State) -> dict[str, Array]:
        out = self._tally(state)
        return dict(zip(USER_COUNTS._fields, out.user_counts, strict=True)) | {"rate_bps": out.rates_bps}

    def report(self, state: State) -> dict[str, Any]:
        state = take(state, np.array([0]))
        (market, agents), users = self.figures(state), self.user_figures(state)
        inps, operators = (
            records({name: values[0] for name, values in own.items()})
            for own in (self._sellers(state), agents["mvno"])
        )
        for index, operator in enumerate(operators):
            members = np.flatnonzero(state["owners"][0] == index)
            members = members[np.argsort(-state["snr"][0, operator["inp"], members], kind="stable")]
            own = {name: values[0, members] for name, values in users.items()}
            operator["users"] = records({"user": members} | own)
        return {name: values[0] for name, values in market.items()} | {"inps": inps, "operators": operators}
