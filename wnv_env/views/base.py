"""What all views share: their options, the length of episodes, rendering, and the record of scores."""

import warnings
from collections.abc import Mapping, Sequence
from pkgutil import resolve_name
from typing import Any

from wnv_env.engine.batch import BatchEnv, whole_number
from wnv_env.engine.rounds import Player
from wnv_env.guards import limits
from wnv_env.guards.arguments import flag
from wnv_env.guards.errors import InputError, suggest
from wnv_env.rendering import Renderer
from wnv_env.rendering.equilibrium import Equilibrium
from wnv_env.tasks.loading import table_in

OPTIONS = ("metrics", "reward", "bins")
_ARGUMENTS = (
    *OPTIONS,
    "max_cycles",
    "max_episode_steps",
    "scenario",
    "task",
    "others",
    "agent",
    "pad",
    "render_mode",
    "num_envs",
    "num_markets",
    "threads",
)
_REWARDS = ("payoff", "regret")
_METER = "wnv_baselines.scoring.meter:Meter"  # by name, because the games import no baselines


class View:
    """The base of every API over a batch."""

    batch: BatchEnv
    renderer: Renderer

    def _open(self, batch: BatchEnv, render_mode: str | None, equilibrium: Equilibrium | None = None) -> None:
        self.batch, self.renderer = batch, Renderer(batch, render_mode, equilibrium)
        self._has_metrics = False

    def _measure(
        self, metrics: bool, reward: str, played: Mapping[str, Sequence[int]], others: Mapping[str, Player]
    ) -> None:
        """Apply the options `metrics` and `reward` to the agents that the caller plays, given by role."""
        self._has_metrics = metrics = flag("metrics", metrics)
        if not isinstance(reward, str) or reward not in _REWARDS:
            raise InputError(f"There is no `reward` {reward!r:.60}. {suggest(str(reward), _REWARDS)}")
        if metrics or reward == "regret":
            self.batch.meter = resolve_name(_METER)(self.batch, played, others, metrics, reward == "regret")

    @property
    def render_mode(self) -> str | None:
        """`"ansi"`, `"rgb_array"`, `"human"` or None."""
        return self.renderer.mode

    @render_mode.setter
    def render_mode(self, mode: str | None) -> None:
        if mode != self.renderer.mode:
            old, self.renderer = self.renderer, Renderer(self.batch, mode, self.renderer.equilibrium)
            old.close()
            if self.batch.state:
                self.renderer.record()

    @property
    def rounds(self) -> int:
        """The length of an episode. It may be changed."""
        return self.batch.rounds

    @rounds.setter
    def rounds(self, rounds: int) -> None:
        self.batch.rounds = rounds

    @property
    def max_cycles(self) -> int:
        """Another name for `rounds`: in a cycle, every agent moves once."""
        return self.batch.rounds

    @max_cycles.setter
    def max_cycles(self, rounds: int) -> None:
        self.batch.rounds = whole_number("max_cycles", rounds, 1, limits.MAX_ROUNDS)

    def episode_log(self) -> Any:
        """Return what `wnv_baselines.score_episodes` reads, or None if episodes are not being scored."""
        return None if self.batch.meter is None else self.batch.meter.log

    def _setting(self, name: Any) -> str | None:
        """Return the argument or dotted scenario key that sets `name` as an environment is made, if any."""
        head, scenario = str(name).partition(".")[0], type(self.batch.market.scenario)
        if head in _ARGUMENTS or head in scenario.model_fields:
            return str(name)
        tables = ((key, table_in(field.annotation)) for key, field in scenario.model_fields.items())
        return next((f"{key}.{name}" for key, table in tables if table and head in table.model_fields), None)

    def _check_options(self, options: Any) -> None:
        """Warn of reset options that look like settings. PettingZoo's tests demand that others be ignored."""
        for name in options if isinstance(options, Mapping) else ():
            if name == "seed":
                mend = "Call `reset(seed=...)`, or `seed(...)` on an SB3 VecEnv"
            elif key := self._setting(name):
                later = ", or set `env.unwrapped.rounds`" if name in ("rounds", "max_cycles") else ""
                mend = f"Pass `{key}` when you make the environment{later}"
            else:
                continue
            warnings.warn(f"The reset option {name!r} has no effect. {mend}.", stacklevel=3)


def refuse_options(overrides: Mapping[str, Any], where: str) -> None:
    """Raise an error if an option of the views is given where only scenario keys serve."""
    for name in overrides.keys() & OPTIONS:
        raise InputError(
            f"`{name}` is an option of the PettingZoo, Gymnasium and SB3 environments, not of {where}. "
            "Play in one that is made with `metrics=True`, and call wnv_baselines.score_episodes on it."
        )
