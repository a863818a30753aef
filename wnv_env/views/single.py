"""One agent's seat as a Gymnasium environment."""

from typing import Any

import gymnasium

from wnv_env.arrays import Array
from wnv_env.batch import as_actions
from wnv_env.rendering import RENDER_METADATA, ReferencePrices, Renderer
from wnv_env.tasks import Task
from wnv_env.views.seats import open_seats


class SeatEnv(gymnasium.Env[Array, Array]):
    """One agent of a market, with one step for each round. Open it with `gymnasium.make`.

    Args:
        market: The market's name, set by the id.
        role: The agent's role, set by the id.
        scenario: A preset of this market, such as `"varied"`, or any task.
        others: The policy of every other agent, or a dict of policies by role.
        agent: Which agent of the role takes the seat.
        render_mode: `"ansi"`, `"rgb_array"`, `"human"` or None.
        **overrides: Scenario keys to replace. `max_cycles` is another name for `rounds`.
    """

    metadata = RENDER_METADATA

    def __init__(
        self,
        market: str,
        role: str,
        scenario: Task = "paper",
        others: Any = "reference",
        agent: int = 0,
        render_mode: str | None = None,
        **overrides: Any,
    ) -> None:
        self.seats = open_seats(market, role, scenario, others, agent, 1, 1, **overrides)
        self.batch = self.seats.batch
        self.observation_space = self.batch.observation_spaces[role]
        self.action_space = self.batch.action_spaces[role]
        self.render_mode = render_mode
        self.renderer = Renderer(self.batch, render_mode, ReferencePrices(self.batch.market))
        self._name, self._shape = self.batch.agents[role][agent], self.batch.action_spaces[role].shape

    def reset(self, *, seed: int | None = None, options: Any = None) -> tuple[Array, dict[str, Any]]:
        """Begin an episode, and play the others' moves up to this agent's first turn."""
        super().reset(seed=seed)
        self.batch.rng = self.np_random
        observations = self.seats.begin()
        self.renderer.record()
        return observations[0], {"round": 0}

    def step(self, action: Array) -> tuple[Array, float, bool, bool, dict[str, Any]]:
        """Play one round. Episodes are truncated, never terminated."""
        observations, rewards = self.seats.play(as_actions(action, self._shape, self._name)[None])
        self.renderer.record()
        return observations[0], float(rewards[0]), False, self.batch.truncated, {"round": self.batch.round}

    def render(self) -> Any:
        """Return the latest round as text or as an RGB array, or show it, according to `render_mode`."""
        return self.renderer.render()

    def close(self) -> None:
        """Close the window, if there is one."""
        self.renderer.close()
