"""One agent's seat in many copies of a market, as a native Gymnasium vector environment."""

from typing import Any

import numpy as np
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space

from wnv_env.arrays import Array
from wnv_env.batch import as_actions
from wnv_env.rendering import RENDER_METADATA, ReferencePrices, Renderer
from wnv_env.tasks import Task
from wnv_env.views.seats import open_seats


class SeatVectorEnv(VectorEnv):  # type: ignore[type-arg,unused-ignore]
    """`num_envs` copies of a `SeatEnv` on one batch. Open it with `gymnasium.make_vec`.

    All copies end together, and reset in the next step. `threads` is that of `batch_env`, and
    `max_episode_steps` is another name for `rounds`. The other arguments are those of `SeatEnv`.
    """

    metadata = RENDER_METADATA | {"autoreset_mode": AutoresetMode.NEXT_STEP}

    def __init__(
        self,
        market: str,
        role: str,
        num_envs: int = 1,
        scenario: Task = "paper",
        others: Any = "reference",
        agent: int = 0,
        render_mode: str | None = None,
        threads: int = 1,
        max_episode_steps: int | None = None,
        **overrides: Any,
    ) -> None:
        if max_episode_steps is not None:
            overrides["rounds"] = max_episode_steps
        self.seats = open_seats(market, role, scenario, others, agent, num_envs, threads, **overrides)
        self.batch = self.seats.batch
        self.num_envs = num_envs
        self.single_observation_space = self.batch.observation_spaces[role]
        self.single_action_space = self.batch.action_spaces[role]
        self.observation_space = batch_space(self.single_observation_space, num_envs)
        self.action_space = batch_space(self.single_action_space, num_envs)
        self.render_mode = render_mode
        self.renderer = Renderer(self.batch, render_mode, ReferencePrices(self.batch.market))
        self._name, self._shape = (
            self.batch.agents[role][agent],
            (num_envs, *self.batch.action_spaces[role].shape),
        )

    def reset(self, *, seed: int | None = None, options: Any = None) -> tuple[Array, dict[str, Any]]:
        """Begin new episodes in all copies. One seed decides them all."""
        super().reset(seed=seed)
        self.batch.rng = self.np_random
        observations = self.seats.begin()
        self.renderer.record()
        return observations, self._infos()

    def step(self, actions: Array) -> tuple[Array, Array, Array, Array, dict[str, Any]]:
        """Play one round in every copy, or reset them if the last step truncated."""
        if self.batch.truncated:
            observations, rewards = self.seats.begin(), np.zeros(self.num_envs)
        else:
            observations, rewards = self.seats.play(as_actions(actions, self._shape, self._name))
        self.renderer.record()
        truncated = np.full(self.num_envs, self.batch.truncated)
        return observations, rewards, np.zeros(self.num_envs, bool), truncated, self._infos()

    def render(self) -> Any:
        """Return the frame of each copy, in a tuple. In `"human"` mode, show the first copy."""
        return self.renderer.render_all()

    def close_extras(self, **kwargs: Any) -> None:
        """Close the window, if there is one."""
        if hasattr(self, "renderer"):  # Gymnasium also closes an environment whose arguments were refused
            self.renderer.close()

    def _infos(self) -> dict[str, Any]:
        return {"round": np.full(self.num_envs, self.batch.round), "_round": np.ones(self.num_envs, bool)}
