"""Add up the rounds that were played into each episode's totals. All scoring goes through here."""

from collections.abc import Mapping
from functools import partial
from typing import NamedTuple, TypeAlias

import numpy as np

from wnv_baselines.scoring.regret import Gains, Regrets, Scored, hindsight_regrets
from wnv_baselines.scoring.yardstick import Mark, Yardstick
from wnv_env import Figures, Measures, State
from wnv_env.engine.rounds import Player, Round
from wnv_env.game.figures import Describer
from wnv_env.numerics.arrays import Array

Totals: TypeAlias = dict[str, Array]
"""Sums over the rounds of each episode, of shape `(episodes,)`, or `(episodes, agents)` under `ROLE.name`.

`ROLE.delays` has a third axis, the rounds waited.
"""

_CELLS_HELD = 20_000  # rounds are summed in bulk, as that is much quicker for a small batch


class Entry(NamedTuple):
    """One round, as it was played and under the reference."""

    cleared: State
    measures: Measures
    gains: dict[str, Gains]
    mark: Mark
    is_settled: bool
    figures: Figures | None
    sum_rate_bps: Array | None


def jain_fairness(holdings: Array) -> Array:
    """Return Jain's index over the last axis: 1 when all hold the same, nothing included."""
    squares = (holdings**2).sum(axis=-1) * holdings.shape[-1]
    return np.where(squares > 0.0, holdings.sum(axis=-1) ** 2 / np.maximum(squares, 1e-300), 1.0)


def round_totals(measures: Measures) -> dict[str, Array]:
    """Return the figures that every market has for a round."""
    return {
        "welfare": measures.welfare,
        "revenue": measures.revenue,
        "turnover": measures.turnover,
        "fairness": jain_fairness(measures.holdings),
        "utilisation": measures.holdings.sum(axis=-1),
    }


class Tally:
    """Scores some agents in the episodes of one batch. `players` are those who can be asked "what if".

    It takes rates and delays only if it `describes`, since they cost more than a reward does.
    """

    def __init__(
        self, yardstick: Yardstick, players: Mapping[str, Player], scored: Scored, describes: bool = True
    ) -> None:
        self.yardstick, self.market, self.scored = yardstick, yardstick.market, scored
        self.in_hindsight = yardstick.baselines.in_hindsight
        self.regrets = Regrets(yardstick.baselines, players, scored)
        self._describer, self._describes = Describer(self.market), describes
        self._has_rates = describes
        self._cells = self.market.scenario.cells()
        self.begin()

    def begin(self) -> None:
        """Forget the episodes so far."""
        self._held: list[Entry] = []
        self._episode: list[State] = []
        self._totals: Totals = {}

    def add(self, played: Round, index: int, rounds: int) -> Entry:
        """Score round `index` of `rounds`."""
        cleared, opening, yardstick = played.cleared, played.states[0], self.yardstick
        mark = yardstick.at(index, opening)
        if not self.in_hindsight:
            gains = self.regrets(played, index, partial(yardstick.in_same_state, index, opening))
        elif index + 1 < rounds:
            self._episode.append(cleared)
            nothing = {role: np.zeros(cleared[f"{role}.reward"].shape) for role in self.scored}
            gains = {role: Gains(zeros, zeros) for role, zeros in nothing.items()}
        else:
            gains = hindsight_regrets(yardstick.baselines, [*self._episode, cleared], self.scored)
        is_settled = self.in_hindsight or index >= rounds // 2
        figures = self._describer.figures(cleared) if self._has_rates else None
        rate_bps = None if figures is None else self._describer.sum_rate_bps(figures)
        self._has_rates = rate_bps is not None
        entry = Entry(cleared, self.market.measures(cleared), gains, mark, is_settled, figures, rate_bps)
        self._held.append(entry)
        if len(self._held) * len(cleared["round"]) * self._cells > _CELLS_HELD:
            self.totals()
        return entry

    def totals(self) -> Totals:
        """Return the totals of the episodes so far."""
        held, self._held = self._held, []
        if not held:
            return self._totals
        figures = round_totals(
            Measures(*map(np.array, zip(*(entry.measures for entry in held), strict=True)))
        )
        figures["rounds"] = np.ones(figures["welfare"].shape)
        if self._has_rates:
            figures["sum_rate_bps"] = np.array([entry.sum_rate_bps for entry in held])
        settling = {
            "reference_welfare": np.array([entry.mark.measures.welfare for entry in held]),
            "reference_turnover": np.array([entry.mark.measures.turnover for entry in held]),
        }
        services = [self.market.service(entry.cleared) for entry in held]
        delays = [self.market.delays(entry.cleared) if self._describes else {} for entry in held]
        for role in self.scored:
            key = self.market.roles[role].reward_key
            figures[f"{role}.payoff"] = np.array([entry.cleared[key] for entry in held])
            figures[f"{role}.reference_payoff"] = np.array([entry.mark.cleared[key] for entry in held])
            figures[f"{role}.nash_conv"] = np.array([entry.gains[role].unilateral for entry in held])
            settling[f"{role}.regret"] = np.array([entry.gains[role].strict for entry in held])
            if role in delays[0]:
                figures[f"{role}.delays"] = np.array([own[role] for own in delays])
            for name in services[0].get(role, ()):
                above, below = zip(*(service[role][name] for service in services), strict=True)
                figures |= {f"{role}.above.{name}": np.array(above), f"{role}.below.{name}": np.array(below)}
        unsettled = sum(not entry.is_settled for entry in held)  # they come first
        figures |= settling | {f"{name}.settled": values[unsettled:] for name, values in settling.items()}
        sums = {name: np.add.reduce(values) for name, values in figures.items()}
        self._totals = {name: self._totals.get(name, 0.0) + own for name, own in sums.items()}
        return self._totals
