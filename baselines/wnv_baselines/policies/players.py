"""Players: the form in which every kind of policy meets a market, from a state to a role's actions."""

import zlib
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from wnv_baselines.baselines import Baseline, Baselines
from wnv_baselines.policies.observing import ObservingPlayer as ObservingPlayer
from wnv_env import InputError, Market, Role, State
from wnv_env.engine.rounds import Player, Round, what_if
from wnv_env.guards import limits
from wnv_env.numerics.arrays import Array
from wnv_env.scenario.memory import check_copies

_CONSTANT_EPISODES, _WHOLE_EPISODES = 101, 16
_SCATTER = 0.1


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


def forecast(player: Player) -> Player:
    """Return a player as rivals can foresee it: it remembers nothing, and its luck is not the real one."""
    return getattr(player, "forecast", what_if(player))


class MixedPlayer:
    """A role in which some agents have players of their `own`, and the rest have a `shared` one."""

    def __init__(self, role: Role, shared: Player | None, own: Mapping[int, Player]) -> None:
        self.shape, self.shared, self.own = (len(role.agents), len(role.moves)), shared, own
        self.may_vary, self.is_slow = self._any("may_vary"), self._any("is_slow")

    @property
    def has_memory(self) -> bool:
        """Whether any of the players has shown a memory."""
        return self._any("has_memory")

    def __call__(self, state: State) -> Array:
        return self._gather(state, lambda player: player)

    def what_if(self, state: State) -> Array:
        """Answer as a call would, and let nobody remember it."""
        return self._gather(state, what_if)

    def forecast(self, state: State) -> Array:
        """Answer as rivals would expect."""
        return self._gather(state, forecast)

    def _any(self, trait: str) -> bool:
        return any(getattr(player, trait, False) for player in (self.shared, *self.own.values()))

    def _gather(self, state: State, form: Callable[[Player], Player]) -> Array:
        actions = np.empty((len(state["round"]), *self.shape))
        if self.shared is not None:
            actions[:] = form(self.shared)(state)
        for agent, player in self.own.items():
            own = form(player)(state)  # a baseline answers for the whole role, and a function for its agent
            actions[:, agent] = own[:, min(agent, own.shape[1] - 1)]
        return actions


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

    def lasting(self, state: State) -> Array:
        """Draw actions that stay the same throughout an episode."""
        return self(state | {"round": np.full_like(state["round"], -1)})

    def forecast(self, state: State) -> Array:
        """Draw other actions than a call would."""
        return self(state | {"episode": ~state["episode"]})


def constant_sample(baselines: Baselines) -> tuple[int, int]:
    """Return the rounds and episodes that `constant` is taken from, after checking that they fit in memory.

    Where regret is in hindsight first rounds are atypical, so it takes whole episodes.
    """
    market = baselines.market
    rounds, episodes = (market.rounds, _WHOLE_EPISODES) if baselines.in_hindsight else (1, _CONSTANT_EPISODES)
    episodes = min(episodes, limits.MAX_BATCH_CELLS // market.scenario.cells())
    try:
        check_copies(market.scenario, episodes, None)
    except InputError as error:
        raise InputError(f"`constant` samples the reference in episodes of its own. {error}") from None
    return rounds, episodes


def _sampled_actions(baselines: Baselines, role: str) -> Array:
    if "constant" not in baselines.memory:
        baselines.memory["constant"] = _reference_actions(baselines)
    return baselines.memory["constant"][role]


def _reference_actions(baselines: Baselines) -> dict[str, Array]:
    market, players = baselines.market, reference_players(baselines)
    rounds, episodes = constant_sample(baselines)
    rng = np.random.default_rng(np.random.SeedSequence(0, spawn_key=(1,)))
    played = [Round.play(market, market.start(episodes, rng), players)]
    while len(played) < rounds:
        played.append(Round.play(market, market.next_round(played[-1].cleared, rng), players))
    return {role: np.concatenate([each.actions[role] for each in played]) for role in market.roles}


class ConstantPlayer:
    """The median of a role's reference actions, over the first rounds of episodes that no seed reaches."""

    def __init__(self, baselines: Baselines, role: str) -> None:
        actions = _sampled_actions(baselines, role)
        self._actions = np.broadcast_to(np.median(actions, axis=(0, 1)), (1, *actions.shape[1:]))

    def __call__(self, state: State) -> Array:
        return self._actions.repeat(len(state["round"]), axis=0)


class ScatteredPlayer:
    """A cheap stand-in for a reference that is a search: all episode, near what that played in another."""

    def __init__(self, baselines: Baselines, role: str) -> None:
        self._sample, self._random = _sampled_actions(baselines, role), RandomPlayer(baselines.market, role)

    def __call__(self, state: State) -> Array:
        picked = self._sample[state["episode"] % np.uint64(len(self._sample))]
        return np.clip(picked + _SCATTER * self._random.lasting(state), -1.0, 1.0)
