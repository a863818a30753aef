"""The `exchange` market: its roles, and the order in which its rules apply."""

import math
from pathlib import Path
from typing import Any, ClassVar

import numpy as np

from wnv_env.arrays import Array, State, records
from wnv_env.market import Market, Measures
from wnv_env.markets.exchange import rules
from wnv_env.markets.exchange.rounding import round_subchannels, user_utility
from wnv_env.markets.exchange.scenario import ExchangeScenario
from wnv_env.numerics.curves import log_rate_demand
from wnv_env.radio import Network
from wnv_env.roles import Move, Role, log_features, power_of_two_above


class ExchangeMarket(Market):
    """A controller posts a price; then the InP offers subchannels and the MVNOs ask for them, all at once."""

    name = "exchange"
    scenario_type = ExchangeScenario
    presets = Path(__file__).with_name("scenarios")
    seats: ClassVar = {"controller": "paper", "inp": "paper", "mvno": "paper"}
    is_memoryless = True
    scenario: ExchangeScenario

    def __init__(self, scenario: ExchangeScenario) -> None:
        super().__init__(scenario)
        self.network = Network(scenario, scenario.snr_per_gain(scenario.subchannel_hz))
        self.capacity = float(scenario.subchannels)
        self._log_bps = math.log(scenario.subchannel_hz / math.log(2.0))
        count = len(scenario.operators)
        self.parties = ["inp_0", *(f"mvno_{index}" for index in range(count))]
        self.price_names = ["price"]
        # No user spends more than 1, so the equilibrium price is below the users per subchannel.
        ceiling = power_of_two_above(self.network.slots / self.capacity)
        self._price_scale, self._even = ceiling / 3.0, self.capacity / (count + 1)
        price = Move("price", 0.0, max(2.0 * ceiling, scenario.tatonnement_start), ceiling / 16.0)
        self.add_stage(Role("controller", 1, [price], rules.CONTROLLER_FEATURES))
        self.add_stage(
            Role("inp", 1, [Move("supply", 0.0, self.capacity)], rules.TRADER_FEATURES),
            Role(
                "mvno", count, [Move("demand", 0.0, self.capacity, self._even / 4.0)], rules.TRADER_FEATURES
            ),
        )

    def wanted(self, state: State, prices: Array) -> Array:
        """Return the subchannels that each party's users want at `prices`, up to the capacity."""
        amounts = np.empty((len(prices), len(self.parties)))
        self.run(state, rules.wanted, state["log_snr"], state["users"], self.network.first, prices, amounts)
        return np.where(prices[:, None] > 0.0, np.minimum(amounts, self.capacity), self.capacity)

    def appraise(self, state: State, held: Array) -> Array:
        """Return the utility of each party's users when the parties hold `held` subchannels."""
        utilities = np.empty(held.shape)
        users = state["log_snr"], state["users"], self.network.first
        self.run(state, rules.appraise, *users, self._log_bps, held, utilities)
        return utilities

    def refresh(self, state: State) -> State:
        counts = self.network.by_party(state["users"])
        state = state | {"log_snr": np.log(state["snr"][:, 0]), "guarantees": np.zeros(counts.shape)}
        facts = [counts / (self._price_scale * self._even)]
        for part in (1.0, 3.0):
            facts.append(
                self.wanted(state, np.full(len(counts), part * self._price_scale)) * part / self._even
            )
        private = log_features(np.stack(facts, axis=2))
        inp, mvno = state["inp.view"].copy(), state["mvno.view"].copy()
        inp[:, :, 1:4], mvno[:, :, 1:4] = private[:, :1], private[:, 1:]
        return state | {"inp.view": inp, "mvno.view": mvno}

    def post(self, state: State, role: str) -> State:
        if role != "controller":
            return state
        inp, mvno = state["inp.view"].copy(), state["mvno.view"].copy()
        self.run(state, rules.show_price, state["controller.moves"], self._price_scale, inp, mvno)
        return state | {"inp.view": inp, "mvno.view": mvno}

    def clear(self, state: State) -> State:
        rows, parties = shape = state["guarantees"].shape
        held, excess, payoffs = np.empty(shape), np.empty(rows), np.empty((rows, parties + 1))
        users = state["log_snr"], state["users"], self.network.first, self._log_bps, self.capacity
        moves = state["controller.moves"], state["inp.moves"], state["mvno.moves"]
        self.run(state, rules.settle, *users, *moves, state["guarantees"], held, excess, payoffs)
        return {
            **state,
            "held": held,
            "excess": excess,
            "inp.reward": payoffs[:, :1],
            "mvno.reward": payoffs[:, 1:-1],
            "controller.reward": payoffs[:, -1:],
        }

    def carry(self, state: State, rng: np.random.Generator) -> State:
        view = state["controller.view"].copy()
        outcome = state["controller.moves"], state["inp.moves"], state["excess"]
        self.run(state, rules.show_outcome, *outcome, self.capacity, self._price_scale, view)
        return state | {"controller.view": view}

    def measures(self, state: State) -> Measures:
        price = state["controller.moves"][:, 0]
        revenue = price[:, 0] * state["held"][:, 1:].sum(axis=1)
        welfare = state["inp.reward"][:, 0] + state["mvno.reward"].sum(axis=1)  # payments cancel
        return Measures(welfare, revenue, revenue, state["held"] / self.capacity, price)

    def report(self, state: State) -> dict[str, Any]:
        active, hertz = state["users"][0] > 0.0, self.scenario.subchannel_hz
        snr, owner = state["snr"][0, 0, active], self.network.owner[active]
        amounts = np.concatenate([self._split(state, party) for party in range(len(self.parties))])
        whole = round_subchannels(amounts, snr, owner, self.scenario.subchannels, hertz)
        utility, whole_utility = (np.vectorize(user_utility)(snr, held, hertz) for held in (amounts, whole))
        users = {
            "subchannels": amounts,
            "whole_subchannels": whole,
            "utility": utility,
            "whole_utility": whole_utility,
        }
        price, payoffs = (
            state["controller.moves"][0, 0, 0],
            [*state["inp.reward"][0], *state["mvno.reward"][0]],
        )
        inp, *operators = (
            {name: values[owner == party].sum() for name, values in users.items()}
            | {
                "payoff": payoff,
                "users": records({name: values[owner == party] for name, values in users.items()}),
            }
            for party, payoff in enumerate(payoffs)
        )
        for operator in operators:
            operator["payment"] = price * operator["subchannels"]
        orders = {"supply": state["inp.moves"][0].sum(), "demand": state["mvno.moves"][0].sum()}
        return {"price": price, **orders, "inp": inp, "operators": operators}

    def _split(self, state: State, party: int) -> Array:
        """Return the subchannels of each of a party's users."""
        held, (low, high) = state["held"][0, party], self.network.first[party : party + 2]
        log_price = rules.log_shadow_price(state["log_snr"], state["users"], 0, low, high, max(held, 1e-20))
        log_snr = self.network.active(state, party, state["log_snr"][0])
        spent = np.array([log_rate_demand(value + log_price)[0] for value in log_snr])
        return held * spent / spent.sum()
