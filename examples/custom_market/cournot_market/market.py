"""The rules: MVNOs lease shares of a band, at a price that rises with the total leased."""

from pathlib import Path
from typing import Annotated, Any, ClassVar

import numpy as np
from pydantic import Field

from wnv_env import Figures, Key, Market, Measures, Move, Role, Scenario, State, Users
from wnv_env.radio import Network


class CournotScenario(Scenario):
    """The keys of this market, beside those that every scenario has."""

    market: str = "cournot"
    bandwidth_hz: Annotated[float, Field(ge=1.0, le=1e12)] = 10e6
    full_price: Annotated[float, Field(ge=1e-3, le=1e3)] = 12.0  # when the whole band is leased
    operators: Annotated[list[Users], Field(min_length=1, max_length=100)]

    def parties(self) -> list[Users]:
        return self.operators


class CournotMarket(Market):
    """Each MVNO leases up to an even share, and earns `(value − price) · share`.

    Its private value is its users' mean spectral efficiency, in bit/s/Hz.
    """

    name = "cournot"
    scenario_type = CournotScenario
    presets = Path(__file__).with_name("scenarios")
    seats: ClassVar = {"mvno": "paper"}
    price_label = "price (bit/s/Hz)"
    is_memoryless = True
    features: ClassVar = ["value", "last_rivals"]
    state_keys: ClassVar = {
        "values": Key("mvnos", "bit/s/Hz", "the mean spectral efficiency of its users"),
        "shares": Key("mvnos", "share of the band", "what it leased"),
        "price": Key("1", "bit/s/Hz", "the price of a share"),
    }
    scenario: CournotScenario

    def __init__(self, scenario: CournotScenario) -> None:
        super().__init__(scenario)
        self.network = Network(scenario, scenario.snr_per_gain(scenario.bandwidth_hz))
        count = len(scenario.operators)
        self.max_share = 1.0 / count
        self.mvno = Role("mvno", count, [Move("share", 0.0, self.max_share)], self.features)
        self.add_stage(self.mvno)
        self.parties, self.price_names = self.mvno.agents, ["price"]

    def refresh(self, state: State) -> State:
        users, by_party = state["users"], self.network.by_party
        values = by_party(users * np.log2(1.0 + state["snr"][:, 0])) / by_party(users)
        return self.mvno.show(state | {"values": values}, "value", values / self.scenario.full_price)

    def clear(self, state: State) -> State:
        shares = state["mvno.moves"][:, :, 0]
        price = self.scenario.full_price * shares.sum(axis=1, keepdims=True)
        return state | {"shares": shares, "price": price, "mvno.reward": (state["values"] - price) * shares}

    def carry(self, state: State, rng: np.random.Generator) -> State:
        shares = state["shares"]
        return self.mvno.show(state, "last_rivals", shares.sum(axis=1, keepdims=True) - shares)

    def measures(self, state: State) -> Measures:
        shares, price = state["shares"], state["price"]
        welfare, revenue = (state["values"] * shares).sum(axis=1), (price * shares).sum(axis=1)
        return Measures(welfare, revenue, turnover=revenue, holdings=shares, prices=price)

    def figures(self, state: State) -> Figures:
        shares, price = state["shares"], state["price"]
        mvno = {"value": state["values"], "payment": price * shares}
        return Figures({"price": price[:, 0]}, {"mvno": mvno})

    def report(self, state: State) -> dict[str, Any]:
        return {"price": state["price"][0, 0], "values": state["values"][0], "shares": state["shares"][0]}
