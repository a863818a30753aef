"""The curve of regret over a run: a point after each cycle, and its log for TensorBoard."""

import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import closing, contextmanager
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from wnv_baselines import evaluate
from wnv_baselines.runs import Actor
from wnv_baselines.scoring.evaluation import evaluate_role
from wnv_env import Market
from wnv_env.guards import limits
from wnv_env.tasks import load_market

_EPISODES, _ROUNDS, _SEED = 32, 8, 2**64
_FIGURES = ("regret", "settled_regret", "welfare_lost")


def episodes(market: Market) -> int:
    """Return how many episodes a point is measured on."""
    return max(min(_EPISODES, limits.MAX_BATCH_CELLS // market.scenario.cells() // 2), 1)


def _rounds(market: Market) -> int:
    is_whole = market.discount > 0.0 or market.needs_horizon  # a short episode would be another game
    is_whole |= market.changes_rules() and not market.is_memoryless
    return market.scenario.rounds if is_whole else min(market.scenario.rounds, _ROUNDS)


def role_point(market: Market, role: str, policy: Any) -> dict[str, float]:
    """Return a point for one role's policy, with that role's regrets alone."""
    short = load_market(market.scenario, rounds=_rounds(market))
    scores = evaluate_role(short, role, policy, episodes(market), _SEED)
    return {name: getattr(scores, name) for name in _FIGURES}


def point(market: Market, actors: Mapping[str, Actor]) -> dict[str, float]:
    """Return a point of the curve, from a few episodes that training never meets."""
    scores = evaluate(market.scenario, actors, episodes(market), _SEED, rounds=_rounds(market))
    by_role = {f"{role}_settled_regret": figures["settled_regret"] for role, figures in scores.roles.items()}
    found = {name: getattr(scores, name) for name in _FIGURES} | by_role
    if interval := scores.ci95["settled_regret"]:
        found["settled_regret_low"], found["settled_regret_high"] = interval
    return found


@contextmanager
def tensorboard_log(folder: Path, done: int) -> Iterator[Callable[[Mapping[str, float]], None]]:
    """Yield a function that logs a point of the curve, after the `done` steps of a checkpoint.

    All points go to one file. TensorBoard reads files by name, which within a second is not their order.
    """
    if find_spec("tensorboard") is None:
        yield lambda _: None
        return
    from tensorboard.compat.proto.event_pb2 import Event, SessionLog
    from tensorboard.summary.writer.event_file_writer import EventFileWriter

    with closing(EventFileWriter(str(folder / "tensorboard"))) as writer:
        # This hides what a killed run logged after its last checkpoint.
        writer.add_event(Event(step=done + 1, session_log=SessionLog(status=SessionLog.START)))

        def log(point: Mapping[str, float]) -> None:
            event = Event(step=int(point["steps"]), wall_time=time.time())
            for name in point.keys() - {"steps"}:
                event.summary.value.add(tag=f"eval/{name}", simple_value=point[name])
            writer.add_event(event)
            writer.flush()

        yield log
