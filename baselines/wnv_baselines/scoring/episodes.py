"""Score the episodes that were played in an environment, whatever played them."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from wnv_baselines.scoring.regret import Scored
from wnv_baselines.scoring.rewrapping import reward_note
from wnv_baselines.scoring.scores import Evaluation, score
from wnv_baselines.scoring.tally import Totals
from wnv_baselines.unwrapping import layers
from wnv_env import InputError, Market
from wnv_env.engine.batch import whole_number
from wnv_env.guards import limits
from wnv_env.numerics.arrays import Array
from wnv_env.views.base import View

_LOOSE = 256  # so many entries are joined into one, which takes far less memory


def _stacked(arrays: list[Array]) -> Array:
    if arrays[0].ndim == 3:  # delays, of which longer episodes have more
        ages = max(own.shape[2] for own in arrays)
        arrays = [np.pad(own, ((0, 0), (0, 0), (0, ages - own.shape[2]))) for own in arrays]
    return np.concatenate(arrays)


def _joined(parts: Sequence[Totals], last: int | None = None) -> Totals:
    names = (name for name in parts[0] if all(name in part for part in parts))
    return {name: _stacked([part[name] for part in parts])[-(last or 0) :] for name in names}


class EpisodeLog:
    """The totals of an environment's latest finished episodes. It is plain data, so a worker can send it.

    Attributes:
        scored: The names of the agents that the caller plays, and their indices, by role.
        opponents: A checksum of every other agent's policy.
        finished: How many episodes have ended, those that are no longer kept included.
        unfinished: How many were reset before their end.
    """

    def __init__(self, market: Market, scored: Scored, opponents: dict[str, int]) -> None:
        self.market, self.scenario = market.name, market.scenario.model_copy(update={"rounds": 1})
        self.scored = {role: list(agents) for role, agents in scored.items()}
        self.opponents = opponents
        self.finished = self.unfinished = 0
        self.notes: list[str] = []
        self.doubts: list[str] = []
        self._parts: list[Totals] = []

    def add(self, totals: Totals) -> None:
        """Keep the totals of a batch of episodes."""
        count = len(totals["rounds"])
        self.finished += count
        self._parts.append(totals)
        if len(self._parts) > min(_LOOSE, limits.MAX_SCORED_EPISODES // count):
            self._parts = [self.totals(limits.MAX_SCORED_EPISODES)]

    def totals(self, last: int) -> Totals:
        """Return the totals of the `last` episodes."""
        return _joined(self._parts, last)


def _logs(env: Any) -> Iterator[EpisodeLog | None]:
    for layer in layers(env):
        kinds = {kind.__name__ for kind in type(layer).__mro__}
        if isinstance(layer, View):
            yield layer.episode_log()
        elif kinds & {"AsyncVectorEnv", "AsyncPettingZooVecEnv"}:  # Gymnasium's and AgileRL's
            yield from layer.call("episode_log")
        elif "SubprocVecEnv" in kinds and layer.has_attr("episode_log"):
            yield from layer.env_method("episode_log")
        elif "SubprocEnvWorker" in kinds:  # Tianshou's, which sends a bound method with its environment
            yield layer.get_env_attr("episode_log")()
        elif "ProcConcatVec" in kinds:
            raise InputError(
                "SuperSuit's worker processes cannot be asked for their scores: set `num_cpus=0`."
            )


def _mixtures(logs: Sequence[EpisodeLog], rounds: Array) -> Iterator[str]:
    """Yield a warning for each way in which these episodes are not of one game."""
    if unlike := [name for name in logs[0].opponents if len({log.opponents[name] for log in logs}) > 1]:
        yield (
            f"The figures pool environments whose `others` differ, for {', '.join(unlike)}. "
            "Score each on its own, unless you mean the mixture."
        )
    if rounds.min() < rounds.max():
        yield (
            f"The figures pool episodes of {rounds.min():,.0f} to {rounds.max():,.0f} `rounds`, and longer "
            "ones weigh more. Score each environment on its own, or give `last`."
        )


def score_episodes(env: Any, last: int | None = None) -> Evaluation:
    """Score the agents that you played, in the episodes that have finished in an environment.

    Only the moves that were really played count, so wrappers, memory and sampling cannot mislead it. The
    payoff is the market's own: a note names any wrapper that may have changed the reward.

    Args:
        env: An environment that was made with `metrics=True`, under any Gymnasium, PettingZoo, SuperSuit or
            SB3 wrappers and vector environments, or a list of such.
        last: Score only this many of the latest episodes, to leave out those of training.
    """
    found = list(_logs(env))
    if not found:
        raise InputError(f"score_episodes found no environment of wnv_env in this {type(env).__name__}.")
    if None in found:
        raise InputError("This environment does not score its episodes: make it with `metrics=True`.")
    logs = [log for log in found if log is not None and log.finished]
    unfinished = sum(log.unfinished for log in found if log is not None)
    cut_short = f"{unfinished:,} were reset before their last round: for shorter episodes, set `rounds`."
    if not logs:
        raise InputError(
            "No episode has finished in this environment. "
            + (cut_short if unfinished else "Play one to its end. If a library copied it, give the copy.")
        )
    first = logs[0]
    if any((log.scenario, log.scored) != (first.scenario, first.scored) for log in logs):
        raise InputError("These environments differ in their scenario or their seat: score each on its own.")
    wanted = (
        limits.MAX_SCORED_EPISODES
        if last is None
        else whole_number("last", last, 1, limits.MAX_SCORED_EPISODES)
    )
    parts = [log.totals(wanted) for log in logs]
    ages = np.concatenate([np.arange(len(part["rounds"]))[::-1] for part in parts])
    latest = np.sort(np.argsort(ages, kind="stable")[:wanted])
    notes = [note for log in logs for note in log.notes] + reward_note(env)
    if unfinished:
        notes.append(f"Only finished episodes count. {cut_short}")
    if last is None and sum(log.finished for log in logs) > wanted:
        notes.append(f"Only the latest {wanted:,} episodes are kept.")
    totals = {name: values[latest] for name, values in _joined(parts).items()}
    doubts = [doubt for log in logs for doubt in log.doubts][:1]
    doubts += _mixtures(logs, totals["rounds"])
    return score(first.market, totals, first.scored, None, False, notes, doubts)
