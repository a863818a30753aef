"""The one class that steps a market. Every other API is a view of it."""

from collections.abc import Mapping
from numbers import Integral
from typing import Any

import numpy as np
from gymnasium.spaces import Box
from numpy.typing import ArrayLike

from wnv_env import limits
from wnv_env.arrays import Array, State
from wnv_env.errors import InputError, suggest
from wnv_env.market import Market
from wnv_env.roles import FEATURE_BOUND
from wnv_env.rounds import Round


def whole_number(name: str, value: Any, low: int, high: int) -> int:
    """Return `value` if it is a whole number in range, or raise an error that names it."""
    if isinstance(value, bool) or not isinstance(value, Integral) or not low <= int(value) <= high:
        most = f"{high:,}" if high < 10**15 else f"about {high:.0e}"
        raise InputError(f"`{name}` must be a whole number from {low:,} to {most}, but is {value!r}.")
    return int(value)


def batch_size(num_envs: Any, cells: int) -> int:
    """Return `num_envs` if that many copies of a scenario of `cells` are within the limits."""
    count, most = whole_number("num_envs", num_envs, 1, limits.MAX_ENVS), limits.MAX_BATCH_CELLS // cells
    if count > most:
        raise InputError(f"`num_envs` is {count:,}, but memory limits this scenario to {most:,} copies.")
    return count


def as_actions(given: ArrayLike, shape: tuple[int, ...], who: str) -> Array:
    """Return `given` as a float array of `shape`, or raise an error that names `who` gave it."""
    if type(given) is np.ndarray and given.shape == shape and given.dtype.char in "fd":
        return given
    try:
        actions = np.asarray(given)
        if actions.dtype.kind not in "fiub":
            raise TypeError
    except (TypeError, ValueError):
        raise InputError(f"The action of {who} is not an array of numbers: {given!r:.60}.") from None
    if actions.shape != shape:
        raise InputError(f"The action of {who} has shape {actions.shape}, but needs shape {shape}.")
    return actions.astype(float)


class BatchEnv:
    """Copies of one market in lockstep, with one step for each stage of a round.

    Attributes:
        market: The rules. `market.roles[role]` names the features and maps actions to physical moves.
        agents: Each role's agents, in the order of the second axis of observations, actions and rewards.
        action_spaces: One agent's action space, by role.
        observation_spaces: One agent's observation space, by role.
        rounds: The length of an episode. It may be changed.
        round: How many rounds of this episode have cleared.
        state: The whole state, secrets included. Read it, never write to it.
        played: The round under way, or else the one that has just cleared. None before the first step.
        cleared: The state as the latest round cleared, or None before the first.
    """

    def __init__(self, market: Market, num_envs: int = 1, threads: int = 1) -> None:
        self.num_envs = batch_size(num_envs, market.scenario.cells())
        market.threads = whole_number("threads", threads, 1, limits.MAX_THREADS)
        self.market = market
        roles = market.roles.items()
        self.agents = {name: list(role.agents) for name, role in roles}
        self.action_spaces = {name: Box(-1.0, 1.0, (len(role.moves),)) for name, role in roles}
        self.observation_spaces = {
            name: Box(-FEATURE_BOUND, FEATURE_BOUND, (len(role.features),)) for name, role in roles
        }
        self.rng = np.random.default_rng()
        self.state: State = {}
        self.cleared: State | None = None
        self.played: Round | None = None
        self.round = 0
        self.stage = 0
        self.truncated = False
        self._shapes = {name: (self.num_envs, len(role.agents), len(role.moves)) for name, role in roles}

    @property
    def rounds(self) -> int:
        return self.market.rounds

    @rounds.setter
    def rounds(self, rounds: int) -> None:
        self.market.rounds = whole_number("rounds", rounds, 1, limits.MAX_ROUNDS)

    @property
    def movers(self) -> tuple[str, ...]:
        """The roles that act in the next step."""
        return self.market.stages[self.stage]

    def reset(self, seed: int | None = None) -> dict[str, Array]:
        """Begin new episodes, and return `{role: (num_envs, agents, features)}`.

        A seed decides these episodes and all later ones. Without one, the stream goes on.
        """
        self.begin(seed)
        return self.observations()

    def step(self, actions: Mapping[str, ArrayLike]) -> tuple[dict[str, Array], dict[str, Array], bool]:
        """Play one stage with `{role: (num_envs, agents, entries)}` for each of `movers`.

        Returns:
            Every role's observations; every role's rewards, of shape `(num_envs, agents)` and zero until the
            round clears; and whether the episodes are over, after which `reset` is due.

        Raises:
            InputError: An action is missing, has the wrong shape or holds NaN. The state stays as it was.
        """
        if self.advance(actions):
            rewards = {role: self.reward(role) for role in self.agents}
        else:
            rewards = {role: np.zeros(shape[:2]) for role, shape in self._shapes.items()}
        return self.observations(), rewards, self.truncated

    def begin(self, seed: int | None = None) -> None:
        """Do what `reset` does, without building observations."""
        if seed is not None:
            self.rng = np.random.default_rng(whole_number("seed", seed, 0, limits.MAX_SEED))
        self.state = self.market.start(self.num_envs, self.rng)
        self.played, self.cleared, self.round, self.stage, self.truncated = None, None, 0, 0, False

    def require_episode(self) -> None:
        """Raise an error unless an episode is under way."""
        if self.truncated or not self.state:
            raise InputError("No episode is under way: call reset() first.")

    def advance(self, actions: Mapping[str, ArrayLike]) -> bool:
        """Do what `step` does, without building observations. Return whether the round cleared."""
        self.require_episode()
        if not isinstance(actions, (dict, Mapping)):
            raise InputError(f"Actions are a dict by role, with {', '.join(self.movers)} to move now.")
        for role in actions:
            if role not in self.agents:
                raise InputError(f"There is no role {role!r}. {suggest(str(role), self.agents)}")
        checked = {}
        for role in self.movers:
            if role not in actions:
                raise InputError(
                    f"The actions of role {role!r} ({', '.join(self.agents[role][:5])}) are missing."
                )
            checked[role] = as_actions(actions[role], self._shapes[role], role)
        return self.commit(checked)

    def commit(self, actions: dict[str, Array]) -> bool:
        """Do what `advance` does, for a view that has checked the episode, the roles and the shapes."""
        market = self.market
        before = self.played if self.stage and self.played else Round.open(market, self.state)
        self.played = played = before.after(actions)
        if not played.cleared:
            self.state, self.stage = played.states[-1], self.stage + 1
            return False
        self.cleared = played.cleared
        self.state, self.stage = market.next_round(self.cleared, self.rng), 0
        self.round += 1
        self.truncated = self.round >= market.rounds
        return True

    def reward(self, role: str) -> Array:
        """Return a fresh array of a role's rewards in the latest cleared round."""
        assert self.cleared is not None
        return self.cleared[self.market.roles[role].reward_key].copy()

    def observations(self) -> dict[str, Array]:
        """Return fresh arrays of every role's observations."""
        movers = self.movers
        return {role: self.market.observe(self.state, role, role in movers) for role in self.agents}
