"""The `exchange` market: its roles, its state, and the order in which its rules apply."""

import math
from pathlib import Path
from typing import Any, ClassVar

import numpy as np

from wnv_env.game.market import Figures, Market, Measures
from wnv_env.game.reports import party_reports, user_reports
from wnv_env.game.roles import Move, Role, power_of_two_above
from wnv_env.game.state_keys import Key
from wnv_env.markets.exchange import rules, signals, utility
from wnv_env.markets.exchange.rounding import round_subchannels
from wnv_env.markets.exchange.scenario import ExchangeScenario
from wnv_env.markets.exchange.signals import show_needs
from wnv_env.markets.exchange.utility import SPLIT, Cell, line_up, user_utility
from wnv_env.numerics.arrays import Array, State, plain, take
from wnv_env.numerics.compiling import bare_kernel
from wnv_env.radio import Network


@bare_kernel
def _refresh(
    start: int, stop: int, users: Array, first: Array, cell: Cell, scale: float, inp: Array, mvnos: Array
) -> None:
    """Run two kernels for the cost of one call from Python."""
    log_snr, bounds, _, _ = cell
    line_up(start, stop, users, first, log_snr, bounds)
    show_needs(start, stop, cell, scale, inp, mvnos)


class ExchangeMarket(Market):
    """A controller posts a price; then the InP offers subchannels and the MVNOs ask for them, all at once."""

    name = "exchange"
    scenario_type = ExchangeScenario
    presets = Path(__file__).with_name("scenarios")
    seats: ClassVar = {"controller": "paper", "inp": "paper", "mvno": "paper"}
    price_label = "price (utility a subchannel)"
    is_memoryless = True
    state_keys: ClassVar = {
        "guarantees": Key("parties", "subchannels", "zeros, as the rationing here guarantees nothing"),
        "log_snr": Key("slots", "log of a power ratio", "`ln G` of each active user, with no gaps"),
        "bounds": Key(
            "fences", "place in `log_snr`", "where each party's users begin, and the last one's end"
        ),
        "held": Key("parties", "subchannels", "what the InP keeps, and what each MVNO got"),
        "excess": Key("", "subchannels", "demand less supply"),
    }
    scenario: ExchangeScenario

    def __init__(self, scenario: ExchangeScenario) -> None:
        super().__init__(scenario)
        self.network = Network(scenario, scenario.snr_per_gain(scenario.subchannel_hz))
        self.capacity = float(scenario.subchannels)
        self._log_bps = math.log(scenario.subchannel_hz / math.log(2.0))
        count = len(scenario.operators)
        self.parties = ["inp_0", *(f"mvno_{index}" for index in range(count))]
        self.price_names = ["price"]
        self.axes = {"fences": len(self.parties) + 1}
        # No user spends more than 1, so the equilibrium price is below the users per subchannel.
        ceiling = power_of_two_above(sum(scenario.users_to_scale()) / self.capacity)
        self.price_scale = ceiling / 3.0
        price = Move("price", 0.0, max(2.0 * ceiling, scenario.tatonnement_start), ceiling / 16.0)
        supply = Move("supply", 0.0, self.capacity)
        demand = Move("demand", 0.0, self.capacity, self.capacity / (count + 1) / 4.0)
        self.add_stage(Role("controller", 1, [price], signals.CONTROLLER))
        self.add_stage(
            Role("inp", 1, [supply], signals.TRADER), Role("mvno", count, [demand], signals.TRADER)
        )

    def cell(self, state: State) -> Cell:
        """Return the users, as `refresh` left them."""
        return Cell(state["log_snr"], state["bounds"], self._log_bps, self.capacity)

    def wanted(self, state: State, prices: Array) -> Array:
        """Return the subchannels that each party's users want at `prices`, up to the capacity."""
        amounts = np.empty((len(prices), len(self.parties)))
        self.run(state, utility.wanted, plain(self.cell(state)), prices, amounts)
        return amounts

    def payoffs(self, state: State, held: Array) -> Array:
        """Return the parties' payoffs at the posted price, if they hold `held` subchannels."""
        payoffs = np.empty(held.shape)
        self.run(state, rules.pay, plain(self.cell(state)), 0, state["controller.moves"], held, payoffs)
        return payoffs

    def draw(self, state: State, rng: np.random.Generator) -> State:
        return state | {"guarantees": np.zeros((len(state["round"]), len(self.parties)))}

    def refresh(self, state: State) -> State:
        inp, mvno = state["inp.view"].copy(), state["mvno.view"].copy()
        log_snr, bounds = np.log(state["snr"][:, 0]), np.empty((len(inp), len(self.parties) + 1), np.int64)
        state = {**state, "log_snr": log_snr, "bounds": bounds, "inp.view": inp, "mvno.view": mvno}
        cell = plain(self.cell(state))
        self.run(state, _refresh, state["users"], self.network.first, cell, self.price_scale, inp, mvno)
        return state

    def post(self, state: State, role: str) -> State:
        if role != "controller":
            return state
        inp, mvno = state["inp.view"].copy(), state["mvno.view"].copy()
        self.run(state, signals.show_price, state["controller.moves"], self.price_scale, inp, mvno)
        return state | {"inp.view": inp, "mvno.view": mvno}

    def clear(self, state: State) -> State:
        shape = state["guarantees"].shape
        held, excess, payoffs, score = (
            np.empty(shape),
            np.empty(shape[0]),
            np.empty(shape),
            np.empty((shape[0], 1)),
        )
        self.run(state, rules.trade, *self._cell_and_orders(state), held, excess, payoffs, score)
        return {
            **state,
            "held": held,
            "excess": excess,
            "inp.reward": payoffs[:, :1],
            "mvno.reward": payoffs[:, 1:],
            "controller.reward": score,
        }

    def payoffs_alone(self, state: State, role: str, moves: Array) -> Array:
        party, payoffs = int(role == "mvno"), np.empty(moves.shape[:2])
        self.run(state, rules.trade_alone, *self._cell_and_orders(state), party, moves, payoffs)
        return payoffs

    def carry(self, state: State, rng: np.random.Generator) -> State:
        view = state["controller.view"].copy()
        outcome = state["controller.moves"], state["inp.moves"], state["excess"]
        self.run(state, signals.show_outcome, *outcome, self.capacity, self.price_scale, view)
        return state | {"controller.view": view}

    def measures(self, state: State) -> Measures:
        price = state["controller.moves"][:, 0]
        revenue = price[:, 0] * np.add.reduce(state["held"][:, 1:], axis=1)
        welfare = state["inp.reward"][:, 0] + np.add.reduce(state["mvno.reward"], axis=1)  # payments cancel
        return Measures(welfare, revenue, revenue, state["held"] / self.capacity, price)

    def figures(self, state: State) -> Figures:
        price, held = state["controller.moves"][:, 0], state["held"]
        utilities = np.empty(held.shape)  # the payoffs at a price of 0
        self.run(state, rules.pay, plain(self.cell(state)), 0, np.zeros((len(held), 1, 1)), held, utilities)
        inp = {"subchannels": held[:, :1], "utility": utilities[:, :1], "payoff": state["inp.reward"]}
        mvno = {"subchannels": held[:, 1:], "utility": utilities[:, 1:], "payoff": state["mvno.reward"]}
        rates_bps = self.network.by_party(self._split(state)[:, :, SPLIT.rate_bps])
        inp["rate_bps"] = rates_bps[:, :1]
        mvno |= {"rate_bps": rates_bps[:, 1:], "payment": price * mvno["subchannels"]}
        supply, demand = state["inp.moves"][:, 0, 0], np.add.reduce(state["mvno.moves"][:, :, 0], axis=1)
        return Figures(
            {"price": price[:, 0], "supply": supply, "demand": demand},
            {"controller": {"payoff": state["controller.reward"]}, "inp": inp, "mvno": mvno},
        )

    def user_figures(self, state: State) -> dict[str, Array]:
        split, snr, hertz = self._split(state), state["snr"][:, 0], self.scenario.subchannel_hz
        amounts, whole = split[:, :, SPLIT.subchannels], np.zeros(snr.shape, int)
        for row, active in enumerate(state["users"] > 0.0):
            users = amounts[row, active], snr[row, active], self.network.owner[active]
            whole[row, active] = round_subchannels(*users, self.scenario.subchannels, hertz)
        return {
            "subchannels": amounts,
            "whole_subchannels": whole,
            "utility": split[:, :, SPLIT.utility],
            "whole_utility": np.vectorize(user_utility)(snr, whole.astype(float), hertz),
            "rate_bps": split[:, :, SPLIT.rate_bps],
        }

    def report(self, state: State) -> dict[str, Any]:
        state = take(state, np.array([0]))  # rounding is slow
        (market, agents), users = self.figures(state), self.user_figures(state)
        sums = {name: np.add.reduceat(own, self.network.first[:-1], axis=1) for name, own in users.items()}
        listed = user_reports(self.network, state, users)
        inp, operators = (
            party_reports(
                {name: own[:, parties] for name, own in sums.items()} | agents[role], listed[parties]
            )
            for role, parties in (("inp", slice(1)), ("mvno", slice(1, None)))
        )
        return {name: values[0] for name, values in market.items()} | {"inp": inp[0], "operators": operators}

    def _cell_and_orders(self, state: State) -> tuple[Cell, rules.Orders]:
        moves = state["controller.moves"], state["inp.moves"], state["mvno.moves"]
        return plain(self.cell(state)), plain(rules.Orders(*moves, state["guarantees"]))

    def _split(self, state: State) -> Array:
        split, hertz = np.zeros((*state["users"].shape, len(SPLIT))), self.scenario.subchannel_hz
        self.run(
            state,
            utility.split_holdings,
            plain(self.cell(state)),
            state["users"],
            state["held"],
            hertz,
            split,
        )
        return split
