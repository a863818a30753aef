"""The reference's play of the same episodes, by which regret is scaled, and whether it can be trusted."""

from copy import deepcopy
from typing import NamedTuple

import numpy as np

from wnv_baselines import numerical
from wnv_baselines.baselines import Baselines
from wnv_baselines.policies.players import reference_players
from wnv_baselines.scoring.regret import Gains, Regrets, hindsight_regrets
from wnv_env import Measures, State
from wnv_env.engine.rounds import Round
from wnv_env.numerics.arrays import Array

OLD_REFERENCE = "The reference was not worked out for these rules, and need be no equilibrium of them."
_TOLERANCE = 1e-4  # of the reference's own regret
_NUMERICAL_TOLERANCE = 5e-4
_CHECKED_EPISODES = 16  # at least; checking every later one would slow an environment down


class Mark(NamedTuple):
    """A round under the reference."""

    cleared: State
    measures: Measures


def least_turnover(welfare: Array) -> Array:
    """Return the turnover below which a market counts as not trading, and regret as rounding errors."""
    return 1e-6 * np.abs(welfare) + 1e-12


def untrusted(regret: float, name: str = "") -> str | None:
    """Return the warning that is due if a baseline that is meant to be an equilibrium has this regret."""
    if regret <= (_NUMERICAL_TOLERANCE if name == numerical.NAME else _TOLERANCE):
        return None
    if name == numerical.NAME:
        return (
            f"`numerical` found no equilibrium here: it leaves a regret of {100 * regret:.3g}%. There may be "
            "none, as where a payoff jumps. Other policies' regrets are still right, but where it is "
            "the reference, they are fractions of its last try's turnover."
        )
    return (
        f"The reference itself has a regret of {100 * regret:.3g}% here. That happens where the market "
        "hardly trades, as when users are too weak to be worth serving, or where prices reach the ends of "
        "their range. Figures of that size or less mean nothing: check the scenario's gains, power and noise."
    )


class Yardstick:
    """Follows a batch's episodes under the reference. Several policies may share one.

    Attributes:
        mean_turnover: Each episode's mean turnover in a round, where regret is measured in hindsight.
        caveats: What the baselines have said against their own reference.
    """

    def __init__(self, baselines: Baselines) -> None:
        self.baselines, self.market = baselines, baselines.market
        self.players = reference_players(baselines)
        self.caveats: dict[str, None] = {}
        self._everyone = {name: range(len(role.agents)) for name, role in self.market.roles.items()}
        self._regrets = Regrets(baselines, self.players, self._everyone)
        self._checked, self._own_regret, self._own_turnover = 0, 0.0, 0.0

    def begin(self, state: State, rng: np.random.Generator) -> None:
        """Follow the episodes that begin in `state`, and that `rng` goes on to draw."""
        market = self.market
        self._marks: dict[int, Mark] = {}
        self._is_twin = self.baselines.in_hindsight or not market.is_memoryless
        self._is_still = not self._is_twin and not market.network.changes
        if self._is_twin:
            self._state, self._rng = state, deepcopy(rng)
        if caveat := self.baselines.caveat(state):
            self.caveats[caveat] = None
        if self.baselines.in_hindsight:
            marks = [self.at(index, state) for index in range(market.rounds)]
            self.mean_turnover = np.mean([mark.measures.turnover for mark in marks], axis=0)
            if self._is_check_due():
                gains = hindsight_regrets(self.baselines, [mark.cleared for mark in marks], self._everyone)
                self._note_check(gains, self.mean_turnover * len(marks))

    def at(self, index: int, opening: State) -> Mark:
        """Return round `index`, which began in `opening` for the policy. Rounds are asked for in order."""
        index = 0 if self._is_still else index
        if index not in self._marks:
            market = self.market
            played = Round.play(market, self._state if self._is_twin else opening, self.players)
            mark = Mark(played.cleared, market.measures(played.cleared))
            if self._is_twin:
                self._state = market.next_round(played.cleared, self._rng)
            if not self.baselines.in_hindsight:
                self._marks.clear()
                if index == 0 and self._is_check_due():
                    self._note_check(self._regrets(played, 0, lambda: mark.cleared), mark.measures.turnover)
            self._marks[index] = mark
        return self._marks[index]

    def in_same_state(self, index: int, opening: State) -> State:
        """Return the round that begins in `opening`, as the reference would clear it."""
        if self._is_twin:
            return Round.play(self.market, opening, self.players).cleared
        return self.at(index, opening).cleared

    def doubts(self) -> list[str]:
        """Return the reasons not to trust the reference in the episodes so far."""
        own = untrusted(self._own_regret / max(self._own_turnover, 1e-300), self.baselines.reference)
        return [*self.baselines.doubts, *(self.caveats or filter(None, [own]))]

    def _is_check_due(self) -> bool:
        return self.baselines.is_equilibrium and self._checked < _CHECKED_EPISODES

    def _note_check(self, gains: dict[str, Gains], turnover: Array) -> None:
        self._checked += len(turnover)
        is_nash = self.baselines.reference == numerical.NAME  # it claims no more than that nobody gains alone
        self._own_regret += sum(
            float((own.unilateral if is_nash else own.strict).sum()) for own in gains.values()
        )
        self._own_turnover += float(np.maximum(turnover, 1e-12).sum())
