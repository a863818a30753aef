"""The `trilevel` market: its roles, and the order in which its rules apply."""

from dataclasses import replace
from pathlib import Path
from typing import Any, ClassVar

import numpy as np

from wnv_env.arrays import Array, State, records
from wnv_env.market import Market, Measures
from wnv_env.markets.trilevel import rules
from wnv_env.markets.trilevel.scenario import TrilevelScenario
from wnv_env.radio import Network
from wnv_env.roles import FEATURE_BOUND, Move, Role, log_features, power_of_two_above
from wnv_env.scenario import Draw


class TrilevelMarket(Market):
    """The InP posts wholesale prices, the MVNOs post resale prices, and users buy what suits them."""

    name = "trilevel"
    scenario_type = TrilevelScenario
    presets = Path(__file__).with_name("scenarios")
    seats: ClassVar = {"inp": "paper", "mvno": "paper"}
    is_memoryless = True
    scenario: TrilevelScenario

    def __init__(self, scenario: TrilevelScenario) -> None:
        super().__init__(scenario)
        self.capacity = float(scenario.subchannels)
        self.share_w = scenario.tx_power_w / self.capacity
        self.network = Network(scenario, scenario.snr_per_gain(scenario.subchannel_hz) / self.capacity)
        keys = ("max_utility", "required_rate_bps", "loss_fraction", "revenue_weight")
        self._draws = [Draw([getattr(operator, key) for operator in scenario.operators]) for key in keys]
        top, rate_bps, loss, weight = self._draws
        # The first nat-subchannel is worth this to a user. An MVNO may pay up to 1/λ times what its users do.
        worth = top.high * self._satiation(rate_bps.low, loss.low)
        self._price_scale = power_of_two_above(worth.max()) / 2.0
        self.min_price = 1e-6 * power_of_two_above(worth.min())
        self.max_price = 32.0 * power_of_two_above((worth / weight.low).max())
        prices = [
            Move(name, self.min_price / unit, self.max_price / unit, self._price_scale / 64.0 / unit)
            for name, unit in (("subchannel_price", 1.0), ("watt_price", self.share_w))
        ]
        self.parties = [f"mvno_{index}" for index in range(len(scenario.operators))]
        self.price_names = [f"{who} subchannel price" for who in ("inp_0", *self.parties)]
        demand = [f"{feature}.{party}" for party in self.parties for feature in rules.DEMAND_FEATURES]
        # A wholesale watt price near the MVNOs' ceiling would let the InP forbid their markup.
        wholesale = [prices[0], replace(prices[1], high=prices[1].high / 16.0)]
        self.add_stage(Role("inp", 1, wholesale, [*rules.LAST_FEATURES, *demand]))
        self.add_stage(
            Role("mvno", len(self.parties), prices, [*rules.PRICE_FEATURES, *rules.DEMAND_FEATURES])
        )

    def _satiation(self, required_rate_bps: Array, loss_fraction: Array) -> Array:
        return -np.log2(loss_fraction) / required_rate_bps * self.scenario.subchannel_hz

    def draw(self, state: State, rng: np.random.Generator) -> State:
        top, rate_bps, loss, weight = (draw(len(state["round"]), rng) for draw in self._draws)
        return state | {"service": np.stack([top, self._satiation(rate_bps, loss), weight], axis=2)}

    def refresh(self, state: State) -> State:
        network, users, snr = self.network, state["users"], state["snr"][:, 0]
        log_snr = np.log(snr)
        # Within each MVNO the strongest users come first and idle slots last. Log SNRs lie within ±35.
        ranks = np.argsort(
            network.owner * 200.0 + np.where(users > 0.0, -log_snr, 99.0), axis=1, kind="stable"
        )
        links = np.stack([log_snr, 1.0 / snr, users], axis=2)[np.arange(len(snr))[:, None], ranks]
        top, satiation, weight = state["service"].transpose(2, 0, 1)
        counts = network.by_party(users)
        mean = network.by_party(users * log_snr) / counts
        spread = np.sqrt(network.by_party(users * (log_snr - mean[:, network.owner]) ** 2) / counts)
        worst = np.minimum.reduceat(np.where(users > 0.0, log_snr, np.inf), network.first[:-1], axis=1)
        best = links[:, network.first[:-1], rules.LOG_SNR]
        load, worth = (
            log_features(counts / satiation / self.capacity),
            log_features(top * satiation / self._price_scale),
        )
        summary = np.stack([load, worth, weight, mean / 4.0, spread / 2.0, best / 4.0, worst / 4.0], axis=2)
        mvno, inp = state["mvno.view"].copy(), state["inp.view"].copy()
        mvno[:, :, 3:] = np.clip(summary, -FEATURE_BOUND, FEATURE_BOUND)
        inp[:, 0, 1 + len(rules.LAST_FEATURES) :] = mvno[:, :, 3:].reshape(len(snr), -1)
        fines = (counts * top).sum(axis=1) / weight.min(axis=1)
        return state | {"links": links, "fines": fines, "mvno.view": mvno, "inp.view": inp}

    def post(self, state: State, role: str) -> State:
        if role == "mvno":
            return state
        view = state["mvno.view"].copy()
        self.run(state, rules.show_prices, state["inp.moves"], self.share_w, self._price_scale, view)
        return state | {"mvno.view": view}

    def clear(self, state: State) -> State:
        shape = state["service"].shape[:2]
        orders, payoffs, inp_payoff = np.empty((*shape, 4)), np.empty(shape), np.empty((shape[0], 1))
        users = state["links"], state["service"], self.network.first, state["fines"]
        terms = self.share_w, self.capacity, self.scenario.inp.revenue_weight
        prices = state["inp.moves"], state["mvno.moves"]
        self.run(state, rules.settle, *users, *prices, *terms, orders, payoffs, inp_payoff)
        return state | {"orders": orders, "mvno.reward": payoffs, "inp.reward": inp_payoff}

    def carry(self, state: State, rng: np.random.Generator) -> State:
        view = state["inp.view"].copy()
        self.run(state, rules.show_outcome, state["orders"], self.capacity, state["mvno.view"], view)
        return state | {"inp.view": view}

    def _overload(self, state: State) -> Array:
        return np.maximum(state["orders"][:, :, :2].sum(axis=1).max(axis=1) / self.capacity, 1.0)

    def _payments(self, state: State) -> Array:
        return (state["orders"][:, :, :2] * state["inp.moves"] * (1.0, self.share_w)).sum(axis=2)

    def _deliveries(self, state: State, links: Array) -> Array:
        """Return the subchannels, power shares and utility that one user of each slot of `links` receives."""
        deliveries = np.empty(links.shape)
        users = links, state["service"], self.network.owner
        self.run(
            state, rules.deliver, *users, state["mvno.moves"], self.share_w, self._overload(state), deliveries
        )
        return deliveries

    def measures(self, state: State) -> Measures:
        orders, links = state["orders"], state["links"]
        welfare = (self._deliveries(state, links)[:, :, rules.UTILITY] * links[:, :, rules.COUNT]).sum(axis=1)
        revenue = self._payments(state).sum(axis=1)
        holdings = orders[:, :, rules.SUBCHANNELS] / (self.capacity * self._overload(state)[:, None])
        prices = np.concatenate([state["inp.moves"][:, :, 0], state["mvno.moves"][:, :, 0]], axis=1)
        return Measures(
            welfare, revenue, revenue + orders[:, :, rules.SPENDING].sum(axis=1), holdings, prices
        )

    def report(self, state: State) -> dict[str, Any]:
        snr, counts = state["snr"][:, 0], state["users"]
        subchannels, power, utility = self._deliveries(
            state, np.stack([np.log(snr), 1.0 / snr, counts], axis=2)
        )[0].T
        columns = {"subchannels": subchannels, "power_w": power * self.share_w, "utility": utility}
        operators = []
        for index, prices in enumerate(state["mvno.moves"][0]):
            count = self.network.active(state, index, counts[0]).astype(int)
            users = {name: self.network.active(state, index, values) for name, values in columns.items()}
            operators.append(
                {"subchannel_price": prices[0], "watt_price": prices[1]}
                | {name: count @ values for name, values in users.items()}
                | {
                    "sales": state["orders"][0, index, rules.SPENDING],
                    "payment": self._payments(state)[0, index],
                }
                | {"payoff": state["mvno.reward"][0, index], "users": records({"count": count} | users)}
            )
        subchannel_price, watt_price = state["inp.moves"][0, 0]
        return {
            "mean_user_utility": utility @ counts[0] / counts[0].sum(),
            "overload": self._overload(state)[0],
            "inp": {
                "subchannel_price": subchannel_price,
                "watt_price": watt_price,
                "payoff": state["inp.reward"][0, 0],
            },
            "operators": operators,
        }
