"""Twin episodes for the patient learner: the same arrivals and channels, played with opposite noise.

Chance is the same in both, so the difference of their payoffs comes from the noise alone.
"""

from collections.abc import Callable, Mapping
from copy import deepcopy
from typing import NamedTuple

import numpy as np

from wnv_baselines.policies import make_players
from wnv_env import Market, State
from wnv_env.engine.rounds import Round
from wnv_env.numerics.arrays import Array


class Twins(NamedTuple):
    """One role's part in a batch of twin episodes. A seat is one agent in one episode.

    Attributes:
        seen: The observations of both twins, of shape `(2, rounds, seats, features)`.
        means: The policy's outputs in the first twin, of shape `(rounds, seats, entries)`.
        draws: Standard normals of that shape. Times the noise, one twin adds them and the other subtracts.
        gaps: What the first twin earned more than the second, of shape `(rounds, seats)`.
    """

    seen: Array
    means: Array
    draws: Array
    gaps: Array


class _NoisyPlayer:
    """One role in one twin. It notes what it saw, and what its policy answered."""

    def __init__(self, market: Market, role: str, policy: Callable[[Array], Array], offsets: Array) -> None:
        self.market, self.role, self.policy, self.offsets = market, role, policy, offsets
        self.seen: list[Array] = []
        self.means: list[Array] = []

    def __call__(self, state: State) -> Array:
        seen, offsets = self.market.observe(state, self.role), self.offsets[len(self.seen)]
        self.seen.append(seen.reshape(-1, seen.shape[2]))
        self.means.append(self.policy(self.seen[-1]))
        return np.reshape(self.means[-1] + offsets, (*seen.shape[:2], -1))


def play_twins(
    market: Market,
    policies: Mapping[str, Callable[[Array], Array]],
    rows: int,
    noise: float,
    rng: np.random.Generator,
) -> dict[str, Twins]:
    """Play `rows` new episodes twice. Roles without a policy play the reference.

    Where the market has `clear_beside`, each agent of the second twin meets its rivals' moves of the first.
    """
    draws, gaps, sides = {}, {}, []
    for name in policies:
        role = market.roles[name]
        shape = market.rounds, rows * len(role.agents), len(role.moves)
        draws[name], gaps[name] = rng.standard_normal(shape, np.float32), np.empty(shape[:2])
    for signed in (noise, -noise):
        sides.append(
            {name: _NoisyPlayer(market, name, policies[name], signed * draws[name]) for name in draws}
        )
    players, twin_players = (make_players(market, "reference") for _ in sides)
    players.update(sides[0])
    twin_players.update(sides[1])
    state = twin_state = market.start(rows, rng)
    twin_rng = deepcopy(rng)
    for now in range(market.rounds):
        cleared, twin = (
            Round.play(market, state, players).cleared,
            Round.play(market, twin_state, twin_players),
        )
        beside = market.clear_beside(twin.states[-1], cleared) or twin.cleared
        for name, own in gaps.items():
            own[now] = (cleared[f"{name}.reward"] - beside[f"{name}.reward"]).ravel()
        state, twin_state = market.next_round(cleared, rng), market.next_round(beside, twin_rng)
    return {
        name: Twins(
            np.array([side[name].seen for side in sides]), np.array(first.means), draws[name], gaps[name]
        )
        for name, first in sides[0].items()
    }
