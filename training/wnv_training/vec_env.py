"""A role of a market as a Stable-Baselines3 `VecEnv`, so that one policy plays all the role's agents."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from stable_baselines3.common.vec_env import VecEnv
from stable_baselines3.common.vec_env.base_vec_env import VecEnvIndices

from wnv_baselines.policies import Policy, make_players
from wnv_env import InputError, batch_env, limits
from wnv_env.arrays import Array
from wnv_env.batch import as_actions, whole_number
from wnv_env.tasks import Task
from wnv_env.views.seats import Seats


class SeatsVecEnv(VecEnv):
    """The seats of a whole role, with one SB3 environment for each agent of each copy of the market."""

    render_mode = None

    def __init__(self, seats: Seats) -> None:
        self.seats, self.batch = seats, seats.batch
        role, batch = seats.role, seats.batch
        self._shape = batch.num_envs, len(batch.agents[role]), -1
        self._actions = np.empty(0)
        super().__init__(
            self._shape[0] * self._shape[1], batch.observation_spaces[role], batch.action_spaces[role]
        )

    def reset(self) -> Array:
        """Begin new episodes, from the seed given to `seed()` if there is one."""
        observations = self.seats.begin(self._seeds[0])
        self._reset_seeds()
        return observations.reshape(self.num_envs, -1)

    def step_async(self, actions: Array) -> None:
        shape = self.num_envs, *self.batch.action_spaces[self.seats.role].shape
        self._actions = as_actions(actions, shape, self.seats.role).reshape(self._shape)

    def step_wait(self) -> tuple[Array, Array, Array, list[dict[str, Any]]]:
        observations, rewards = self._play(self._actions)
        observations, done = observations.reshape(self.num_envs, -1), self.batch.truncated
        infos = self._infos(observations)
        return self.reset() if done else observations, rewards.ravel(), np.full(self.num_envs, done), infos

    def _play(self, actions: Array) -> tuple[Array, Array]:
        return self.seats.play(actions)

    def _infos(self, observations: Array) -> list[dict[str, Any]]:
        if self.batch.truncated:
            return [{"terminal_observation": last, "TimeLimit.truncated": True} for last in observations]
        return [{"TimeLimit.truncated": False} for _ in range(self.num_envs)]

    def close(self) -> None:
        """There is nothing to release."""

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        return [getattr(self, attr_name) for _ in self._get_indices(indices)]

    def set_attr(self, attr_name: str, value: Any, indices: VecEnvIndices = None) -> None:
        setattr(self, attr_name, value)

    def env_method(
        self, method_name: str, *args: Any, indices: VecEnvIndices = None, **kwargs: Any
    ) -> list[Any]:
        result = getattr(self, method_name)(*args, **kwargs)  # once, as all environments share one batch
        return [result for _ in self._get_indices(indices)]

    def env_is_wrapped(self, wrapper_class: Any, indices: VecEnvIndices = None) -> list[bool]:
        return [False for _ in self._get_indices(indices)]

    def get_images(self) -> Sequence[None]:
        return [None] * self.num_envs


def make_vec_env(
    task: Task, role: str = "mvno", num_markets: int = 64, others: Policy = "reference", **overrides: Any
) -> SeatsVecEnv:
    """Return an SB3 `VecEnv` in which one policy plays every agent of a role, one step for each round.

    It has `num_markets` times the role's agents environments. Rewards are the market's payoffs, unscaled.
    Episodes end together and reset in the same step, with `terminal_observation` and `TimeLimit.truncated`.

    Args:
        task: A preset's name, the path of a TOML file, or a scenario.
        role: The role that learns.
        num_markets: How many copies of the market to play in lockstep.
        others: The policy of the other roles, as `wnv_baselines.make_policy` takes it.
        **overrides: Scenario keys to replace, and `threads` as in `wnv_env.batch_env`.
    """
    if "num_envs" in overrides:
        raise InputError("`num_envs` follows from the role's agents. Set `num_markets` instead.")
    batch = batch_env(task, whole_number("num_markets", num_markets, 1, limits.MAX_ENVS), **overrides)
    return SeatsVecEnv(Seats(batch, role, make_players(batch.market, others)))
