"""One agent's seat as a Gymnasium environment."""

import inspect
from typing import Any

import gymnasium

from wnv_env.guards.arguments import whole
from wnv_env.numerics.arrays import Array
from wnv_env.rendering import RENDER_METADATA
from wnv_env.tasks import Task
from wnv_env.views.actions import Bins
from wnv_env.views.seats import SeatView, limit_rounds, open_market
from wnv_env.views.specs import PlainSpec


def _time_limit() -> int | None:
    """Return the `max_episode_steps` of the `gymnasium.make` that is making this environment.

    Gymnasium hands it only to an outer wrapper, which can cut an episode short but cannot lengthen it.
    """
    frame = inspect.currentframe()
    for _ in range(2):
        frame = frame and frame.f_back
    if frame is None or frame.f_code is not gymnasium.make.__code__:
        return None
    known = frame.f_locals
    limit = known.get("max_episode_steps")
    limit = getattr(known.get("env_spec"), "max_episode_steps", None) if limit is None else limit
    return None if limit == -1 else limit


class SeatEnv(SeatView, PlainSpec, gymnasium.Env[Array, Any]):
    """One agent of a market, with one step for each round. Open it with `gymnasium.make`.

    Args:
        market: The market's name, set by the id.
        role: The agent's role, set by the id.
        scenario: A preset of this market, such as `"varied"`, or any task.
        others: The policy of every other agent, or a dict of policies by role or by agent.
        agent: Which agent of the role takes the seat.
        render_mode: `"ansi"`, `"rgb_array"`, `"human"` or None.
        metrics: Whether infos carry the round's figures and regret, and `score_episodes` can be used.
        reward: `"payoff"`, or `"regret"` for minus the agent's regret over the reference's turnover.
        bins: Makes actions `Discrete`, with this many points for each entry, or a count for each.
        **overrides: Scenario keys to replace. `max_cycles` is another name for `rounds`.
    """

    metadata = RENDER_METADATA.copy()  # a copy, as Gymnasium's vector envs write into it

    def __init__(
        self,
        market: str,
        role: str,
        scenario: Task = "paper",
        others: Any = "reference",
        agent: int = 0,
        render_mode: str | None = None,
        *,
        metrics: bool = False,
        reward: str = "payoff",
        bins: Bins = None,
        **overrides: Any,
    ) -> None:
        limit_rounds(overrides, _time_limit(), shortest_wins=True)
        batch = open_market(market, role, scenario, agent, 1, 1, **overrides)
        self._seat(batch, role, others, agent, render_mode, metrics, reward, bins)
        self.observation_space, self.action_space = batch.observation_spaces[role], self.form.space

    def reset(self, *, seed: int | None = None, options: Any = None) -> tuple[Array, dict[str, Any]]:
        """Begin an episode, and play the others' moves up to this agent's first turn."""
        super().reset(seed=whole(seed))
        return self._begin_with(self, seed, options)[0], self._info()

    def step(self, action: Any) -> tuple[Array, float, bool, bool, dict[str, Any]]:
        """Play one round. The last truncates, and terminates too if the horizon is part of the game."""
        observations, rewards = self.seats.play(self.form.read(action, (), self._name)[None])
        self.renderer.record()
        return observations[0], float(rewards[0]), self.batch.terminated, self.batch.truncated, self._info()

    def render(self) -> Any:
        """Return the latest round as text or as an RGB array, or show it, according to `render_mode`."""
        return self.renderer.render()

    def close(self) -> None:
        """Close the window, if there is one."""
        self.renderer.close()

    def _info(self) -> dict[str, Any]:
        batch = self.batch
        if not self._has_metrics:
            return {"round": batch.round}
        return batch.meter.info(self.seats.role, 0, self.seats.agent) | {"round": batch.round}
