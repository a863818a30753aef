"""A role of a market as a Stable-Baselines3 `VecEnv`, so that one policy plays all the role's agents."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from stable_baselines3.common.vec_env import VecEnv
from stable_baselines3.common.vec_env.base_vec_env import VecEnvIndices

from wnv_baselines.policies import Policy
from wnv_env import InputError, batch_env
from wnv_env.engine.batch import whole_number
from wnv_env.guards import limits
from wnv_env.numerics.arrays import Array
from wnv_env.rendering import RENDER_METADATA
from wnv_env.scenario.memory import copies_set_by
from wnv_env.tasks import Task
from wnv_env.views.actions import Bins, action_forms
from wnv_env.views.seats import Seats, SeatView

_WRITABLE = ("rounds", "max_cycles", "render_mode")
_USE_SEPARATE = "For separate ones, give a Gymnasium id to Stable-Baselines3's own make_vec_env."


class SeatsVecEnv(SeatView, VecEnv):
    """The seats of a whole role, with one SB3 environment for each agent of each copy of the market.

    Environment `market * agents + agent` is that agent's seat in that copy.
    """

    def __init__(self, seats: Seats) -> None:
        self.seats, self.form = seats, action_forms(seats.batch, [seats.role], None)[seats.role]
        self._open(seats.batch, None)
        self._declare()

    @classmethod
    def with_options(cls, *arguments: Any) -> "SeatsVecEnv":
        """Return the environment for the arguments of `SeatView._seat`."""
        env = cls.__new__(cls)
        env._seat(*arguments)
        env._declare()
        return env

    def _declare(self) -> None:
        batch, role = self.batch, self.seats.role
        self._shape = batch.num_envs, len(batch.agents[role]) if self.seats.agent is None else 1, -1
        self._actions, self._returns = np.empty(0), np.zeros(self._shape[0] * self._shape[1])
        VecEnv.__init__(
            self, self._shape[0] * self._shape[1], batch.observation_spaces[role], self.form.space
        )
        self.metadata = dict(RENDER_METADATA)

    def reset(self) -> Array:
        """Begin new episodes, from the seed given to `seed()` if there is one."""
        observations = self.seats.begin(self._seeds[0])
        self._reset_seeds()
        self._returns = np.zeros(self.num_envs)
        self.renderer.record()
        if self._has_metrics:
            self.reset_infos = self._metrics()
        return observations.reshape(self.num_envs, -1)

    def step_async(self, actions: Array) -> None:
        self._actions = self.form.read(actions, (self.num_envs,), self.seats.role).reshape(self._shape)

    def step_wait(self) -> tuple[Array, Array, Array, list[dict[str, Any]]]:
        observations, rewards = self._play(self._actions)
        self.renderer.record()
        observations, done = observations.reshape(self.num_envs, -1), self.batch.truncated
        self._returns += rewards.ravel()
        infos = self._infos(observations)
        if self._has_metrics:
            infos = [figures | info for figures, info in zip(self._metrics(), infos, strict=True)]
        return self.reset() if done else observations, rewards.ravel(), np.full(self.num_envs, done), infos

    def _play(self, actions: Array) -> tuple[Array, Array]:
        return self.seats.play(actions)

    def _infos(self, observations: Array) -> list[dict[str, Any]]:
        if not self.batch.truncated:
            return [{"TimeLimit.truncated": False} for _ in range(self.num_envs)]
        is_cut, rounds = not self.batch.terminated, self.batch.round
        return [
            {
                "terminal_observation": last,
                "TimeLimit.truncated": is_cut,
                "episode": {"r": total, "l": rounds},
            }
            for last, total in zip(observations, self._returns.tolist(), strict=True)
        ]

    def _metrics(self) -> list[dict[str, Any]]:
        columns = self.batch.meter.columns(self.seats.role, slice(None))
        rows = zip(*(values.ravel().tolist() for values in columns.values()), strict=True)
        return [dict(zip(columns, row, strict=True), round=self.batch.round) for row in rows]

    def close(self) -> None:
        """Close the window, if there is one."""
        self.renderer.close()

    def _require_all(self, indices: VecEnvIndices, what: str) -> None:
        if {index % self.num_envs for index in self._get_indices(indices)} != set(range(self.num_envs)):
            raise InputError(
                f"`indices` cannot limit {what} to some environments, as all share one batch. {_USE_SEPARATE}"
            )

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        return [getattr(self, attr_name) for _ in self._get_indices(indices)]

    def set_attr(self, attr_name: str, value: Any, indices: VecEnvIndices = None) -> None:
        """Set an attribute of all environments. Of the settings, `rounds` and `render_mode` can change."""
        self._require_all(indices, f"set_attr({attr_name!r})")
        if attr_name == "max_episode_steps":
            attr_name = "rounds"
        if attr_name not in _WRITABLE and (key := self._setting(attr_name)):
            given = "it" if key == attr_name else f"`{key}`"
            raise InputError(
                f"`{attr_name}` cannot change in an open environment: pass {given} to make_vec_env."
            )
        setattr(self, attr_name, value)

    def set_options(self, options: list[dict[str, Any]] | dict[str, Any] | None = None) -> None:
        """Warn of options that look like settings. As in the other views, none has an effect."""
        listed = options if isinstance(options, list) else [options or {}]
        self._check_options({name: None for each in listed for name in each})

    def env_method(
        self, method_name: str, *args: Any, indices: VecEnvIndices = None, **kwargs: Any
    ) -> list[Any]:
        """Call a method once, as all environments share one batch. `render` gives each its market's frame."""
        if method_name == "render":
            return [self.renderer.render(index // self._shape[1]) for index in self._get_indices(indices)]
        if method_name in ("reset", "seed", "step", "close") or method_name.startswith("set_"):
            self._require_all(indices, f"{method_name}()")
        result = getattr(self, method_name)(*args, **kwargs)
        return [result for _ in self._get_indices(indices)]

    def env_is_wrapped(self, wrapper_class: Any, indices: VecEnvIndices = None) -> list[bool]:
        return [False for _ in self._get_indices(indices)]

    def get_images(self) -> Sequence[Any]:
        """Return a picture of each copy of the market, if `render_mode` is `"rgb_array"`."""
        frames = self.renderer.render_all() if self.render_mode == "rgb_array" else None
        return list(frames or [None] * self.num_envs)

    def render(self, mode: str | None = None) -> Any:
        """Return a picture of the first copy of the market, or all copies as one text, or show the first."""
        if mode not in (None, self.render_mode):
            return super().render(mode)  # which warns
        if self.render_mode == "rgb_array":
            return self.renderer.render()
        frames = self.renderer.render_all()
        return frames and "\n\n".join(frames)


def make_vec_env(
    task: Task,
    role: str = "mvno",
    num_markets: int = 64,
    others: Policy = "reference",
    *,
    render_mode: str | None = None,
    metrics: bool = False,
    reward: str = "payoff",
    bins: Bins = None,
    **overrides: Any,
) -> SeatsVecEnv:
    """Return an SB3 `VecEnv` in which one policy plays every agent of a role, one step for each round.

    It has `num_markets` times the role's agents environments. Episodes end together and reset in the same
    step, with `terminal_observation`, `TimeLimit.truncated` and the `episode` that SB3's logs read.

    Args:
        task: A preset's name, the path of a TOML file, or a scenario.
        role: The role that learns.
        num_markets: How many copies of the market to play in lockstep.
        others: The policy of the other roles, as `wnv_baselines.make_policy` takes it.
        render_mode: `"ansi"`, `"rgb_array"`, `"human"` or None.
        metrics: Whether infos carry the round's figures and regret, and `score_episodes` can be used.
        reward: `"payoff"`, or `"regret"` for minus the agent's regret over the reference's turnover.
        bins: Makes actions `Discrete`, with this many points for each entry, or a count for each.
        **overrides: Scenario keys to replace, and `threads` as in `wnv_env.batch_env`.
    """
    for name in overrides.keys() & {"num_envs", "n_envs"}:
        raise InputError(f"`{name}` follows from the role's agents. Set `num_markets` instead.")
    with copies_set_by("num_markets"):
        batch = batch_env(task, whole_number("num_markets", num_markets, 1, limits.MAX_ENVS), **overrides)
    return SeatsVecEnv.with_options(batch, role, others, None, render_mode, metrics, reward, bins)
