"""The prices against which a frame shows those that were played."""

from collections.abc import Callable
from functools import cached_property
from pkgutil import resolve_name
from typing import TypeAlias

from wnv_env.arrays import Array, State
from wnv_env.market import Market
from wnv_env.views.seats import _OPPONENTS, Rule

Equilibrium: TypeAlias = Callable[[State], Array]
"""Gives prices of shape `(rows, len(market.price_names))` for the state in which a round opens."""


class ReferencePrices:
    """An `Equilibrium`: the prices at which a round would have cleared had every role played `reference`."""

    def __init__(self, market: Market) -> None:
        self.market = market

    @cached_property
    def _rules(self) -> dict[str, Rule]:
        # Rules of its own: sharing the players' would change their solvers' warm starts, and so the results.
        return resolve_name(_OPPONENTS)(self.market, "reference")

    def __call__(self, state: State) -> Array:
        market = self.market
        for stage in market.stages:
            for role, actions in [(role, self._rules[role](state)) for role in stage]:
                state = market.act(state, role, actions)
        return market.measures(market.clear(state)).prices
