"""How much each agent could have gained in a round by acting otherwise."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import NamedTuple

import numpy as np

from wnv_baselines.baselines import Baselines, same_round
from wnv_baselines.policies.players import reference_players
from wnv_env import State
from wnv_env.arrays import Array
from wnv_env.rounds import Player, Round


class Gains(NamedTuple):
    """One role's regrets, each of shape `(rows, agents)`."""

    unilateral: Array  # the gain from the best deviation: a term of `nash_conv`
    strict: Array  # the term of `regret`


def search(payoff: Callable[[Array], Array], guesses: list[Array], scattered: int, local: int) -> Array:
    """Return a lower bound on each row's best payoff over the action box.

    It tries `guesses` and `scattered` points of a Latin hypercube, then climbs from the best for `local`
    steps of a (1+1) evolution strategy with mirrored steps.
    """
    rng = np.random.default_rng(0)
    rows, entries = guesses[0].shape
    strata = rng.permuted(np.tile(np.linspace(-1.0, 1.0, scattered), (entries, 1)), axis=1).T
    best, best_payoff = guesses[0], np.full(rows, -np.inf)

    def attempt(actions: Array) -> Array:
        nonlocal best, best_payoff
        actions = np.clip(actions, -1.0, 1.0).astype(np.float32)
        payoffs = payoff(actions)
        better = payoffs > best_payoff
        best, best_payoff = np.where(better[:, None], actions, best), np.maximum(payoffs, best_payoff)
        return better

    for actions in [*guesses, *(np.tile(point, (rows, 1)) for point in strata)]:
        attempt(actions)
    stride = np.full((rows, 1), 0.1)
    for _ in range(local // 2):
        step = stride * rng.standard_normal(entries)
        ahead = attempt(best + step)[:, None]
        back = attempt(best + np.where(ahead, 2.0 * step, -step))[:, None]
        stride *= np.where(ahead | back, 1.2, 0.5 ** (1.0 / entries))
    return best_payoff


class Regrets:
    """Measures the rounds of one policy."""

    def __init__(self, baselines: Baselines, players: Mapping[str, Player]) -> None:
        self.baselines, self.market, self.players = baselines, baselines.market, players
        self.reference = reference_players(baselines)
        self._previous: tuple[State, dict[str, Gains]] | None = None
        stages = self.market.stages
        leaders = [agent for role in stages[0] for agent in self.market.roles[role].agents]
        self._sole_leader = stages[0][0] if len(stages) > 1 and len(leaders) == 1 else None
        followers = [(players[role], self.reference[role]) for stage in stages[1:] for role in stage]
        # Against the reference's followers a sole leader's best move is the reference's, which every search
        # tries. A short search is then only a check on the solver.
        solved = all(getattr(own, "strategy", None) is reference.strategy for own, reference in followers)
        slow = any(getattr(own, "is_slow", False) for own, _ in followers)
        self._search_briefly = slow or (solved and self._sole_leader is not None)

    def __call__(self, played: Round) -> dict[str, Gains]:
        """Return each role's regrets in a round."""
        if self._previous is None or not same_round(played.cleared, self._previous[0]):
            stages = enumerate(self.market.stages)
            gains = {role: self._gains(played, index, role) for index, stage in stages for role in stage}
            self._previous = played.cleared, gains
        return self._previous[1]

    def _gains(self, played: Round, stage: int, role: str) -> Gains:
        market, payoffs = self.market, played.cleared[f"{role}.reward"]
        is_last = stage == len(market.stages) - 1
        moves = self.baselines.best_responses(played.cleared, role) if is_last else None
        guess = (
            self.reference[role](played.states[stage])
            if moves is None
            else market.roles[role].to_actions(moves)
        )
        effort = (4, 8) if self._search_briefly and not is_last else (33, 32 * min(guess.shape[2], 6))
        best = payoffs.copy()
        for agent in range(payoffs.shape[1]):
            payoff = partial(played.payoff_if, role, agent, players=self.players)
            guesses = [played.actions[role][:, agent], guess[:, agent]]
            found = search(payoff, guesses, *effort) if moves is None else payoff(guess[:, agent])
            best[:, agent] = np.maximum(best[:, agent], found)
        ideal = self.baselines.ideal_payoffs(played.cleared, role) if is_last else None
        if role == self._sole_leader:
            ideal = Round.play(market, played.states[0], self.reference).cleared[f"{role}.reward"]
        return Gains(best - payoffs, (best if ideal is None else np.maximum(best, ideal)) - payoffs)
