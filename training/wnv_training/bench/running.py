"""Run those of a benchmark's jobs that are not done, and write the results."""

import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import asdict, replace
from functools import partial
from itertools import chain
from numbers import Real
from pathlib import Path
from typing import Any

from wnv_baselines import list_baselines, runs
from wnv_baselines.policies.players import constant_sample
from wnv_baselines.registry import baselines_of
from wnv_env import InputError, Scenario, __version__, load_scenario
from wnv_env.engine.batch import whole_number
from wnv_env.guards import limits
from wnv_env.guards.errors import suggest
from wnv_env.scenario.memory import bytes_per_copy, check_each
from wnv_env.tasks import Task, load_market
from wnv_training.bench import workers as pools
from wnv_training.bench.entrants import Entrant
from wnv_training.bench.job_files import job_path, read_job, store, stored_result
from wnv_training.bench.jobs import Job
from wnv_training.bench.lasting import lacks_gains
from wnv_training.bench.latex import results_table
from wnv_training.bench.leaderboard import flat_rows, leaderboard
from wnv_training.bench.planning import RECORD, default_algos, kept_budget, longest_first, plan_jobs
from wnv_training.bench.progress import BenchProgress
from wnv_training.bench.report import write_report
from wnv_training.bench.sweeps import Sweep, sweep_over
from wnv_training.extras import require
from wnv_training.figures import in_hindsight
from wnv_training.files import claim_folder, write_atomically, write_csv, write_json
from wnv_training.learner.checkpoints import check_curve
from wnv_training.learner.plan import METHOD, make_plan

_MOST_BUDGET = 1000


def _settings(
    scenarios: Mapping[str, Scenario],
    algos: Sequence[str],
    seeds: int,
    seed: int,
    steps: int | None,
    budget: float,
    episodes: int,
    role: str | None,
) -> dict[str, Any]:
    """Check and return what makes two benchmarks the same. Own policies may come and go."""
    algos = list(dict.fromkeys(algo.lower() for algo in algos))
    if "none" in algos:
        if len(algos) > 1 or seeds != 1 or steps is not None or budget != 1:
            raise InputError(
                "--algo none trains nothing: leave out --seeds, --steps, --budget and any other --algo."
            )
        algos = []
    if not isinstance(budget, Real) or not 0.0 < float(budget) <= _MOST_BUDGET:
        raise InputError(
            f"`budget` multiplies the default steps, and must be above 0 and at most {_MOST_BUDGET}, "
            f"but is {budget!r}."
        )
    if budget != 1 and steps is not None:
        raise InputError("Give --steps or --budget, not both.")
    episodes = whole_number("episodes", episodes, 1, limits.MAX_ENVS)
    seeds = whole_number("seeds", seeds, 1, 10_000)
    for task, scenario in scenarios.items():
        market = load_market(scenario)
        if role is not None and role not in list(market.roles):
            raise InputError(f"{task} has no role {role!r}. {suggest(str(role), market.roles)}")
        for algo in algos:
            make_plan(market, algo, steps, 0, role, None)
    return {
        "tasks": list(scenarios),
        "algos": algos,
        "role": role,
        "seeds": seeds,
        "steps": steps,
        "budget": None if budget == 1 else float(budget),
        "episodes": episodes,
        "evaluation_seed": whole_number("seed", seed, 0, limits.MAX_SEED - seeds + 1),
        "scenarios": [scenario.model_dump() for scenario in scenarios.values()],
    }


def _check_memory(scenarios: Sequence[Scenario], episodes: int, is_local: bool) -> int:
    """Return the most memory that a job's episodes take. Refuse now what a job would after its training."""
    for scenario in scenarios if is_local else ():
        constant_sample(baselines_of(load_market(scenario)))
    needs = [(scenario, len(list_baselines(scenario.market)) + 1) for scenario in scenarios]
    check_each(needs, episodes, "episodes", aside=pools.WORKER_BYTES * is_local)
    return episodes * max(bytes_per_copy(scenario) * times for scenario, times in needs)


def _due(jobs: Sequence[Job], out: Path) -> list[Job]:
    due = []
    for job in jobs:
        if (result := stored_result(job, out)) is None:
            due.append(job)
            if (path := job_path(out, job.name)).exists() and read_job(job, out) is None:
                warnings.warn(f"{path} is damaged, so its job is done again.", stacklevel=2)
        elif job.folder and job.folder.is_dir():
            check_curve(job.folder, result["curve"])
            if fault := runs.damaged_model(job.folder, result["scores"][job.algo]["roles"]):
                warnings.warn(f"{fault} Its scores were taken before, and hold.", stacklevel=2)
        if result and lacks_gains(result["scores"]) and (not job.folder or job.folder.is_dir()):
            due.append(replace(job, stored=result))
    return longest_first(due)


def csv_rows(results: Mapping[str, Any]) -> list[dict[str, Any]]:
    """Return the rows of `results.csv`, from the contents of `results.json`."""
    return flat_rows(results["leaderboard"], Sweep(**results["sweep"]).columns() if results["sweep"] else {})


def scale_notes(results: Mapping[str, Any]) -> list[str]:
    """Return what a sweep says of each task's scales."""
    return (
        [f"{task}: {text}" for task, text in results["sweep"]["scales"].items()] if results["sweep"] else []
    )


def _write_results(
    record: Mapping[str, Any],
    sweep: Sweep | None,
    jobs: Sequence[Job],
    failures: Mapping[str, str],
    out: Path,
) -> dict[str, Any]:
    hindsight = {task for task, own in {job.task: job.scenario for job in jobs}.items() if in_hindsight(own)}
    finished = [result for job in jobs if (result := stored_result(job, out))]
    results = {key: value for key, value in record.items() if key != "format_version"}
    results |= {
        "wnv_env": __version__,
        "begun_with": record.get("wnv_env"),
        "sweep": asdict(sweep) if sweep else None,
        "leaderboard": leaderboard(finished, hindsight),
        "failures": dict(sorted(failures.items())),
        "jobs": finished,
    }
    write_json(out / "results.json", results)
    write_csv(out / "results.csv", csv_rows(results))
    write_atomically(out / "results.tex", results_table(results))
    write_report(results, out)
    return results


def run_benchmark(
    tasks: Mapping[str, Task],
    out: Path,
    *,
    overrides: Mapping[str, Any],
    vary: tuple[str, Iterable[Any]] | None,
    algos: Sequence[str] | None,
    entrants: Sequence[Entrant],
    seeds: int,
    seed: int,
    steps: int | None,
    budget: float | None,
    episodes: int,
    role: str | None,
    workers: int | None,
    scheduler: str | None,
    on_progress: Callable[[float, str], None],
    in_this_process: bool = False,
) -> dict[str, Any]:
    """Run or resume a benchmark of named tasks in `out`, and return the contents of its `results.json`.

    `on_progress(fraction, news)` is called as the jobs go on, with empty news if there is none.
    Failed jobs are listed under `failures`, and are tried again by the same call. Jobs go to workers,
    unless all are to run `in_this_process` or their policy cannot leave it.
    """
    if vary:
        scenarios, sweep = sweep_over(tasks, *vary, overrides)
    else:
        scenarios, sweep = {name: load_scenario(task, **overrides) for name, task in tasks.items()}, None
    factor = 1.0 if budget is None else budget
    settings = _settings(scenarios, algos or default_algos(out), seeds, seed, steps, factor, episodes, role)
    if budget is None:
        settings["budget"] = kept_budget(out)
    if scheduler is not None and workers is not None:
        raise InputError("--workers counts local processes. With --scheduler, start Dask workers instead.")
    workers = None if workers is None else whole_number("workers", workers, 1, 4096)
    if scheduler is not None or set(settings["algos"]) - {"pg"}:
        require("train" if scheduler is None else "cluster")
    job_bytes = _check_memory(list(scenarios.values()), settings["episodes"], scheduler is None)
    tried = {
        task: [entrant.tried(task, scenario, role) for entrant in entrants]
        for task, scenario in scenarios.items()
    }
    with ExitStack() as stack:
        client = None if scheduler is None else stack.enter_context(pools.connect(scheduler))
        fresh, newer = {"method": METHOD}, ["method", "budget", "role"]
        record = stack.enter_context(claim_folder(out, RECORD, settings, fresh, newer))
        jobs, failures = plan_jobs(scenarios, settings, tried, out), {}
        due = _due(jobs, out)
        progress = BenchProgress(jobs, due, on_progress)
        kept: list[Job] = []
        sent: list[Job] = []
        for job in due:
            needs_this_disk = client is not None and job.stored and job.folder
            stays = in_this_process or needs_this_disk or (job.entrant and not job.entrant.is_portable)
            (kept if stays else sent).append(job)
        if client is None:
            outcomes = pools.run_locally(sent, pools.count(workers, len(sent), job_bytes))
        else:
            outcomes = pools.run_on_cluster(sent, client, progress.tell)
        here = ((job, pools.attempt(job, partial(progress.advance, job))) for job in kept)
        for job, result in chain(here, outcomes):
            if isinstance(result, float):
                progress.advance(job, result)
            elif isinstance(result, str):
                failures[job.name] = result
                progress.advance(job, 1.0, f"{job.name} failed: {result}")
            else:
                store(job, result, out)
                progress.advance(job, 1.0, f"{job.name} is done.")
        return _write_results(record, sweep, jobs, failures, out)
