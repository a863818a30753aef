"""Players: the form in which every kind of policy meets a market, from a state to a role's actions."""

import zlib
from collections.abc import Callable
from typing import Any

import numpy as np

from wnv_baselines.baselines import Baseline, Baselines
from wnv_env import Market, State, limits
from wnv_env.arrays import Array
from wnv_env.batch import as_actions
from wnv_env.rounds import Round

_CONSTANT_EPISODES = 101


class AnalyticPlayer:
    """One role's part in a baseline. Actions are rounded to `dtype`, as an agent's would be."""

    def __init__(self, baselines: Baselines, baseline: Baseline, role: str, dtype: Any = np.float32) -> None:
        self.baselines, self.strategy, self.dtype = baselines, baseline.strategies[role], dtype
        self.role, self.is_slow = baselines.market.roles[role], baseline.is_slow
        self._latest: tuple[Any, Any] = None, None

    def __call__(self, state: State) -> Array:
        moves = self.strategy(self.baselines, state)
        if moves is not self._latest[0]:
            self._latest = moves, self.role.to_actions(moves).astype(self.dtype)
        return self._latest[1]


def reference_players(baselines: Baselines) -> dict[str, AnalyticPlayer]:
    """Return the reference's player for each role."""
    reference = baselines.table[baselines.reference]
    return {role: AnalyticPlayer(baselines, reference, role) for role in baselines.market.roles}


class ObservingPlayer:
    """A function from observations `(batch, features)` to actions `(batch, entries)`, for a whole role."""

    def __init__(self, market: Market, role: str, function: Callable[[Array], Any]) -> None:
        self.market, self.role, self.function = market, role, function

    def __call__(self, state: State) -> Array:
        observations = self.market.observe(state, self.role)
        rows, agents, features = observations.shape
        shape = rows * agents, len(self.market.roles[self.role].moves)
        actions = self.function(observations.reshape(-1, features))
        return as_actions(actions, shape, f"the policy for {self.role}").reshape(rows, agents, -1)


class RandomPlayer:
    """Uniform actions, hashed from the episode's label and the round, so that asking changes nothing."""

    def __init__(self, market: Market, role: str) -> None:
        shape = len(market.roles[role].agents), len(market.roles[role].moves)
        self._salts = np.random.default_rng(zlib.crc32(role.encode())).bit_generator.random_raw(shape)

    def __call__(self, state: State) -> Array:
        counter = state["episode"] + state["round"].astype(np.uint64) * np.uint64(0x9E3779B97F4A7C15)
        bits = counter[:, None, None] + self._salts
        for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):  # SplitMix64
            bits = (bits ^ (bits >> np.uint64(shift))) * np.uint64(factor)
        return (bits >> np.uint64(40)).astype(np.float32) / np.float32(2**23) - np.float32(1.0)


class ConstantPlayer:
    """The median of a role's reference actions, over the first rounds of episodes that no seed reaches."""

    def __init__(self, baselines: Baselines, role: str) -> None:
        market = baselines.market
        if "constant" not in baselines.memory:
            episodes = min(_CONSTANT_EPISODES, limits.MAX_BATCH_CELLS // market.scenario.cells())
            state = market.start(episodes, np.random.default_rng(np.random.SeedSequence(0, spawn_key=(1,))))
            baselines.memory["constant"] = Round.play(market, state, reference_players(baselines)).actions
        actions = baselines.memory["constant"][role]
        self._actions = np.broadcast_to(np.median(actions, axis=(0, 1)), (1, *actions.shape[1:]))

    def __call__(self, state: State) -> Array:
        return self._actions.repeat(len(state["round"]), axis=0)
