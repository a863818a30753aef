"""The `stackelberg` market: its roles, and the order in which its rules apply."""

import math
from pathlib import Path
from typing import Any, ClassVar

import numpy as np

from wnv_env.arrays import State, records
from wnv_env.market import Market, Measures
from wnv_env.markets.stackelberg import rules
from wnv_env.markets.stackelberg.scenario import StackelbergScenario
from wnv_env.radio import Network
from wnv_env.roles import FEATURE_BOUND, Move, Role
from wnv_env.scenario import Draw

_NO_RATE_CAP = 1e300


class StackelbergMarket(Market):
    """The InP posts a price for each MVNO, and the MVNOs ask for subchannels."""

    name = "stackelberg"
    scenario_type = StackelbergScenario
    presets = Path(__file__).with_name("scenarios")
    seats: ClassVar = {"inp": "paper", "mvno": "paper"}
    is_memoryless = True
    scenario: StackelbergScenario

    def __init__(self, scenario: StackelbergScenario) -> None:
        super().__init__(scenario)
        self.network = Network(scenario, scenario.snr_per_gain(scenario.subchannel_hz))
        self.capacity = float(scenario.subchannels)
        self.shannon = scenario.rate_model == "shannon"
        self._bps_per_nat = scenario.subchannel_hz / math.log(2.0)
        self._min_share = Draw([operator.min_share for operator in scenario.operators])
        self._max_rate_bps = Draw([operator.max_rate_bps or _NO_RATE_CAP for operator in scenario.operators])
        count = len(scenario.operators)
        self.parties = [f"mvno_{index}" for index in range(count)]
        self.price_names = [f"{party} price" for party in self.parties]
        prices = [Move(f"price.{party}", 0.0, scenario.max_price, 1.0) for party in self.parties]
        terms = [f"{term}.{party}" for party in self.parties for term in rules.TERMS]
        self.add_stage(
            Role("inp", 1, prices, ["has_history", "log_total_strength", "last_log_demand", *terms])
        )
        request = Move("subchannels", 0.0, self.capacity, self.capacity / count / 100.0)
        self.add_stage(Role("mvno", count, [request], rules.MVNO_FEATURES))

    def draw(self, state: State, rng: np.random.Generator) -> State:
        rows = len(state["round"])
        guarantees = self._min_share(rows, rng) * self.capacity
        return state | {
            "guarantees": guarantees,
            "max_rates": self._max_rate_bps(rows, rng) / self._bps_per_nat,
        }

    def refresh(self, state: State) -> State:
        strength = self.network.by_party(state["snr"][:, 0] * state["users"])
        price_caps, delivery_caps = np.empty(strength.shape), np.empty(strength.shape)
        contracts = state["guarantees"], state["max_rates"], self.capacity, self.scenario.max_price
        self.run(state, rules.apply_contracts, strength, *contracts, self.shannon, price_caps, delivery_caps)
        mvno, inp = state["mvno.view"].copy(), state["inp.view"].copy()
        # Strength is shown on the scale of the price at which it would buy the whole cell.
        mvno[:, :, 1] = np.clip(
            np.log(strength / self.capacity) / rules.PRICE_UNIT, -FEATURE_BOUND, FEATURE_BOUND
        )
        mvno[:, :, 2], mvno[:, :, 3] = state["guarantees"] / self.capacity, delivery_caps / self.capacity
        total = np.log(strength.sum(axis=1) / self.capacity) / rules.PRICE_UNIT
        inp[:, 0, 2] = np.clip(total, -FEATURE_BOUND, FEATURE_BOUND)
        terms = inp[:, 0, rules.TERMS_START :].reshape(*strength.shape, -1)
        terms[:, :, :3], terms[:, :, 3] = (
            mvno[:, :, 1:4],
            np.minimum(price_caps / rules.PRICE_UNIT, FEATURE_BOUND),
        )
        caps = {"price_caps": price_caps, "delivery_caps": delivery_caps}
        return state | caps | {"strength": strength, "mvno.view": mvno, "inp.view": inp}

    def post(self, state: State, role: str) -> State:
        if role == "mvno":
            return state
        prices, view = np.empty(state["strength"].shape), state["mvno.view"].copy()
        self.run(state, rules.post_prices, state["inp.moves"], state["price_caps"], prices, view)
        return state | {"prices": prices, "mvno.view": view}

    def clear(self, state: State) -> State:
        prices = state["prices"]
        delivered, payoffs, revenue = (
            np.empty(prices.shape),
            np.empty(prices.shape),
            np.empty((len(prices), 1)),
        )
        terms = state["strength"], state["guarantees"], state["delivery_caps"], self.capacity, self.shannon
        self.run(state, rules.deliver, state["mvno.moves"], prices, *terms, delivered, payoffs, revenue)
        return state | {"delivered": delivered, "mvno.reward": payoffs, "inp.reward": revenue}

    def carry(self, state: State, rng: np.random.Generator) -> State:
        mvno, inp = state["mvno.view"].copy(), state["inp.view"].copy()
        outcome = state["prices"], state["mvno.moves"], state["delivered"], state["delivery_caps"]
        self.run(state, rules.show_outcome, *outcome, self.capacity, mvno, inp)
        return state | {"mvno.view": mvno, "inp.view": inp}

    def measures(self, state: State) -> Measures:
        revenue = state["inp.reward"][:, 0]
        welfare = state["mvno.reward"].sum(axis=1) + revenue
        return Measures(welfare, revenue, revenue, state["delivered"] / self.capacity, state["prices"])

    def report(self, state: State) -> dict[str, Any]:
        operators: list[dict[str, Any]] = []
        for index, (price, delivered) in enumerate(
            zip(state["prices"][0], state["delivered"][0], strict=True)
        ):
            parts = self.network.active(state, index, state["snr"][0, 0]) / state["strength"][0, index]
            payoff = state["mvno.reward"][0, index]
            rate_bps = (payoff + price * delivered) * self._bps_per_nat
            whole = np.floor(parts * delivered + 1e-9).astype(int)  # (27)
            users = {
                "subchannels": parts * delivered,
                "whole_subchannels": whole,
                "rate_bps": parts * rate_bps,
            }
            operators.append(
                {
                    "price": price,
                    "subchannels": delivered,
                    "whole_subchannels": whole.sum(),
                    "rate_bps": rate_bps,
                }
                | {"payment": price * delivered, "payoff": payoff, "users": records(users)}
            )
        whole_revenue = sum(operator["price"] * operator["whole_subchannels"] for operator in operators)
        return {"whole_revenue": whole_revenue, "operators": operators}
