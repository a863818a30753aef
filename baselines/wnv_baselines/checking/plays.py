"""A few episodes of arbitrary play, on which the checks work."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from wnv_env import Market, State
from wnv_env.engine.rounds import Player, Round
from wnv_env.guards import limits
from wnv_env.numerics.arrays import Array

_ROWS, _ROUNDS = 6, 4


def any_actions(market: Market, rng: np.random.Generator, role: str, state: State) -> Array:
    """Return actions from all over the box, some of them on its faces."""
    shape = len(state["round"]), len(market.roles[role].agents), len(market.roles[role].moves)
    return rng.uniform(-1.1, 1.1, shape).clip(-1.0, 1.0).astype(np.float32)


def any_players(market: Market, seed: int) -> dict[str, Player]:
    """Return players of arbitrary actions, which `seed` decides."""
    rng = np.random.default_rng(seed)
    return {role: partial(any_actions, market, rng, role) for role in market.roles}


def opening(market: Market) -> tuple[State, np.random.Generator]:
    """Return the start of the checks' episodes, and the generator that goes on to draw them."""
    rng = np.random.default_rng(0)
    return market.start(max(min(_ROWS, limits.MAX_BATCH_CELLS // market.scenario.cells()), 1), rng), rng


def episode(market: Market, players: dict[str, Player], rounds: int = _ROUNDS) -> Iterator[Round]:
    """Yield the first rounds of the checks' episodes."""
    state, rng = opening(market)
    for _ in range(min(rounds, market.rounds)):
        yield (played := Round.play(market, state, players))
        state = market.next_round(played.cleared, rng)


def play_again(played: Round, state: State) -> Round:
    """Return the round that begins in `state`, under the actions of the last rows of `played`."""
    again, rows = Round.open(played.market, state), len(state["round"])
    for stage in played.market.stages:
        again = again.after({role: played.actions[role][-rows:] for role in stage})
    return again
