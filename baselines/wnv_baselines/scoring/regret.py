"""How much each agent could have gained in a round by acting otherwise."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from wnv_baselines.baselines import Baselines, same_round
from wnv_baselines.numerical import NUMERICAL, is_numerical
from wnv_baselines.policies.players import AnalyticPlayer, reference_players
from wnv_baselines.scoring import search
from wnv_baselines.scoring.deviations import Deviations
from wnv_env import State
from wnv_env.engine.rounds import Player, Round, what_if
from wnv_env.numerics.arrays import Array

Scored: TypeAlias = Mapping[str, Sequence[int]]
"""The agents that are scored: their indices, by role."""


class Gains(NamedTuple):
    """One role's regrets, each of shape `(rows, agents)`. Only those of scored agents are right."""

    unilateral: Array  # the gain from the best deviation: a term of `nash_conv`
    strict: Array  # the term of `regret`


class Regrets:
    """Measures the rounds of one policy.

    Args:
        players: Those who can be asked "what if". A leader whose followers are not among them, or answer one
            question in two ways, is held to its payoff under the reference instead.

    Attributes:
        notes: For each such leader, a sentence that says so, after those of the baselines.
    """

    def __init__(self, baselines: Baselines, players: Mapping[str, Player], scored: Scored) -> None:
        self.baselines, self.market, self.players, self.scored = baselines, baselines.market, players, scored
        self.reference = reference_players(baselines)
        self.notes = {} if baselines.in_hindsight else {note: note for note in baselines.notes}
        stages, roles = self.market.stages, self.market.roles
        leaders = [agent for role in stages[0] for agent in roles[role].agents]
        self._sole_leader = stages[0][0] if len(stages) > 1 and len(leaders) == 1 else None
        self._followers = {
            role: [later for stage in stages[self.market.stage_of[role] + 1 :] for later in stage]
            for role in scored
        }
        for role, followers in self._followers.items():
            if any(follower not in players for follower in followers):
                self._give_up(role, 'You play its followers too, so they cannot be asked "what if"')
        # Against the reference's followers a sole leader's best move is the reference's, and likewise
        # for `numerical`.
        answering = {later: players.get(later) for later in self._followers.get(self._sole_leader or "", ())}
        self._solver: Player | None = None
        if self._sole_leader in scored and self._sole_leader is not None:
            if baselines.is_solved and all(
                getattr(own, "strategy", None) is self.reference[later].strategy
                for later, own in answering.items()
            ):
                self._solver = self.reference[self._sole_leader]
            elif not baselines.is_solved and all(map(is_numerical, answering.values())):
                self._solver = AnalyticPlayer(baselines, NUMERICAL, self._sole_leader)
        self._solved_payoffs: Array | None = None
        self._previous: tuple[State, dict[str, Gains]] | None = None
        self._found: dict[tuple[str, int], Array] = {}

    def __call__(self, played: Round, index: int, reference: Callable[[], State]) -> dict[str, Gains]:
        """Return the regrets in round `index`. `reference()` gives it as the reference would clear it."""
        if index == 0:
            self._previous, self._found, self._solved_payoffs = None, {}, None
        if self._previous is not None and same_round(played.cleared, self._previous[0]):
            return self._previous[1]
        gains = {role: self._gains(played, role, reference) for role in self.scored}
        # A search is worth sparing when the round repeats.
        if self._found and not any(getattr(own, "has_memory", False) for own in self.players.values()):
            self._previous = played.cleared, gains
        return gains

    def _give_up(self, role: str, why: str) -> None:
        self.notes[role] = (
            f"The regret of {role} is its shortfall from the reference's payoff, and `nash_conv` leaves it "
            f"out. {why}."
        )

    def _gains(self, played: Round, role: str, reference: Callable[[], State]) -> Gains:
        own = self.market.roles[role]
        payoffs = played.cleared[own.reward_key]
        if self._followers[role]:
            if role == self._sole_leader and self._solver is not None:
                best = self._confirm(played, role, self._solver)
            else:
                best = payoffs if role in self.notes else self._search(played, role)
            is_held = (role == self._sole_leader and self.baselines.is_solved) or role in self.notes
            ideal = reference()[own.reward_key] if is_held else None
        else:
            moves = self.baselines.best_responses(played.cleared, role)
            best = self._search(played, role) if moves is None else self._respond(played, role, moves)
            ideal = self.baselines.ideal_payoffs(played.cleared, role)
        unilateral = np.maximum(best - payoffs, 0.0)
        return Gains(unilateral, unilateral if ideal is None else np.maximum(unilateral, ideal - payoffs))

    def _respond(self, played: Round, role: str, moves: Array) -> Array:
        own = self.market.roles[role]
        payoffs = self.market.payoffs_alone(played.cleared, role, own.reachable(moves))
        if payoffs is None:
            return played.payoffs_alone(role, own.to_actions(moves), {}, self.scored[role])
        return payoffs

    def _confirm(self, played: Round, role: str, solver: Player) -> Array:
        """Return the best payoffs at and around the solver's move. A still episode needs this once."""
        if self._solved_payoffs is None or self.market.network.changes or not self.market.is_memoryless:
            solved = solver(played.states[0])[:, 0]
            found = search.check(_many_at_once(played, role, 0, self.players), solved)
            self._solved_payoffs = found.payoffs[:, None]
        return self._solved_payoffs

    def _search(self, played: Round, role: str) -> Array:
        """Return the best payoffs that a search finds, or those played if followers cannot be relied on."""
        payoffs = played.cleared[self.market.roles[role].reward_key]
        followers: dict[str, Any] = {later: self.players[later] for later in self._followers[role]}
        may_vary = [later for later, player in followers.items() if getattr(player, "may_vary", False)]
        is_brief = any(getattr(player, "is_slow", False) for player in followers.values())
        best, varies = payoffs.copy(), any(self._answers_otherwise(played, later) for later in may_vary)
        solved = self.reference[role](played.states[self.market.stage_of[role]])
        for agent in () if varies else self.scored[role]:
            ask = _many_at_once(played, role, agent, self.players)
            guesses = [played.actions[role][:, agent], solved[:, agent]]
            guesses.append(self._found.get((role, agent), guesses[0]))
            found = search.check(ask, solved[:, agent]) if is_brief else search.search(ask, guesses)
            self._found[role, agent], best[:, agent] = found
            if may_vary:  # a follower that seldom samples shows it here: luck does not repeat
                again = played.payoff_if(role, agent, found.actions, self.players)
                varies |= not np.allclose(again, found.payoffs, rtol=1e-6, atol=1e-12)
        if varies:
            self._give_up(
                role,
                f"The policy for {' or '.join(may_vary)} answers one question in two ways: it samples its "
                "actions, or keeps a memory of its own",
            )
        return payoffs if varies else best

    def _answers_otherwise(self, played: Round, role: str) -> bool:
        again = what_if(self.players[role])(played.states[self.market.stage_of[role]])
        return not np.allclose(again, played.actions[role], rtol=0.0, atol=1e-6)


def _many_at_once(played: Round, role: str, agent: int, players: Mapping[str, Player]) -> search.Payoffs:
    """Return an agent's payoffs as a function of many actions, which copies of the round play at once."""
    stage = played.market.stage_of[role]
    deviations = Deviations(played.market, played.states[stage], stage, players, search.WIDTH)
    return deviations.of(role, agent, played.actions)


def hindsight_regrets(baselines: Baselines, rounds: Sequence[State], scored: Scored) -> dict[str, Gains]:
    """Return the regrets of whole episodes, from their cleared rounds."""
    gains = {}
    for role in scored:
        earned = np.sum([cleared[baselines.market.roles[role].reward_key] for cleared in rounds], axis=0)
        regret = np.maximum(baselines.best_in_hindsight(rounds, role) - earned, 0.0)
        gains[role] = Gains(regret, regret)
    return gains
