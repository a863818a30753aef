"""Play a baseline on many random drops of users at once, and share the results among claims and figures."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from functools import cached_property, wraps
from typing import Any, ParamSpec, TypeVar, cast

import numpy as np

from wnv_baselines.policies import make_policy
from wnv_env import BatchEnv, Market, State, batch_env
from wnv_env.game.market import Figures, Measures
from wnv_env.numerics.arrays import Array

DROPS = 200
SEED = 0

_Arguments = ParamSpec("_Arguments")
_Result = TypeVar("_Result")
_SHARED: ContextVar[dict[Any, Any]] = ContextVar("experiments")


@contextmanager
def sharing_experiments() -> Iterator[None]:
    """Run each experiment only once in this block."""
    token = _SHARED.set(_SHARED.get({}))
    try:
        yield
    finally:
        _SHARED.reset(token)


def experiment(run: Callable[_Arguments, _Result]) -> Callable[_Arguments, _Result]:
    """Mark a function whose result, for hashable arguments, `sharing_experiments` keeps."""

    @wraps(run)
    def shared(*args: _Arguments.args, **keys: _Arguments.kwargs) -> _Result:
        results, key = _SHARED.get({}), (run, args, *keys.items())
        if key not in results:
            results[key] = run(*args, **keys)
        return results[key]

    return shared


@dataclass(frozen=True)
class Played:
    """The cleared rounds of one episode for each drop. `played[key]` reads the state of the last round."""

    market: Market
    rounds: list[State]

    def __getitem__(self, key: str) -> Array:
        return self.rounds[-1][key]

    def history(self, key: str) -> Array:
        """Return a key of the state in every round, with the round as the first axis."""
        return np.stack([state[key] for state in self.rounds])

    def each_round(self) -> list["Played"]:
        """Return every round by itself."""
        return [Played(self.market, [state]) for state in self.rounds]

    @cached_property
    def measures(self) -> Measures:
        """The last round's welfare, revenue and so on."""
        return self.market.measures(self.rounds[-1])

    @cached_property
    def figures(self) -> Figures:
        """The last round in physical units."""
        return cast(Figures, self.market.figures(self.rounds[-1]))

    @cached_property
    def users(self) -> dict[str, Array]:
        """What each user got in the last round, as `(drops, users)`."""
        return cast(dict[str, Array], self.market.user_figures(self.rounds[-1]))

    def of_operators(self, key: str) -> Array:
        """Return a figure of the MVNOs, as `(MVNOs, drops)`."""
        return self.figures.agents["mvno"][key].T

    def of_users(self, party: int, key: str) -> Array:
        """Return a figure of one party's users, as `(users, drops)`."""
        return self.users[key][:, self.market.network.owner == party].T

    def by_party(self, values: Array) -> Array:
        """Sum values of shape `(drops, users)` to `(parties, drops)`."""
        return self.market.network.by_party(values).T


def play(task: str, baseline: str = "reference", drops: int = DROPS, rounds: int = 1, **keys: Any) -> Played:
    """Play `rounds` rounds from a fixed seed, so that all baselines meet the same drops."""
    batch = batch_env(task, drops, rounds=rounds, **keys)
    return play_out(batch, make_policy(baseline, batch))


def play_out(batch: BatchEnv, policy: Callable[[dict[str, Array]], dict[str, Array]]) -> Played:
    """Play one episode from the fixed seed."""
    observations, cleared = batch.reset(SEED), []
    while not batch.truncated:
        observations = batch.step(policy(observations))[0]
        if batch.stage == 0 and batch.cleared is not None:
            cleared.append(batch.cleared)
    return Played(batch.market, cleared)
