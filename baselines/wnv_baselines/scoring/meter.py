"""Scoring inside an environment, for its options `metrics` and `reward`. It sees only the moves played."""

import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np

from wnv_baselines.policies.players import RandomPlayer
from wnv_baselines.policies.telling_apart import opponent_marks
from wnv_baselines.registry import baselines_of
from wnv_baselines.scoring.episodes import EpisodeLog
from wnv_baselines.scoring.regret import Scored
from wnv_baselines.scoring.scores import ScoreWarning
from wnv_baselines.scoring.tally import Entry, Tally
from wnv_baselines.scoring.yardstick import Yardstick, least_turnover
from wnv_env import BatchEnv, Figures, State
from wnv_env.engine.rounds import Player, Round
from wnv_env.game.figures import Describer
from wnv_env.numerics.arrays import Array


class Meter:
    """What a batch calls as its episodes begin and its rounds clear.

    Args:
        scored: The agents that the caller plays.
        others: The players of everyone else.
        describes: Whether infos will be asked for.
        gives_rewards: Whether rewards are to come from regret.
    """

    def __init__(
        self,
        batch: BatchEnv,
        scored: Scored,
        others: Mapping[str, Player],
        describes: bool,
        gives_rewards: bool,
    ) -> None:
        self.market, self.gives_rewards, self._rows = batch.market, gives_rewards, batch.num_envs
        # Opponents that play a baseline have solved the round already.
        shared = next(filter(None, (getattr(player, "baselines", None) for player in others.values())), None)
        self.yardstick = Yardstick(shared or baselines_of(self.market))
        self.tally = Tally(self.yardstick, others, scored, describes)
        self._log = EpisodeLog(self.market, scored, opponent_marks(self.market, others, scored))
        self._latest: Entry | None = None
        self._is_under_way = self._has_warned = False
        self._scale: tuple[Any, Array] = None, np.empty(0)
        self._describer = Describer(self.market) if describes else None
        self._names = self._figure_names() if describes else {}

    @property
    def log(self) -> EpisodeLog:
        """The episodes that have finished."""
        self._log.notes, self._log.doubts = list(self.tally.regrets.notes.values()), self.yardstick.doubts()
        return self._log

    def begin(self, state: State, rng: np.random.Generator) -> None:
        """Take note of new episodes."""
        self._log.unfinished += self._rows * self._is_under_way
        self._latest, self._is_under_way = None, False
        self.yardstick.begin(state, rng)
        self.tally.begin()

    def record(self, played: Round, index: int, rounds: int) -> None:
        """Score round `index` of `rounds`."""
        self._latest = entry = self.tally.add(played, index, rounds)
        self._is_under_way = index + 1 < rounds
        if not self._is_under_way:
            self._log.add(self.tally.totals())
        if index == 0:
            self._warn(*self.yardstick.doubts())
        if self._describer is not None:
            self._figures = self._describe(entry.cleared, entry.measures, entry.figures)
            self._whole["turnover"] = entry.mark.measures.turnover
            for role, gains in entry.gains.items():
                self._figures[role]["regret"] = gains.strict

    def rewards(self, role: str) -> Array:
        """Return a role's rewards under `reward="regret"`, of shape `(rows, agents)`."""
        assert self._latest is not None
        cleared, gains, mark = self._latest.cleared, self._latest.gains, self._latest.mark
        turnover = self.yardstick.mean_turnover if self.tally.in_hindsight else mark.measures.turnover
        if self._scale[0] is not turnover:
            trades = turnover > least_turnover(mark.measures.welfare)
            if not trades.all():
                spans = "episodes" if self.tally.in_hindsight else "rounds"
                self._warn(
                    f"In some {spans} the market hardly trades, even under the reference. With no turnover "
                    "to divide by, their rewards are left unscaled."
                )
            self._scale = turnover, np.where(trades, turnover, 1.0)[:, None]
        if self.tally.in_hindsight:
            return (cleared[f"{role}.reward"] - mark.cleared[f"{role}.reward"]) / self._scale[1]
        return (0.0 - gains[role].strict) / self._scale[1]

    def info(self, role: str, row: int, agent: int, has_cleared: bool = True) -> dict[str, float]:
        """Return one agent's figures for the latest round, or zeros."""
        info = self._names[role].copy()
        if self._latest is None or not has_cleared:
            return info
        for name, values in self._whole.items():
            info[name] = float(values.item(row))
        for name, values in self._figures[role].items():
            info[name] = float(values.item(row, agent))
        return info

    def columns(self, role: str, agents: int | slice) -> dict[str, Array]:
        """Return the figures of `info` in fresh arrays, of shape `(rows,)` or `(rows, agents)`."""
        shape = self._rows, len(self.market.roles[role].agents)
        table = np.zeros((len(self._names[role]), *shape))
        if self._latest is not None:
            figures = {name: values[:, None] for name, values in self._whole.items()} | self._figures[role]
            for place, name in zip(table, self._names[role], strict=True):
                place[:] = figures.get(name, 0.0)
        return dict(zip(self._names[role], table[:, :, agents], strict=True))

    def _describe(
        self, cleared: State, measures: Any, figures: Figures | None = None
    ) -> dict[str, dict[str, Array]]:
        assert self._describer is not None
        figures = figures or self._describer.figures(cleared)
        self._whole = {"welfare": measures.welfare, "revenue": measures.revenue, **figures.market}
        return {role: self._describer.agents(role, cleared, measures, figures) for role in self.tally.scored}

    def _figure_names(self) -> dict[str, dict[str, float]]:
        """Play a round aside, since infos need all their keys before any round has cleared."""
        market = self.market
        players = {role: RandomPlayer(market, role) for role in market.roles}
        cleared = Round.play(market, market.start(1, np.random.default_rng(0)), players).cleared
        common = "payoff", "payment", "share", "regret", "turnover"
        described = self._describe(cleared, market.measures(cleared))
        return {role: dict.fromkeys([*common, *self._whole, *own], 0.0) for role, own in described.items()}

    def _warn(self, *messages: str) -> None:
        for message in () if self._has_warned else messages:
            self._has_warned = True
            warnings.warn(message, ScoreWarning, stacklevel=2)
