"""One agent's seat in many copies of a market, as a native Gymnasium vector environment."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space

from wnv_env.guards.arguments import whole
from wnv_env.guards.errors import InputError
from wnv_env.numerics.arrays import Array
from wnv_env.rendering import RENDER_METADATA
from wnv_env.tasks import Task
from wnv_env.views.actions import Bins
from wnv_env.views.seats import SeatView, limit_rounds, open_market
from wnv_env.views.specs import PlainSpec

_USE_SYNC = 'use gymnasium.make_vec(..., vectorization_mode="sync"'


class SeatVectorEnv(SeatView, PlainSpec, VectorEnv):  # type: ignore[type-arg,misc,unused-ignore]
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
        *,
        metrics: bool = False,
        reward: str = "payoff",
        bins: Bins = None,
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        **overrides: Any,
    ) -> None:
        if autoreset_mode not in (AutoresetMode.NEXT_STEP, AutoresetMode.NEXT_STEP.value):
            raise InputError(
                "This vector env always resets in the next step. For another `autoreset_mode`, "
                f'{_USE_SYNC}, vector_kwargs={{"autoreset_mode": ...}}).'
            )
        limit_rounds(overrides, max_episode_steps, shortest_wins=False)
        batch = open_market(market, role, scenario, agent, num_envs, threads, **overrides)
        self._seat(batch, role, others, agent, render_mode, metrics, reward, bins)
        self.renderer.require_all_copies()
        self.num_envs = num_envs = batch.num_envs
        self.single_observation_space = batch.observation_spaces[role]
        self.single_action_space = self.form.space
        self.observation_space = batch_space(self.single_observation_space, num_envs)
        self.action_space = batch_space(self.single_action_space, num_envs)

    def reset(self, *, seed: int | None = None, options: Any = None) -> tuple[Array, dict[str, Any]]:
        """Begin new episodes in all copies. One seed decides them all."""
        if np.ndim(seed):  # type: ignore[arg-type]
            raise InputError(
                f"One `seed` decides all copies of this vector env. For a list of seeds, {_USE_SYNC})."
            )
        if isinstance(options, Mapping) and not np.all(options.get("reset_mask", True)):
            raise InputError(f"All copies of this vector env reset together. For `reset_mask`, {_USE_SYNC}).")
        super().reset(seed=whole(seed))
        return self._begin_with(self, seed, options), self._infos()

    def step(self, actions: Array) -> tuple[Array, Array, Array, Array, dict[str, Any]]:
        """Play one round in every copy, or reset them if the last step truncated."""
        if self.batch.truncated:
            observations, rewards = self._begin_with(self, None, None), np.zeros(self.num_envs)
        else:
            observations, rewards = self.seats.play(self.form.read(actions, (self.num_envs,), self._name))
            self.renderer.record()
        terminated = np.full(self.num_envs, self.batch.terminated)
        return observations, rewards, terminated, np.full(self.num_envs, self.batch.truncated), self._infos()

    def render(self) -> Any:
        """Return the frame of each copy, in a tuple. In `"human"` mode, show the first copy."""
        return self.renderer.render_all()

    def close_extras(self, **kwargs: Any) -> None:
        """Close the window, if there is one."""
        if hasattr(self, "renderer"):  # Gymnasium also closes an environment whose arguments were refused
            self.renderer.close()

    def _infos(self) -> dict[str, Any]:
        infos = self.batch.meter.columns(self.seats.role, self.seats.agent) if self._has_metrics else {}
        infos["round"] = np.full(self.num_envs, self.batch.round)
        return infos | {f"_{name}": np.ones(self.num_envs, bool) for name in infos}
