"""The benchmark's units of work. A job carries all that it needs, and returns all that it made."""

import sys
import tempfile
import threading
import warnings
from collections.abc import Callable
from contextlib import redirect_stdout
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from wnv_baselines import Baselines, ScoreWarning, register_baselines
from wnv_baselines.policies import make_players
from wnv_baselines.registry import registered_baselines
from wnv_baselines.scoring.evaluation import compare_roles, open_episodes
from wnv_env import Market, Scenario, register_market
from wnv_env.engine.rounds import Round
from wnv_env.tasks import load_market
from wnv_env.tasks.registry import market_names
from wnv_training.bench.entrants import Entrant, in_role
from wnv_training.bench.lasting import with_gains

_PLOTTED_EPISODES, _PLOTTED_ROUND = 40, 8
_TRAINING = 0.9  # about this part of a learner's job, and the rest is scoring
_REGRET = 0.3  # about this part of scoring, and the rest is the search for lasting gains

# Training and warnings use global state, so a worker with several threads must still run one job at a time.
_ONE_AT_A_TIME = threading.Lock()


@dataclass(frozen=True)
class Job:
    """Score some `baselines`, score an `entrant`, or train and score a learner of an `algo`.

    Attributes:
        name: Names the job's files.
        task: The task as the user gave it.
        evaluation_seed: Decides the episodes that are scored, as `seed` does a learner's run.
        role: The only role that is trained and scored, while the reference plays the others.
        is_slow: Whether it scores a baseline that takes about as long as a training.
        fingerprint: The entrant's, on this task.
        market_type: The task's market. Unpickling it imports its module, so that a worker knows a user's.
        baselines_type: The baselines that were registered for it, likewise.
        folder: The run folder, or None if the worker shares no disk with the benchmark.
        stored: Its earlier result, if all that is left to do is to add the lasting gains.
    """

    name: str
    task: str
    scenario: Scenario
    episodes: int
    evaluation_seed: int
    role: str | None = None
    baselines: tuple[str, ...] = ()
    is_slow: bool = False
    entrant: Entrant | None = None
    fingerprint: str | None = None
    algo: str | None = None
    seed: int = 0
    steps: int | None = None
    folder: Path | None = None
    market_type: type[Market] | None = None
    baselines_type: type[Baselines] | None = None
    stored: dict[str, Any] | None = None


def _register(job: Job) -> None:
    """Make a user's market known in this process, if importing its module has not."""
    name = job.scenario.market
    if job.market_type and name not in market_names():
        register_market(job.market_type)
    if job.baselines_type and not registered_baselines(name):
        register_baselines(name, job.baselines_type)


def run_job(job: Job, on_progress: Callable[[float], None]) -> dict[str, Any]:
    """Return `scores` by policy. A learner adds `curve`, `prices` and, without a folder, its `files`.

    `on_progress` is called with the part of the job that is done.
    """
    if job.algo and job.folder is None:
        with tempfile.TemporaryDirectory() as scratch:
            result = run_job(replace(job, folder=Path(scratch)), on_progress)
            paths = [path for path in Path(scratch).rglob("[!.]*") if path.is_file()]
            return result | {
                "files": {path.relative_to(scratch).as_posix(): path.read_bytes() for path in paths}
            }
    with _ONE_AT_A_TIME, threadpool_limits(1, "blas"), redirect_stdout(sys.stderr):
        _register(job)
        if job.stored:
            return job.stored | {
                "scores": _with_gains(job, job.stored["scores"], _policies(job), on_progress)
            }
        if job.algo is None or job.folder is None:
            return {"scores": _scores(job, on_progress)}
        from wnv_training.learner.trainer import train

        record = train(
            job.scenario,
            job.folder,
            algo=job.algo,
            steps=job.steps,
            seed=job.seed,
            role=job.role,
            on_progress=lambda done, _: on_progress(_TRAINING * done),
        )
        return {
            "scores": _scores(job, lambda done: on_progress(_TRAINING + (1.0 - _TRAINING) * done)),
            "curve": record["curve"],
            "prices": _prices(job),
        }


def _policies(job: Job) -> dict[str, Any]:
    if job.entrant:
        job.entrant.policy.forget()
        policies = {job.entrant.label: job.entrant.policy.load()}
    else:
        policies = {job.algo: job.folder} if job.algo else {name: name for name in job.baselines}
    market = load_market(job.scenario)
    return {name: in_role(market, policy, job.role) for name, policy in policies.items()}


def _with_gains(
    job: Job, scores: dict[str, Any], policies: dict[str, Any], on_progress: Callable[[float], None]
) -> dict[str, Any]:
    return with_gains(
        scores, policies, job.scenario, job.episodes, job.evaluation_seed, on_progress, job.role
    )


def _scores(job: Job, on_progress: Callable[[float], None]) -> dict[str, Any]:
    """Score policies. Warnings join their notes: a worker's output is soon gone, and the figures stay."""
    policies = _policies(job)
    with warnings.catch_warnings(record=True, action="ignore") as caught:
        warnings.simplefilter("default", UserWarning)
        warnings.simplefilter("ignore", ScoreWarning)  # these are notes already
        market = open_episodes(job.scenario, job.episodes, len(policies) + 1, "`wnv bench`", policies)
        scores = compare_roles(
            market,
            policies,
            job.episodes,
            job.evaluation_seed,
            [job.role] if job.role else list(market.roles),
            lambda done, total: on_progress(_REGRET * done / total),
        )
    warned = [str(warning.message) for warning in caught]
    if job.role:
        warned.append(
            f"Each policy plays, and is scored in, the role {job.role}. The reference plays any other."
        )
    plain = {name: score.to_dict() | {"notes": warned + score.notes} for name, score in scores.items()}
    return _with_gains(job, plain, policies, lambda done: on_progress(_REGRET + (1.0 - _REGRET) * done))


def _prices(job: Job) -> dict[str, Any]:
    """Return a learner's bids or prices after a few rounds, beside the reference's in the same states."""
    market, rng = load_market(job.scenario), np.random.default_rng(job.evaluation_seed)
    players = make_players(market, job.folder)
    state = market.start(min(job.episodes, _PLOTTED_EPISODES), rng)
    for _ in range(min(job.scenario.rounds, _PLOTTED_ROUND) - 1):
        state = market.next_round(Round.play(market, state, players).cleared, rng)
    learned, equilibrium = (
        market.measures(Round.play(market, state, own).cleared).prices.tolist()
        for own in (players, make_players(market, "reference"))
    )
    return {
        "names": market.price_names,
        "learned": learned,
        "equilibrium": equilibrium,
    }
