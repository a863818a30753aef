"""The `stackelberg` market: its roles, its state, and the order in which its rules apply."""

import math
from pathlib import Path
from typing import Any, ClassVar

import numpy as np

from wnv_env.game.features import feature_names
from wnv_env.game.market import Figures, Market, Measures
from wnv_env.game.reports import party_reports, user_reports
from wnv_env.game.roles import Move, Role
from wnv_env.game.state_keys import Key
from wnv_env.markets.stackelberg import rules, signals
from wnv_env.markets.stackelberg.rules import Terms
from wnv_env.markets.stackelberg.scenario import StackelbergScenario
from wnv_env.numerics.arrays import Array, State, plain
from wnv_env.radio import Network
from wnv_env.scenario import Draw

_NO_RATE_CAP = 1e300


class StackelbergMarket(Market):
    """The InP posts a price for each MVNO, and the MVNOs ask for subchannels."""

    name = "stackelberg"
    scenario_type = StackelbergScenario
    presets = Path(__file__).with_name("scenarios")
    seats: ClassVar = {"inp": "paper", "mvno": "paper"}
    price_label = "price of a subchannel (nat/s/Hz)"
    is_memoryless = True
    state_keys: ClassVar = {
        "guarantees": Key("mvnos", "subchannels", "the contract's minimum share"),
        "max_rates": Key("mvnos", "subchannels × nat/s/Hz", "the contract's maximum rate"),
        "strength": Key("mvnos", "power ratio", "`G`, the sum of its users' SNRs on one subchannel"),
        "price_caps": Key("mvnos", "nat/s/Hz", "the highest price at which it wants its guarantee"),
        "delivery_caps": Key("mvnos", "subchannels", "what reaches its maximum rate"),
        "prices": Key("mvnos", "nat/s/Hz", "its price, after the cap"),
        "delivered": Key("mvnos", "subchannels", "what it got"),
    }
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
        self.add_stage(Role("inp", 1, prices, feature_names(signals.INP, signals.BUYER, self.parties)))
        request = Move("subchannels", 0.0, self.capacity, self.capacity / count / 100.0)
        self.add_stage(Role("mvno", count, [request], signals.MVNO))

    def draw(self, state: State, rng: np.random.Generator) -> State:
        rows = len(state["round"])
        guarantees = self._min_share(rows, rng) * self.capacity
        return state | {
            "guarantees": guarantees,
            "max_rates": self._max_rate_bps(rows, rng) / self._bps_per_nat,
        }

    def terms(self, state: State) -> Terms:
        """Return the strengths and contracts, as `refresh` left them."""
        caps = state["price_caps"], state["delivery_caps"]
        return Terms(state["strength"], state["guarantees"], *caps, self.capacity, self.shannon)

    def refresh(self, state: State) -> State:
        shape, mvno, inp = state["guarantees"].shape, state["mvno.view"].copy(), state["inp.view"].copy()
        derived = {
            "strength": np.empty(shape),
            "price_caps": np.empty(shape),
            "delivery_caps": np.empty(shape),
        }
        state = {**state, **derived, "mvno.view": mvno, "inp.view": inp}
        terms, users = self.terms(state), (state["snr"], state["users"], self.network.first)
        self.run(
            state, rules.apply_contracts, *users, state["max_rates"], self.scenario.max_price, plain(terms)
        )
        self.run(state, signals.show_terms, plain(terms), mvno, inp)
        return state

    def post(self, state: State, role: str) -> State:
        if role == "mvno":
            return state
        prices, view = np.minimum(state["inp.moves"][:, 0], state["price_caps"]), state["mvno.view"].copy()
        self.run(state, signals.show_prices, prices, view)
        return state | {"prices": prices, "mvno.view": view}

    def clear(self, state: State) -> State:
        prices, requests, shape = state["prices"], state["mvno.moves"], state["prices"].shape
        delivered, payoffs, revenue = np.empty(shape), np.empty(shape), np.empty((shape[0], 1))
        self.run(
            state, rules.deliver, plain(self.terms(state)), prices, requests, delivered, payoffs, revenue
        )
        return {**state, "delivered": delivered, "mvno.reward": payoffs, "inp.reward": revenue}

    def payoffs_alone(self, state: State, role: str, moves: Array) -> Array:
        prices, payoffs = state["prices"], np.empty(state["prices"].shape)
        self.run(
            state, rules.deliver_alone, plain(self.terms(state)), prices, state["mvno.moves"], moves, payoffs
        )
        return payoffs

    def carry(self, state: State, rng: np.random.Generator) -> State:
        mvno, inp = state["mvno.view"].copy(), state["inp.view"].copy()
        outcome = state["prices"], state["mvno.moves"], state["delivered"], state["delivery_caps"]
        self.run(state, signals.show_outcome, *outcome, self.capacity, mvno, inp)
        return state | {"mvno.view": mvno, "inp.view": inp}

    def measures(self, state: State) -> Measures:
        revenue = state["inp.reward"][:, 0]
        welfare = np.add.reduce(state["mvno.reward"], axis=1) + revenue
        return Measures(welfare, revenue, revenue, state["delivered"] / self.capacity, state["prices"])

    def figures(self, state: State) -> Figures:
        prices, delivered, payoffs = state["prices"], state["delivered"], state["mvno.reward"]
        rates = np.empty(delivered.shape)
        self.run(state, rules.fill_rates, state["strength"], delivered, self.shannon, rates)
        mvno = {"price": prices, "subchannels": delivered, "rate_bps": rates * self._bps_per_nat}
        mvno |= {"payment": prices * delivered, "payoff": payoffs}
        return Figures({}, {"inp": {"payoff": state["inp.reward"]}, "mvno": mvno})

    def user_figures(self, state: State) -> dict[str, Array]:
        owner, mvno = self.network.owner, self.figures(state).agents["mvno"]
        parts = state["snr"][:, 0] * state["users"] / state["strength"][:, owner]
        subchannels = parts * mvno["subchannels"][:, owner]
        return {
            "subchannels": subchannels,
            "whole_subchannels": np.floor(subchannels + 1e-9).astype(int),  # (27)
            "rate_bps": parts * mvno["rate_bps"][:, owner],
        }

    def report(self, state: State) -> dict[str, Any]:
        mvno, users = self.figures(state).agents["mvno"], self.user_figures(state)
        whole = np.add.reduceat(users["whole_subchannels"], self.network.first[:-1], axis=1)
        leading = {"price": mvno["price"], "subchannels": mvno["subchannels"], "whole_subchannels": whole}
        operators = party_reports(leading | mvno, user_reports(self.network, state, users))
        return {"whole_revenue": (mvno["price"] * whole)[0].sum(), "operators": operators}
