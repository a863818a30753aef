"""Changed markets for the tests, and their registration for one test at a time."""

from contextlib import contextmanager
from typing import ClassVar
from unittest import mock

import gymnasium
import numpy as np
import pettingzoo

import wnv_baselines
import wnv_env
from wnv_env import markets


@contextmanager
def registering():
    """Yield `register(market, baselines=None)`, whose effects end with the block."""

    def register(market, baselines=None):
        wnv_env.register_market(market)
        if baselines:
            wnv_baselines.register_baselines(market.name, baselines)

    with (
        mock.patch.dict(wnv_env.tasks.registry._MARKETS),
        mock.patch.dict(wnv_baselines.registry._BASELINES),
        mock.patch.dict(gymnasium.registry),
        mock.patch.object(pettingzoo, "register", create=True),
    ):
        yield register


def paid(state, extra, role="mvno"):
    return state | {f"{role}.reward": state[f"{role}.reward"] + extra}


class Sla(markets.KellyMarket):
    name = "sla"

    def clear(self, state):
        state = super().clear(state)
        return paid(state, 0.5 * np.tanh(8 * state["shares"][:, :, 0]))


class Cliff(markets.KellyMarket):
    name = "cliff"

    def clear(self, state):
        state = super().clear(state)
        return paid(state, 1.0 * (state["shares"][:, :, 0] >= 0.3))


class Habit(markets.KellyMarket):
    """Changing a bid costs something, so a round depends on the last."""

    name = "habit"

    def draw(self, state, rng):
        return super().draw(state, rng) | {"old_bids": np.zeros((len(state["round"]), len(self.parties)))}

    def clear(self, state):
        return paid(super().clear(state), -((state["mvno.moves"][:, :, 0] - state["old_bids"]) ** 2))

    def carry(self, state, rng):
        return super().carry(state, rng) | {"old_bids": state["mvno.moves"][:, :, 0]}


class Energy(markets.StackelbergMarket):
    name = "energy"

    def clear(self, state):
        state = super().clear(state)
        return paid(state, -0.03 * state["delivered"] ** 2)


class Taxed(markets.TrilevelMarket):
    name = "taxed"

    def clear(self, state):
        state = super().clear(state)
        markup = state["mvno.moves"][:, :, 0] / state["inp.moves"][:, :, 0]
        return paid(state, -0.2 * np.abs(state["mvno.reward"]) * np.tanh(np.log(markup) ** 2))


class Subsidy(markets.ExchangeMarket):
    name = "subsidy"

    def clear(self, state):
        state = super().clear(state)
        return paid(state, -0.01 * state["held"][:, 1:] ** 2)


class FirstPrice(markets.AuctionMarket):
    name = "first_price"

    def clear(self, state):
        state = super().clear(state)
        won, worth = (
            state["awards"][:, :, getattr(markets.auction.rules.AWARD, key)] for key in ("channels", "worth")
        )
        return state | {"mvno.reward": worth - won * state["bids"][:, :, 1]}


class Costly(markets.QueuesMarket):
    name = "costly"

    def clear(self, state):
        state = super().clear(state)
        return paid(state, -0.5 * state["shares"])


class Watchful(markets.QueuesMarket):
    """The same game, with one more feature."""

    name = "watchful"
    extra_features: ClassVar = {"mvno": ["lost_mbit"]}

    def lost_mbit(self, state):
        return state["lost_bits"] / 1e6
