"""The `auction` market: its roles, and the order in which its rules apply."""

from pathlib import Path
from typing import Any, ClassVar

import numpy as np

from wnv_env import limits
from wnv_env.arrays import Array, State, records
from wnv_env.market import Market, Measures
from wnv_env.markets.auction import matching, rules, signals
from wnv_env.markets.auction.scenario import AuctionScenario
from wnv_env.radio import Network
from wnv_env.roles import FEATURE_BOUND, Move, Role, power_of_two_above
from wnv_env.scenario import Draw, ends

_MECHANISMS = {
    "vcg": (rules.VCG_DIVISIBLE, rules.VCG_WHOLE),
    "random": (rules.RANDOM_DIVISIBLE, rules.RANDOM_WHOLE),
    "proportional": (rules.PROPORTIONAL, rules.PROPORTIONAL),
}
_PAPER_TOP_VALUE = 8.0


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
    scenario_type = AuctionScenario
    presets = Path(__file__).with_name("scenarios")
    seats: ClassVar = {"inp": "reserves", "mvno": "paper"}
    scenario: AuctionScenario

    def __init__(self, scenario: AuctionScenario) -> None:
        super().__init__(scenario)
        inps, operators = scenario.inps, scenario.operators
        self.channels = np.array([inp.channels for inp in inps])
        self.reserve_prices = np.array([inp.reserve_price for inp in inps])
        self._costs = np.array([inp.cost_per_channel for inp in inps])
        snr_per_gain = scenario.snr_per_gain(scenario.subchannel_hz) / self.channels
        self.network = Network(scenario, snr_per_gain, _sites_m(scenario), square=True)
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
        top = power_of_two_above(max(_PAPER_TOP_VALUE, self._value.high.max(), self.reserve_prices.max()))
        self._price_unit = top / 2.0
        self.parties = [f"mvno_{index}" for index in range(len(operators))]
        sellers = [f"inp_{index}" for index in range(len(inps))]
        self.price_names = [f"{seller} price" for seller in sellers]
        if not scenario.fixed_reserves:
            self.add_stage(
                Role("inp", len(inps), [Move("reserve_price", 0.0, 2.0 * top)], signals.SELLER_FEATURES)
            )
        moves = [Move(f"score.{seller}", -1.0, 1.0) for seller in sellers]
        moves += [Move("unit_bid", 0.0, 2.0 * top), Move("channels", 0.0, float(self.channels.max()))]
        features = [f"{feature}.{seller}" for seller in sellers for feature in signals.OFFER_FEATURES]
        self.add_stage(Role("mvno", len(operators), moves, ["has_history", "rota", *features]))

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
            "bids": np.zeros((rows, operators, 3)),
            "sales": np.zeros((rows, len(self.channels), 2)),
        }
        return (
            state | {"whims": rng.random(state["snr"].shape)} if self.scenario.matching == "random" else state
        )

    def refresh(self, state: State) -> State:
        snr = state["snr"]
        needs = np.minimum(
            np.ceil(state["user_demands"] * np.log(2.0) / np.log1p(snr)), limits.MAX_SUBCHANNELS + 1
        )
        # The term of (2) per channel rises with the SNR, as does the user's rate: both sides rank by it.
        costs = state["whims"] if self.scenario.matching == "random" else -snr
        costs, needs = costs.reshape(len(snr), -1), needs.astype(np.int32)
        if self.scenario.matching == "greedy":
            order = np.lexsort((costs, needs.reshape(costs.shape)))
        else:
            order = np.argsort(costs, axis=1, kind="stable")
        links = np.stack(np.divmod(order.astype(np.uint32), np.uint32(snr.shape[2])), axis=2)
        return self._rematch(state | {"links": links, "user_needs": needs})

    def _rematch(self, state: State) -> State:
        hosts = state["hosts"]
        owners = np.empty(state["users"].shape, np.int32)
        needs = state["given_needs"][:, :, None].repeat(len(self.channels), axis=2)
        users = state["links"], state["user_needs"], state["users"], state["tie_breaks"]
        self.run(
            state,
            matching.match,
            *users,
            hosts,
            state["quotas"],
            self.scenario.matching != "greedy",
            owners,
            needs,
        )
        totals = (
            state["host_values"] * needs[np.arange(len(hosts))[:, None], np.arange(hosts.shape[1]), hosts]
        )
        values = np.minimum(totals[:, :, None] / np.maximum(needs, 1), self._value_cap)
        return self._show_sellers(
            self._show_bidders(state | {"owners": owners, "needs": needs, "values": values})
        )

    def _show_bidders(self, state: State) -> State:
        view = np.zeros_like(state["mvno.view"])
        facts = (state[key] for key in ("bids", "hosts", "values", "needs", "reserves"))
        self.run(state, signals.show_offers, *facts, self.channels, state["round"], self._price_unit, view)
        return state | {"mvno.view": view}

    def _show_sellers(self, state: State) -> State:
        if "inp" not in self.roles:
            return state
        count, unit, reserves = len(self.channels), self._price_unit, state["reserves"]
        guests = (state["hosts"][:, :, None] == np.arange(count)).mean(axis=1)
        rivals = np.where(np.eye(count, dtype=bool), 4.0 * unit, reserves[:, None]).min(axis=2)
        own = state["round"][:, None] > 0, self.channels / self.channels.max(), self._costs / unit, guests
        last = (
            reserves / unit,
            rivals / unit,
            state["sales"][:, :, 0] / self.channels,
            self._prices(state) / unit,
        )
        view = np.stack(np.broadcast_arrays(0.0, *own, *last), axis=2)
        return state | {"inp.view": np.minimum(view, FEATURE_BOUND).astype(np.float32)}

    def _prices(self, state: State) -> Array:
        """Return each InP's mean price per channel sold, or its reserve if it sold none."""
        sold, revenue = state["sales"].transpose(2, 0, 1)
        return np.where(sold > 0.0, revenue / np.maximum(sold, 1.0), state["reserves"])

    def post(self, state: State, role: str) -> State:
        if role == "inp":
            return self._show_bidders(state | {"reserves": state["inp.moves"][:, :, 0].copy()})
        bids = np.empty_like(state["bids"])
        self.run(state, rules.read_bids, state["mvno.moves"], state["needs"], bids)
        return state | {"bids": bids}

    def clear(self, state: State) -> State:
        awards, sales = np.zeros_like(state["bids"]), np.zeros_like(state["sales"])
        facts = (state[key] for key in ("bids", "values", "needs", "reserves", "lots"))
        self.run(state, rules.run_auctions, *facts, self.channels, self.mechanism, self.whole, awards, sales)
        return state | {
            "awards": awards,
            "sales": sales,
            "mvno.reward": awards[:, :, 2] - awards[:, :, 1],
            "inp.reward": sales[:, :, 1] - self._costs * sales[:, :, 0],
        }

    def carry(self, state: State, rng: np.random.Generator) -> State:
        hosts = np.where(
            state["awards"][:, :, 0] > 0.0, state["bids"][:, :, 0].astype(np.int64), state["hosts"]
        )
        state = state | {"hosts": hosts}
        if self.scenario.allocation != "vcg":
            state["lots"] = rng.random(hosts.shape)
        return state if self.network.changes else self._rematch(state)  # a moving network refreshes anyway

    def owners(self, state: State) -> Array:
        return state["owners"]

    def measures(self, state: State) -> Measures:
        won, paid, worth = state["awards"].transpose(2, 0, 1)
        revenue = paid.sum(axis=1)
        return Measures(worth.sum(axis=1), revenue, revenue, won / self.channels.sum(), self._prices(state))

    def report(self, state: State) -> dict[str, Any]:
        row = {key: values[0] for key, values in state.items()}
        chosen, won = row["bids"][:, 0].astype(int), row["awards"][:, 0].astype(int)
        operators: list[dict[str, Any]] = []
        for index, (host, inp) in enumerate(zip(row["hosts"], chosen, strict=True)):
            members = np.flatnonzero(row["owners"] == index)
            members = members[
                np.argsort(-row["snr"][inp, members], kind="stable")
            ]  # the strongest are served first
            needs = row["user_needs"][inp, members]
            served = (np.cumsum(needs) <= won[index]) & (won[index] >= needs.sum() or not self.whole)
            rates = needs * self.scenario.subchannel_hz * np.log2(1.0 + row["snr"][inp, members])
            users = {"user": members, "need": needs, "channels": needs * served, "rate_bps": rates * served}
            operators.append(
                {
                    "host": host,
                    "inp": inp,
                    "value": row["values"][index, inp],
                    "demand": row["needs"][index, inp],
                }
                | {"bid": row["bids"][index, 1], "channels": won[index], "payment": row["awards"][index, 1]}
                | {"payoff": row["mvno.reward"][index], "users": records(users)}
                | {"unused_quota": max(row["quotas"][index] - row["needs"][index, host], 0)}
            )
        sold = row["sales"][:, 0].astype(int)
        inps = {
            "reserve_price": row["reserves"],
            "channels_sold": sold,
            "unused_channels": self.channels - sold,
        }
        members = np.flatnonzero(row["owners"] >= 0)
        site = row["hosts"][row["owners"][members]]
        needs = row["user_needs"][site, members]
        matched_bps = needs @ np.log2(1.0 + row["snr"][site, members]) * self.scenario.subchannel_hz
        served_bps = sum(user["rate_bps"] for operator in operators for user in operator["users"])
        weight = self.scenario.objective_weight
        return {
            "matched_rate_bps": matched_bps,
            "matching_objective": matched_bps / 1e6 + weight * (needs @ row["reserves"][site]),
            "sum_rate_bps": served_bps,
            "objective": served_bps / 1e6 + weight * row["sales"][:, 1].sum(),
            "admitted_users": (row["owners"] >= 0).sum(),
            "served_users": sum(user["channels"] > 0 for operator in operators for user in operator["users"]),
            "inps": records(inps | {"revenue": row["sales"][:, 1], "payoff": row["inp.reward"]}),
            "operators": operators,
        }
