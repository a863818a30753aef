"""What an agent would earn with other actions, by the rules alone. Copies of a round play many at once."""

from collections.abc import Mapping

import numpy as np

from wnv_baselines.scoring.search import Payoffs
from wnv_env import Market, State
from wnv_env.engine.rounds import Player, Round
from wnv_env.numerics.arrays import Array, take

_CELLS_AT_ONCE = 200_000  # of the copies of a batch that answer many "what if"s in one pass


class Deviations:
    """The deviations in one stage, which begins in `state`. Later stages answer through `players`.

    Up to `most` points are played at once, and fewer in a large batch.
    """

    def __init__(
        self,
        market: Market,
        state: State,
        stage: int,
        players: Mapping[str, Player],
        most: int = _CELLS_AT_ONCE,
    ) -> None:
        self.market, self.state, self.stage, self.players = market, state, stage, players
        self.rows = len(state["round"])
        self._most = min(max(_CELLS_AT_ONCE // (self.rows * market.scenario.cells()), 1), most)
        self._copies = {1: state}

    def of(self, role: str, agent: int, actions: Mapping[str, Array]) -> Payoffs:
        """Return an agent's payoffs as a function of its action, if the others keep to `actions`."""

        def payoffs(points: Array) -> Array:
            parts = (points[first : first + self._most] for first in range(0, len(points), self._most))
            results = [self._play(role, agent, actions, part) for part in parts]
            return np.concatenate(results).reshape(len(points), self.rows)

        return payoffs

    def _play(self, role: str, agent: int, actions: Mapping[str, Array], points: Array) -> Array:
        count = len(points)
        if count not in self._copies:
            self._copies[count] = take(self.state, np.tile(np.arange(self.rows), count))
        movers = {name: np.concatenate([actions[name]] * count) for name in self.market.stages[self.stage]}
        copies = Round(self.market, (self._copies[count],) * (self.stage + 1), movers, {})
        return copies.payoff_if(role, agent, points.reshape(count * self.rows, -1), self.players)
