"""The equilibrium of a round's stages, from the rules alone.

The agents of a stage give their best answers in turn. A leader is paid as at its followers' equilibrium.
"""

from collections.abc import Callable, Iterator
from functools import partial
from typing import TypeAlias

import numpy as np

from wnv_baselines.scoring import search
from wnv_baselines.scoring.deviations import Deviations
from wnv_env import Market, State
from wnv_env.engine.rounds import Player
from wnv_env.numerics.arrays import Array, take

Start: TypeAlias = Callable[[State, str], Array]
"""Gives the actions from which a role's agents set out, in the state in which they move."""

_PASSES, _SWEEPS = 4, 30  # at most: looks at the whole box, and climbing steps after each
_AT_REST = 4e-6  # the reach of a climb, in actions
_WORTH_A_JUMP = 1e-10  # of the payoff; a leader would profit from larger errors of its followers


def solve_stage(
    market: Market, state: State, stage: int, start: Start, in_haste: bool = False
) -> dict[str, Array]:
    """Return the equilibrium of the stage that begins in `state`, or the last try at one.

    `in_haste` is for the many answers that a leader's search needs: an action of one entry is then held
    against a coarse grid only.
    """
    actions = {role: start(state, role).astype(np.float32) for role in market.stages[stage]}
    game, rows = _Stage(market, state, stage, start, actions), np.arange(len(state["round"]))
    if len(game.agents) == 1:
        game.optimise()
        return game.actions
    game.jump(True)
    for attempt in range(_PASSES):
        game.settle()
        for role, own in game.actions.items():
            actions[role][rows] = own
        gains = game.jump(in_haste)
        if not gains.any() or attempt + 1 == _PASSES:
            break
        game, rows = game.only(gains > 0.0), rows[gains > 0.0]
    return actions


class _Stage:
    """The agents of one stage, and their actions so far."""

    def __init__(
        self, market: Market, state: State, stage: int, start: Start, actions: dict[str, Array]
    ) -> None:
        self.market, self.state, self.stage, self.start = market, state, stage, start
        self.actions = {role: own.copy() for role, own in actions.items()}
        self.agents = [(role, agent) for role, own in actions.items() for agent in range(own.shape[1])]
        self.deviations = Deviations(market, state, stage, _followers(market, stage, start))

    def only(self, rows: Array) -> "_Stage":
        return _Stage(self.market, take(self.state, rows), self.stage, self.start, take(self.actions, rows))

    def turns(self) -> Iterator[tuple[search.Payoffs, Array]]:
        """Yield each agent's payoffs, and its actions to write to."""
        for role, agent in self.agents:
            yield self.deviations.of(role, agent, self.actions), self.actions[role][:, agent]

    def optimise(self) -> None:
        """Give the best action to an agent that moves alone."""
        for payoffs, own in self.turns():
            own[:] = search.maximise(payoffs, own)
        self.settle(sweeps=6)

    def jump(self, in_haste: bool) -> Array:
        """Let each agent take the best action that it finds in the whole box. Return what they gain."""
        gains = np.zeros(self.deviations.rows)
        for payoffs, own in self.turns():
            before = payoffs(own[None])[0]
            found = search.scan(payoffs, own)
            if not in_haste:
                found = search.search(payoffs, [found.actions])
            is_better = found.payoffs - before > _WORTH_A_JUMP * np.abs(before)
            own[is_better] = found.actions[is_better]
            gains += np.where(is_better, found.payoffs - before, 0.0)
        return gains

    def settle(self, reach: Array | None = None, sweeps: int = _SWEEPS) -> None:
        """Let the agents climb in turn, until they come to rest."""
        if reach is None:
            reach = np.full((len(self.agents), self.deviations.rows), search.FIRST_REACH)
        for done in range(sweeps):
            moving = reach.max(axis=0) > _AT_REST
            if not moving.any():
                return
            if 2 * moving.sum() < len(moving):  # the few go on alone
                rest = self.only(moving)
                rest.settle(reach[:, moving], sweeps - done)
                for role, own in rest.actions.items():
                    self.actions[role][moving] = own
                return
            for index, (payoffs, own) in enumerate(self.turns()):
                better, further = search.climb(payoffs, own, reach[index])
                own[moving], reach[index, moving] = better[moving], further[moving]


def _followers(market: Market, stage: int, start: Start) -> dict[str, Player]:
    """Return players for the stage after `stage`, whose roles share one solution."""
    if stage + 1 == len(market.stages):
        return {}
    latest: list[tuple[State, dict[str, Array]]] = []

    def answer(role: str, state: State) -> Array:
        if not latest or latest[0][0] is not state:
            latest[:] = [(state, solve_stage(market, state, stage + 1, start, in_haste=True))]
        return latest[0][1][role]

    return {role: partial(answer, role) for role in market.stages[stage + 1]}
