"""The one class that steps a market. Every other API is a view of it."""

import os
import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
from gymnasium.spaces import Box
from numpy.typing import ArrayLike

from wnv_env.engine.rounds import Round
from wnv_env.game.market import Market
from wnv_env.game.roles import FEATURE_BOUND
from wnv_env.guards import limits
from wnv_env.guards.arguments import plain, whole
from wnv_env.guards.errors import InputError, suggest
from wnv_env.numerics.arrays import Array, State
from wnv_env.scenario import Scenario
from wnv_env.scenario.memory import check_copies


def whole_number(name: str, value: Any, low: int, high: int) -> int:
    """Return `value` if it is a whole number in range, or raise an error that names it."""
    if type(number := whole(plain(value))) is not int or not low <= number <= high:
        most = f"{high:,}" if high < 10**15 else f"about {high:.0e}"
        raise InputError(f"`{name}` must be a whole number from {low:,} to {most}, but is {value!r:.60}.")
    return number


def batch_size(num_envs: Any, scenario: Scenario) -> int:
    """Return `num_envs` if that many copies of a scenario fit in memory."""
    count = whole_number("num_envs", num_envs, 1, limits.MAX_ENVS)
    check_copies(scenario, count, "num_envs")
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
    if shape[-1] == 1 and actions.shape == shape[:-1]:  # a scalar serves for an action of one entry
        actions = actions[..., None]
    if actions.shape != shape:
        raise InputError(f"The action of {who} has shape {actions.shape}, but needs shape {shape}.")
    return actions.astype(float)


class BatchEnv:
    """Copies of one market in lockstep, with one step for each stage of a round.

    Attributes:
        market: The rules. `market.roles[role]` names the features and maps actions to physical moves.
        agents: Each role's agents, in the order of the second axis of observations, actions and rewards.
        action_spaces: One agent's action space, by role.
        action_shapes: The shape of a role's actions in `step`, by role.
        observation_spaces: One agent's observation space, by role.
        rounds: The length of an episode. It may be changed.
        round: How many rounds of this episode have cleared.
        state: The whole state, secrets included. Read it, never write to it.
        meter: What scores the rounds for a view's options `metrics` and `reward`, or None.
        played: The round under way, or else the one that has just cleared. None before the first step.
        cleared: The state as the latest round cleared, or None before the first.
    """

    def __init__(self, market: Market, num_envs: int = 1, threads: int = 1) -> None:
        self.num_envs = batch_size(num_envs, market.scenario)
        market.threads = whole_number("threads", threads, 1, limits.MAX_THREADS)
        self.market = market
        roles = market.roles.items()
        self.agents = {name: list(role.agents) for name, role in roles}
        self.action_spaces = {name: Box(-1.0, 1.0, (len(role.moves),)) for name, role in roles}
        self.observation_spaces = {
            name: Box(-FEATURE_BOUND, FEATURE_BOUND, (len(role.features),)) for name, role in roles
        }
        self.rng = np.random.default_rng()
        self.is_seeded = False
        self._process: int | None = os.getpid()
        self.meter: Any = None
        self.state: State = {}
        self.cleared: State | None = None
        self.played: Round | None = None
        self.round = 0
        self.stage = 0
        self.truncated = False
        self.action_shapes = {
            name: (self.num_envs, len(role.agents), len(role.moves)) for name, role in roles
        }

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"_process": None}

    def needs_entropy(self) -> bool:
        """Return True once in an unseeded copy or fork, which must not repeat its original's episodes."""
        if self.is_seeded or self._process == os.getpid():
            return False
        self._process = os.getpid()
        return True

    @property
    def rounds(self) -> int:
        return self.market.rounds

    @rounds.setter
    def rounds(self, rounds: int) -> None:
        rounds = whole_number("rounds", rounds, 1, limits.MAX_ROUNDS)
        if self.market.needs_horizon and rounds != self.rounds:
            scenario = self.market.scenario.model_copy(update={"rounds": rounds})
            check_copies(scenario, self.num_envs, "num_envs")
            if self.state and not self.truncated:
                warnings.warn(
                    f"A {self.market.name} episode is planned for its length, so {rounds} rounds hold only "
                    "from the next reset.",
                    stacklevel=3,
                )
        self.market.rounds = rounds

    @property
    def terminated(self) -> bool:
        """Whether the game itself has ended, so that nothing follows. `truncated` then holds too."""
        return self.truncated and self.market.needs_horizon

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
            rewards = {role: np.zeros(shape[:2]) for role, shape in self.action_shapes.items()}
        return self.observations(), rewards, self.truncated

    def begin(self, seed: int | None = None) -> None:
        """Do what `reset` does, without building observations."""
        if seed is not None:
            self.rng = np.random.default_rng(whole_number("seed", seed, 0, limits.MAX_SEED))
            self.is_seeded = True
        elif self.needs_entropy():
            self.rng = np.random.default_rng()
        self.state, self._horizon = self.market.start(self.num_envs, self.rng), self.market.rounds
        if self.meter is not None:
            self.meter.begin(self.state, self.rng)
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
            checked[role] = as_actions(actions[role], self.action_shapes[role], role)
        return self.commit(checked)

    def commit(self, actions: dict[str, Array]) -> bool:
        """Do what `advance` does, for a view that has checked the episode, the roles and the shapes."""
        market = self.market
        before = self.played if self.stage and self.played else Round.open(market, self.state)
        played = before.after(actions)
        if not played.cleared:
            self.played, self.state, self.stage = played, played.states[-1], self.stage + 1
            return False
        rounds = self._horizon if market.needs_horizon else market.rounds
        if self.meter is not None:
            self.meter.record(played, self.round, rounds)
        self.played, self.cleared = played, played.cleared
        self.state, self.stage = market.next_round(self.cleared, self.rng), 0
        self.round += 1
        self.truncated = self.round >= rounds
        return True

    def reward(self, role: str) -> Array:
        """Return a fresh array of a role's rewards in the latest cleared round."""
        assert self.cleared is not None
        if self.meter is not None and self.meter.gives_rewards:
            return self.meter.rewards(role)
        return self.cleared[self.market.roles[role].reward_key].copy()

    def observations(self) -> dict[str, Array]:
        """Return fresh arrays of every role's observations."""
        movers = self.movers
        return {role: self.market.observe(self.state, role, role in movers) for role in self.agents}
