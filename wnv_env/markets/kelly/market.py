"""The `kelly` market: its roles, and the order in which its rules apply."""

import math
from pathlib import Path
from typing import Any, ClassVar

import numpy as np

from wnv_env.arrays import Array, State, records
from wnv_env.market import Market, Measures
from wnv_env.markets.kelly import rules, valuation
from wnv_env.markets.kelly.scenario import KellyScenario
from wnv_env.radio import Network
from wnv_env.roles import Move, Role, log_features, power_of_two_above


class KellyMarket(Market):
    """The InP posts penalties, MVNOs bid, and each resource is shared in proportion to the bids."""

    name = "kelly"
    scenario_type = KellyScenario
    presets = Path(__file__).with_name("scenarios")
    seats: ClassVar = {"inp": "paper", "mvno": "paper"}
    is_memoryless = True
    scenario: KellyScenario

    def __init__(self, scenario: KellyScenario) -> None:
        super().__init__(scenario)
        self.network = Network(scenario, scenario.snr_per_gain(scenario.bandwidth_hz))
        resources, count = scenario.resources, len(scenario.operators)
        self.shape = count, len(resources)
        self.with_power = len(resources) == 2
        self.rate_scale = scenario.bandwidth_hz / scenario.rate_unit_bps / math.log(2.0)
        outage = scenario.outage_probability
        self._margin = 1.0 if outage is None else -math.log1p(-outage)  # a quantile of exponential fading
        # An operator's equilibrium bid is at most its number of users.
        self.max_bid = 2.0 * power_of_two_above(max(party.slots() for party in scenario.operators))
        self._total_bid_scale = self.max_bid * count / 16.0
        self.parties = [f"mvno_{index}" for index in range(count)]
        self.price_names = [f"{party} bid" for party in self.parties]

        signals = ["has_history"]
        for resource in resources:
            signals.append(f"{resource}.last_log_total_bid")
            signals += [
                f"{resource}.last_{what}.{who}" for what in ("share", "penalty") for who in self.parties
            ]
        weights = [
            Move(f"{resource}.penalty.{who}", rules.MIN_PENALTY, 1.0)
            for who in self.parties
            for resource in resources
        ]
        self._inp = Role("inp", 1, weights, signals)
        if not scenario.fixed_penalties:
            self.add_stage(self._inp)
        bids = [Move(f"{resource}.bid", 0.0, self.max_bid, self.max_bid / 256.0) for resource in resources]
        features = [f"{resource}.{feature}" for resource in resources for feature in rules.RESOURCE_FEATURES]
        self.add_stage(Role("mvno", count, bids, ["has_history", *features]))

    def draw(self, state: State, rng: np.random.Generator) -> State:
        rows = len(state["round"])
        return state | {"penalties": np.ones((rows, *self.shape)), "inp.view": self._inp.blank_view(rows)}

    def ladders(self, state: State, first: Array) -> tuple[Array, Array]:
        """Sort the users of the groups that begin at `first`. Return the ladders, and where each ends."""
        snr = state["snr"][:, 0] * self._margin
        keys = -np.log(snr) if self.with_power else 1.0 / (self.rate_scale * np.log1p(snr))
        ladder, last = np.zeros((*keys.shape, 3)), np.empty((len(keys), len(first) - 1), np.int64)
        self.run(state, valuation.build_ladders, keys, state["users"], first, self.with_power, ladder, last)
        return ladder, last

    def appraise(self, state: State, shares: Array) -> tuple[Array, Array]:
        """Return each operator's valuation of `shares`, and its slope in each resource."""
        values, slopes = np.empty(shares.shape[:2]), np.empty(shares.shape)
        users = state["ladder"], self.network.first, state["last"]
        self.run(state, valuation.appraise, *users, self.rate_scale, shares, values, slopes)
        return values, slopes

    def refresh(self, state: State) -> State:
        ladder, last = self.ladders(state, self.network.first)
        view = state["mvno.view"].copy()
        state = state | {"ladder": ladder, "last": last, "mvno.view": view}
        probes = np.empty((3, *state["penalties"].shape))
        for shares, part in zip(probes, (0.4, 1.0, 2.0), strict=True):
            shares.fill(part / self.shape[0])
            shares[:] = self.appraise(state, shares)[1]
        by_resource = view[:, :, rules.MARGINALS :].reshape(*probes.shape[1:], rules.WIDTH)
        by_resource[..., :3] = log_features(probes / self._total_bid_scale).transpose(1, 2, 3, 0)
        return state

    def post(self, state: State, role: str) -> State:
        if role == "mvno":
            return state
        penalties, view = np.empty(state["penalties"].shape), state["mvno.view"].copy()
        self.run(state, rules.post_penalties, state["inp.moves"], penalties, view)
        return state | {"penalties": penalties, "mvno.view": view}

    def clear(self, state: State) -> State:
        bids = state["mvno.moves"]
        shape = bids.shape
        shares, slopes = np.empty(shape), np.empty(shape)
        payoffs, welfare = np.empty(shape[:2]), np.empty((shape[0], 1))
        users = state["ladder"], self.network.first, state["last"], self.rate_scale
        self.run(state, rules.settle, *users, bids, state["penalties"], shares, slopes, payoffs, welfare)
        return {**state, "shares": shares, "slopes": slopes, "mvno.reward": payoffs, "inp.reward": welfare}

    def _payments(self, state: State) -> Array:
        return (state["mvno.moves"] * state["penalties"]).sum(axis=2)

    def carry(self, state: State, rng: np.random.Generator) -> State:
        mvno, inp = state["mvno.view"].copy(), state["inp.view"].copy()
        outcome = state["mvno.moves"], state["shares"], state["penalties"]
        self.run(state, rules.show_outcome, *outcome, self._total_bid_scale, mvno, inp)
        return state | {"mvno.view": mvno, "inp.view": inp}

    def measures(self, state: State) -> Measures:
        revenue = self._payments(state).sum(axis=1)
        holdings, bids = state["shares"][:, :, 0], state["mvno.moves"][:, :, 0]
        return Measures(state["inp.reward"][:, 0], revenue, revenue, holdings, bids)

    def report(self, state: State) -> dict[str, Any]:
        scenario, slopes, payments = self.scenario, state["slopes"][0], self._payments(state)[0]
        capacities = {"bandwidth_hz": scenario.bandwidth_hz, "power_w": scenario.tx_power_w}
        operators = []
        for index, shares in enumerate(state["shares"][0]):
            snr = self.network.active(state, index, state["snr"][0, 0]) * self._margin
            split = self._split(snr, shares, slopes[index])
            link_snr = snr * split[1] / np.maximum(split[0], 1e-300) if self.with_power else snr
            rates = split[0] * scenario.bandwidth_hz * np.log1p(link_snr) / math.log(2.0)
            users = {name: part * size for (name, size), part in zip(capacities.items(), split, strict=False)}
            users |= {
                "rate_bps": rates,
                "delivered_rate_bps": rates * (1.0 - (scenario.outage_probability or 0.0)),
            }
            operators.append(
                {name: values.sum() for name, values in users.items()}
                | {
                    "valuation": state["mvno.reward"][0, index] + payments[index],
                    "payment": payments[index],
                    "payoff": state["mvno.reward"][0, index],
                    "bids": state["mvno.moves"][0, index],
                    "penalties": state["penalties"][0, index],
                    "users": records(users),
                }
            )
        return {"operators": operators}

    def _split(self, snr: Array, shares: Array, slopes: Array) -> Array:
        """Return each user's share of each resource, at the operator's shadow prices."""
        if self.with_power:
            log_ratio = math.log(slopes[0] / slopes[1])
            bundles = np.array([valuation.unit_bundle(x, log_ratio, self.rate_scale) for x in np.log(snr)]).T
        else:
            bundles = 1.0 / (self.rate_scale * np.log1p(snr))[None]
        costs = slopes @ bundles
        rates = np.maximum(1.0 / costs - 1.0, 0.0)
        split = bundles * (rates if rates.any() else costs == costs.min())
        return split * (shares / split.sum(axis=1))[:, None]
