"""Which jobs a benchmark has, which of them its folder holds already, and which should start first."""

import hashlib
import re
import warnings
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import count
from pathlib import Path
from typing import Any

from wnv_baselines.registry import baselines_of, registered_baselines, usual_baselines
from wnv_baselines.runs import read_json
from wnv_env import InputError, Scenario, list_tasks
from wnv_env.tasks import load_market
from wnv_env.tasks.registry import market_type
from wnv_training.bench.entrants import Entrant
from wnv_training.bench.job_files import read_job
from wnv_training.bench.jobs import Job
from wnv_training.extras import is_installed
from wnv_training.learner.plan import make_plan

RECORD = "bench.json"
_ALGOS = ["plain_ppo", "pg"]
_EARLIER_ALGOS = (["ppo"], ["pg"])  # the defaults of earlier releases
_SB3_STEP = 10  # takes about as long as so many steps of pg
_FIRST_DEFAULTS = [f"{name}/varied" for name in ("kelly", "auction", "stackelberg", "trilevel", "exchange")]


def _stored(out: Path, setting: str) -> Any:
    try:
        return read_json(out / RECORD, setting)[setting]
    except InputError:
        return None


def default_tasks(out: Path) -> list[str]:
    """Return every market's `varied`. A folder that was begun with fewer markets keeps its own."""
    tasks = [task for task in list_tasks() if task.endswith("/varied")]
    stored = _stored(out, "tasks")
    if not isinstance(stored, list) or not set(_FIRST_DEFAULTS) <= set(map(str, stored)) < set(tasks):
        return tasks
    newer = ", ".join(task for task in tasks if task not in stored)
    warnings.warn(
        f"{out} was begun without {newer}, and goes on so. A new folder has them all.", stacklevel=2
    )
    return stored


def default_algos(out: Path) -> list[str]:
    """Return the default algorithms, as far as they are installed. A folder keeps its earlier ones."""
    stored = _stored(out, "algos")
    usual = _ALGOS if is_installed("train") or stored == _ALGOS else ["pg"]
    algos = stored if stored in _EARLIER_ALGOS else usual
    if algos != usual:
        warnings.warn(
            f"{out} was begun with {algos[0]}, and goes on with it. A new folder gets {' and '.join(usual)}.",
            stacklevel=2,
        )
    elif algos != _ALGOS:
        warnings.warn(
            'Only pg is trained: plain_ppo needs torch. In a clone of wnv-env, run: pip install ".[train]"',
            stacklevel=2,
        )
    return algos


def kept_budget(out: Path) -> float | None:
    """Return the factor on the default steps that a folder was begun with, if any."""
    if not isinstance(stored := _stored(out, "budget"), float):
        return None
    warnings.warn(f"{out} was begun with --budget {stored:g}, and goes on with it.", stacklevel=2)
    return stored


def _slug(text: str) -> str:
    return re.sub(r"[^A-Za-z0-9_]+", "-", text)[-40:].strip("-")


def task_stem(index: int, task: str) -> str:
    """Return how the names of a task's files begin."""
    return f"{index}-{_slug(task)}"


def _baseline_jobs(base: Job, out: Path) -> Iterator[Job]:
    """Yield the stored jobs of a task's baselines, and more for any baselines that those lack.

    Baselines share a job, and with it the reference's play. But a slow one has a job of its own.
    """
    names = (f"{base.name}-baselines{f'-{number}' * (number > 1)}" for number in count(1))
    paths = sorted((out / "jobs").glob(f"{base.name}-baselines*.json"))
    results = {path.stem: read_job(replace(base, name=path.stem), out) for path in paths}
    stored = {name: tuple(result["scores"]) for name, result in results.items() if result}
    yield from (replace(base, name=name, baselines=own) for name, own in stored.items())
    scored = {name for own in stored.values() for name in own}
    market = load_market(base.scenario)
    missing = [name for name in usual_baselines(market) if name not in scored]
    table, free = baselines_of(market).table, (name for name in names if name not in stored)
    slow = [name for name in missing if name in table and table[name].is_slow]
    if quick := tuple(name for name in missing if name not in slow):
        yield replace(base, name=next(free), baselines=quick)
    for name in slow:
        yield replace(base, name=next(free), baselines=(name,), is_slow=True)


def _steps(job: Job) -> int:
    if not job.algo:
        return 0
    return make_plan(load_market(job.scenario), job.algo, job.steps, 0, job.role, None).steps


def plan_jobs(
    scenarios: Mapping[str, Scenario],
    settings: Mapping[str, Any],
    entrants: Mapping[str, Sequence[tuple[Entrant, str]]],
    out: Path,
) -> list[Job]:
    """Return all jobs, task by task. `entrants` has each task's own policies, with their fingerprints."""
    jobs: list[Job] = []
    first_seed = settings["evaluation_seed"]
    for index, (task, scenario) in enumerate(scenarios.items()):
        base = Job(task_stem(index, task), task, scenario, settings["episodes"], first_seed, settings["role"])
        base = replace(
            base,
            market_type=market_type(scenario.market),
            baselines_type=registered_baselines(scenario.market),
        )
        jobs += _baseline_jobs(base, out)
        for entrant, fingerprint in entrants[task]:
            tag = hashlib.sha256(entrant.label.encode()).hexdigest()[:8]  # labels may differ only in case
            name = f"{base.name}-policy-{_slug(entrant.label)}-{tag}" + f"-{entrant.number}" * (
                entrant.number > 0
            )
            jobs.append(replace(base, name=name, entrant=entrant, fingerprint=fingerprint))
        for algo in settings["algos"]:
            learner = replace(base, algo=algo, steps=settings["steps"])
            if settings["budget"]:
                learner = replace(learner, steps=max(round(settings["budget"] * _steps(learner)), 1))
            for seed in range(first_seed, first_seed + settings["seeds"]):
                name = f"{base.name}-{algo}-{seed}"
                jobs.append(replace(learner, name=name, seed=seed, folder=out / "runs" / name))
    return jobs


def longest_first(jobs: Sequence[Job]) -> list[Job]:
    """Order jobs so that no core idles long at the end: slow baselines, learners by their work, the rest."""

    def size(job: Job) -> tuple[bool, int, int]:
        work = _steps(job) * (1 if job.algo == "pg" else _SB3_STEP)
        return job.is_slow, work, job.scenario.cells() * job.scenario.rounds * max(len(job.baselines), 1)

    return sorted(jobs, key=size, reverse=True)
