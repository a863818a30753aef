"""Players that see only observations: a user's functions, and models with SB3's `predict`."""

import inspect
import warnings
from collections.abc import Callable
from copy import deepcopy
from typing import Any

import numpy as np

from wnv_baselines.runs import Actor
from wnv_env import InputError, Market, State
from wnv_env.engine.batch import as_actions
from wnv_env.numerics.arrays import Array
from wnv_env.views.actions import GridActions

_FAR_OUTSIDE, _LEAST_EVIDENCE = 1.5, 4
_BEYOND_CHANCE = 5.0  # no sampling noise reaches this, so one such action is evidence enough


def _has_state(answer: tuple[Any, ...] | list[Any]) -> bool:
    """Return whether this is `(actions, state)`, and cannot be two rows of actions."""
    if len(answer) != 2:
        return False
    actions, state = answer
    is_batch = np.ndim(actions) == 2 or (isinstance(actions, np.ndarray) and isinstance(state, tuple | dict))
    return state is None or is_batch


class ObservingPlayer:
    """A function from observations `(batch, features)` to actions `(batch, entries)`.

    For a role, row `episode * agents + agent` is that agent's. For one `agent`, there is a row an episode.

    Attributes:
        may_vary: Whether it might answer one question in two ways, for all that we know of it.
    """

    def __init__(
        self, market: Market, role: str, function: Callable[[Array], Any], agent: int | None = None
    ) -> None:
        self.market, self.role, self.function, self.agent = market, role, function, agent
        self.may_vary = not isinstance(function, Actor)
        self._takes_any_batch = not self.may_vary
        self._who = f"the policy for {role if agent is None else market.roles[role].agents[agent]}"
        self._rows = self._seen = self._far = 0

    def __call__(self, state: State) -> Array:
        observations = self._observe(state)
        self._rows = len(observations)
        actions = self._answer(observations, state, is_real=True)
        if self.may_vary and self._seen >= 0:
            self._watch_range(actions)
        return actions

    def what_if(self, state: State) -> Array:
        """Answer about a state that never came about, which may hold the real batch several times over."""
        observations = self._observe(state)
        self._rows = self._rows or len(observations)
        times, rest = divmod(len(observations), self._rows)
        if self._takes_any_batch or times == 1 or rest:
            return self._answer(observations, state, is_real=False)
        # A user's function gets batches of one shape and one order, whoever asks.
        return np.concatenate([self._answer(part, state, False) for part in np.split(observations, times)])

    def _observe(self, state: State) -> Array:
        observations = self.market.observe(state, self.role)
        return observations if self.agent is None else observations[:, self.agent, None]

    def _answer(self, observations: Array, state: State, is_real: bool) -> Array:
        rows, agents, features = observations.shape
        actions = self._ask(observations.reshape(-1, features), state, is_real)
        shape = rows * agents, len(self.market.roles[self.role].moves)
        return np.array(as_actions(actions, shape, self._who)).reshape(rows, agents, -1)

    def _ask(self, observations: Array, state: State, is_real: bool) -> Any:
        answer = self.function(observations)
        if isinstance(answer, tuple) and _has_state(answer):
            raise InputError(
                f"The action of {self._who} is a pair, as from a model's `predict`. Give the model itself "
                "as the policy, or return the actions alone."
            )
        return answer

    def _watch_range(self, actions: Array) -> None:
        is_far = (np.abs(actions) > _FAR_OUTSIDE).any(axis=2)
        self._seen, self._far = self._seen + is_far.size, self._far + int(is_far.sum())
        if 2 * self._far > self._seen and (
            self._far >= _LEAST_EVIDENCE or np.abs(actions).max() > _BEYOND_CHANCE
        ):
            self._seen = -1
            warnings.warn(
                f"Most actions of {self._who} lie far outside the box from -1 to 1, and are clipped. Map "
                f"physical moves with `market.roles[{self.role!r}].to_actions`. Score a policy that was "
                "trained under a wrapper or with `bins` in that environment, with `metrics=True` and "
                "`score_episodes`.",
                stacklevel=2,
            )


class ModelPlayer(ObservingPlayer):
    """A model's deterministic action, through the `VecNormalize` that is attached to it, with its memory.

    A `grid` reads the indices that a model with discrete actions gives.
    """

    def __init__(
        self, market: Market, role: str, model: Any, agent: int | None, grid: GridActions | None
    ) -> None:
        super().__init__(market, role, model.predict, agent)
        self.grid, self.has_memory = grid, False
        self._takes_any_batch = str(getattr(model.predict, "__module__", "")).startswith("stable_baselines3.")
        self.normaliser = getattr(model, "get_vec_normalize_env", lambda: None)()
        parameters = inspect.signature(model.predict).parameters.values()
        takes_any = any(parameter.kind is parameter.VAR_KEYWORD for parameter in parameters)
        names = {"state", "episode_start", "deterministic"}
        self._takes = names if takes_any else names & {parameter.name for parameter in parameters}
        self._episodes: Array = np.empty(0)
        self._round = -1
        self._before: Any = None  # the memory before and after the model's move in `_round`
        self._after: Any = None

    def _memory(self, state: State) -> Any:
        now, episodes = int(state["round"][0]), state["episode"][: len(self._episodes)]
        if now == 0 or now < self._round or not np.array_equal(episodes, self._episodes):
            return None
        return self._before if now == self._round else self._after

    def _ask(self, observations: Array, state: State, is_real: bool) -> Any:
        memory = self._memory(state)
        if memory is not None and self._takes_any_batch:  # SB3 keeps arrays of (layers, batch, units)
            memory = tuple(np.tile(part, (1, len(observations) // part.shape[1], 1)) for part in memory)
        if self.normaliser is not None:
            observations = self.normaliser.normalize_obs(observations)
        options = {
            "state": deepcopy(memory),  # a model may write into it
            "episode_start": np.full(len(observations), memory is None),
            "deterministic": True,
        }
        answer = self.function(observations, **{name: options[name] for name in self._takes})  # type: ignore[call-arg,unused-ignore]
        is_rows = isinstance(answer, list) and len(answer) == len(observations) and not _has_state(answer)
        is_pair = isinstance(answer, tuple | list) and not is_rows
        actions, after = (*answer, None)[:2] if is_pair else (answer, None)
        if is_real:
            self._episodes, self._round = state["episode"], int(state["round"][0])
            self._before, self._after, self.has_memory = memory, deepcopy(after), after is not None
        return actions if self.grid is None else self.grid.read(actions, (len(observations),), self._who)
