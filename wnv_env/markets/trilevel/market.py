"""The `trilevel` market: its roles, and the order in which its rules apply."""

import math
from dataclasses import replace
from pathlib import Path
from typing import Any, ClassVar

import numpy as np

from wnv_env.game.features import feature_names
from wnv_env.game.market import Figures, Market, Measures
from wnv_env.game.roles import Move, Role, power_of_two_above
from wnv_env.game.state_keys import Key
from wnv_env.markets.trilevel import rules, signals
from wnv_env.markets.trilevel.figures import DELIVERED, TOTALS, deliver, sum_up
from wnv_env.markets.trilevel.ranking import rank_users
from wnv_env.markets.trilevel.rules import LINK, MOVE, ORDER, Cell
from wnv_env.markets.trilevel.scenario import TrilevelScenario
from wnv_env.numerics.arrays import Array, State, records, take
from wnv_env.radio import Network
from wnv_env.scenario import Draw


class TrilevelMarket(Market):
    """The InP posts wholesale prices, the MVNOs post resale prices, and users buy what suits them."""

    name = "trilevel"
    price_label = "price (utility a subchannel)"
    scenario_type = TrilevelScenario
    presets = Path(__file__).with_name("scenarios")
    seats: ClassVar = {"inp": "paper", "mvno": "paper"}
    is_memoryless = True
    state_keys: ClassVar = {
        "service": Key("mvnos, 3", "utility, 1, 1", "what each MVNO sells: the columns of `rules.SERVICE`"),
        "links": Key(
            "slots, 3", "1, 1, users", "each MVNO's users, strongest first and idle last: `rules.LINK`"
        ),
        "fines": Key("", "utility", "the InP's fine for each unit of the overload's logarithm"),
        "orders": Key(
            "mvnos, 5", "subchannels, shares of power, then utility", "the columns of `rules.ORDER`"
        ),
    }
    scenario: TrilevelScenario

    def __init__(self, scenario: TrilevelScenario) -> None:
        super().__init__(scenario)
        self.capacity = float(scenario.subchannels)
        self.share_w = scenario.tx_power_w / self.capacity
        self.network = Network(scenario, scenario.snr_per_gain(scenario.subchannel_hz) / self.capacity)
        self._constants = self.network.first, self.share_w, self.capacity, float(scenario.inp.revenue_weight)
        keys = ("max_utility", "required_rate_bps", "loss_fraction", "revenue_weight")
        self._draws = [Draw([getattr(operator, key) for operator in scenario.operators]) for key in keys]
        top, rate_bps, loss, weight = self._draws
        # The first nat-subchannel is worth this to a user. An MVNO may pay up to 1/λ times what its users do.
        worth = top.high * self._satiation(rate_bps.low, loss.low)
        self._price_scale = power_of_two_above(worth.max()) / 2.0
        self.min_price = 1e-6 * power_of_two_above(worth.min())
        self.max_price = 32.0 * power_of_two_above((worth / weight.low).max())
        prices = [
            Move(name, self.min_price / unit, self.max_price / unit, self._price_scale * signals.KNEE / unit)
            for name, unit in zip(MOVE._fields, (1.0, self.share_w), strict=True)
        ]
        self.parties = [f"mvno_{index}" for index in range(len(scenario.operators))]
        self.price_names = [f"{who} subchannel price" for who in ("inp_0", *self.parties)]
        # A wholesale watt price near the MVNOs' ceiling would let the InP forbid their markup.
        subchannel, watt = prices
        wholesale = [subchannel, replace(watt, high=watt.high / 16.0)]
        self.add_stage(Role("inp", 1, wholesale, feature_names(signals.INP, signals.DEMANDS, self.parties)))
        self.add_stage(Role("mvno", len(self.parties), prices, signals.MVNO._fields + signals.DEMAND._fields))

    def _satiation(self, required_rate_bps: Array, loss_fraction: Array) -> Array:
        return -np.log2(loss_fraction) / required_rate_bps * self.scenario.subchannel_hz

    def draw(self, state: State, rng: np.random.Generator) -> State:
        top, rate_bps, loss, weight = (draw(len(state["round"]), rng) for draw in self._draws)
        return state | {"service": np.stack([top, self._satiation(rate_bps, loss), weight], axis=2)}

    def cell(self, state: State) -> Cell:
        """Return the users and their services in `state`, in the form that kernels take."""
        return Cell(state["links"], state["service"], state["fines"], *self._constants)

    def refresh(self, state: State) -> State:
        snr, users = state["snr"], state["users"]
        mvno, inp = state["mvno.view"].copy(), state["inp.view"].copy()
        links, fines = np.zeros((*users.shape, len(LINK))), np.empty(len(users))
        state = state | {"links": links, "fines": fines, "mvno.view": mvno, "inp.view": inp}
        cell = self.cell(state)
        self.run(state, rank_users, snr, np.log(snr), users, cell)
        self.run(state, signals.show_demand, cell, self._price_scale, mvno, inp)
        return state

    def post(self, state: State, role: str) -> State:
        if role == "mvno":
            return state
        view = state["mvno.view"].copy()
        self.run(state, signals.show_prices, state["inp.moves"], self.share_w, self._price_scale, view)
        return state | {"mvno.view": view}

    def _settle(self, state: State, mvno_moves: Array) -> State:
        rows, mvnos, _ = mvno_moves.shape
        orders, payoffs, inp_payoff = (
            np.empty((rows, mvnos, len(ORDER))),
            np.empty((rows, mvnos)),
            np.empty((rows, 1)),
        )
        self.run(
            state, rules.settle, self.cell(state), state["inp.moves"], mvno_moves, orders, payoffs, inp_payoff
        )
        return {"orders": orders, "mvno.reward": payoffs, "inp.reward": inp_payoff}

    def clear(self, state: State) -> State:
        return state | self._settle(state, state["mvno.moves"])

    def payoffs_alone(self, state: State, role: str, moves: Array) -> Array:
        """No MVNO's payoff depends on another's prices, so all may change at once."""
        return self._settle(state, moves)["mvno.reward"]

    def carry(self, state: State, rng: np.random.Generator) -> State:
        view = state["inp.view"].copy()
        self.run(state, signals.show_outcome, state["orders"], self.capacity, state["mvno.view"], view)
        return state | {"inp.view": view}

    def _sum_up(self, state: State) -> tuple[Array, Array]:
        rows, mvnos, _ = state["orders"].shape
        totals, delivered = np.empty((len(TOTALS), rows)), np.empty((len(DELIVERED), rows, mvnos))
        self.run(state, sum_up, self.cell(state), state["mvno.moves"], state["orders"], totals, delivered)
        return totals, delivered

    def measures(self, state: State) -> Measures:
        totals, delivered = self._sum_up(state)
        prices = np.concatenate([state["inp.moves"], state["mvno.moves"]], axis=1)[
            :, :, MOVE.subchannel_price
        ]
        holdings = delivered[DELIVERED.subchannels] / self.capacity
        return Measures(
            totals[TOTALS.welfare], totals[TOTALS.revenue], totals[TOTALS.turnover], holdings, prices
        )

    def figures(self, state: State) -> Figures:
        (totals, delivered), orders = self._sum_up(state), state["orders"]
        wholesale, resale = state["inp.moves"], state["mvno.moves"]
        inp = {
            "subchannel_price": wholesale[:, :, MOVE.subchannel_price],
            "watt_price": wholesale[:, :, MOVE.watt_price],
            "payoff": state["inp.reward"],
        }
        mvnos = {
            "subchannel_price": resale[:, :, MOVE.subchannel_price],
            "watt_price": resale[:, :, MOVE.watt_price],
            **self._by_name(delivered),
            "sales": orders[:, :, ORDER.sales],
            "payment": orders[:, :, ORDER.payment],
            "payoff": state["mvno.reward"],
        }
        market = {"mean_user_utility": totals[TOTALS.mean_user_utility], "overload": totals[TOTALS.overload]}
        return Figures(market, {"inp": inp, "mvno": mvnos})

    def user_figures(self, state: State) -> dict[str, Array]:
        users = state["users"]
        delivered = np.empty((len(DELIVERED), *users.shape))
        self.run(
            state, deliver, self.cell(state), state["snr"], state["mvno.moves"], state["orders"], delivered
        )
        return {"count": users.astype(np.int64)} | self._by_name(delivered * (users > 0.0))

    def _by_name(self, delivered: Array) -> dict[str, Array]:
        named = dict(zip(DELIVERED._fields, delivered, strict=True))
        named["rate_bps"] = named.pop("rate") * (self.scenario.subchannel_hz / math.log(2.0))
        return named

    def report(self, state: State) -> dict[str, Any]:
        state = take(state, np.array([0]))
        (market, agents), users = self.figures(state), self.user_figures(state)
        (inp,), operators = (
            records({name: values[0] for name, values in agents[role].items()}) for role in ("inp", "mvno")
        )
        for index, operator in enumerate(operators):
            own = {name: self.network.active(state, index, values[0]) for name, values in users.items()}
            operator["users"] = records(own)
        return {name: values[0] for name, values in market.items()} | {"inp": inp, "operators": operators}
