"""The prices against which a frame shows those that were played."""

from collections.abc import Callable
from functools import cached_property
from pkgutil import resolve_name
from typing import TypeAlias

from wnv_env.engine.rounds import OPPONENTS, Player, Round
from wnv_env.game.market import Market
from wnv_env.numerics.arrays import Array, State

Equilibrium: TypeAlias = Callable[[State], Array]
"""Gives prices of shape `(rows, len(market.price_names))` for the state in which a round opens."""


class ReferencePrices:
    """An `Equilibrium`: the prices at which a round would have cleared had every role played `reference`."""

    def __init__(self, market: Market) -> None:
        self.market = market

    @cached_property
    def _players(self) -> dict[str, Player]:
        # Its own: sharing the opponents' would change their solvers' warm starts, and so the results.
        return resolve_name(OPPONENTS)(self.market, "reference")

    def __call__(self, state: State) -> Array:
        return self.market.measures(Round.play(self.market, state, self._players).cleared).prices
