"""Plan a benchmark's jobs, run those that are not done, and write the results."""

import os
import re
from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack
from importlib.metadata import version
from pathlib import Path
from typing import Any

from wnv_baselines.runs import RECORD, read_json
from wnv_env import Scenario, limits
from wnv_env.batch import whole_number
from wnv_env.tasks import load_market
from wnv_training.bench import workers as pools
from wnv_training.bench.jobs import EVALUATION_SEED, Job
from wnv_training.bench.leaderboard import flat_rows, leaderboard
from wnv_training.bench.report import write_report
from wnv_training.extras import require
from wnv_training.files import claim_folder, write_atomically, write_csv, write_json
from wnv_training.learner.plan import make_plan


def _jobs(scenarios: Mapping[str, Scenario], settings: Mapping[str, Any], out: Path) -> list[Job]:
    jobs = []
    for index, (task, scenario) in enumerate(scenarios.items()):
        stem = f"{index}-{re.sub(r'[^A-Za-z0-9_]+', '-', task)[-40:].strip('-')}"
        jobs.append(Job(f"{stem}-baselines", task, scenario, settings["episodes"]))
        for algo in settings["algos"]:
            for seed in range(settings["seeds"]):
                name = f"{stem}-{algo}-{seed}"
                jobs.append(
                    Job(
                        name,
                        task,
                        scenario,
                        settings["episodes"],
                        algo,
                        seed,
                        settings["steps"],
                        out / "runs" / name,
                    )
                )
    return jobs


def _store(job: Job, result: dict[str, Any], out: Path) -> None:
    files = result.pop("files", {})
    for name in sorted(
        files, key=lambda name: name == RECORD
    ):  # the record last, as it marks the run finished
        write_atomically(out / "runs" / job.name / name, files[name])
    write_json(
        out / "jobs" / f"{job.name}.json", {"task": job.task, "algo": job.algo, "seed": job.seed} | result
    )


def run_benchmark(
    scenarios: Mapping[str, Scenario],
    out: Path,
    *,
    algos: Sequence[str],
    seeds: int,
    steps: int | None,
    episodes: int,
    workers: int | None,
    scheduler: str | None,
    on_progress: Callable[[int, int, str], None],
) -> dict[str, Any]:
    """Run or resume a benchmark of named scenarios in `out`, and return the contents of its `results.json`.

    `on_progress(done, total, news)` is called at the start and after each job. Failed jobs are listed under
    `failures`, and are tried again by the same call.
    """
    algos = list(dict.fromkeys(algo.lower() for algo in algos))
    for scenario in scenarios.values():
        for algo in algos:
            make_plan(load_market(scenario), algo, steps, 0, None, 0.0)
    settings = {
        "tasks": list(scenarios),
        "algos": algos,
        "seeds": whole_number("seeds", seeds, 1, 10_000),
        "steps": steps,
        "episodes": whole_number("episodes", episodes, 1, limits.MAX_ENVS),
        "evaluation_seed": EVALUATION_SEED,
        "scenarios": [scenario.model_dump() for scenario in scenarios.values()],
    }
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    workers = cores if workers is None else whole_number("workers", workers, 1, 4096)
    require("train" if scheduler is None else "cluster")
    with ExitStack() as stack:
        client = None if scheduler is None else stack.enter_context(pools.connect(scheduler))
        record = stack.enter_context(
            claim_folder(out, "bench.json", settings, {"wnv_env": version("wnv-env")})
        )
        jobs, failures = _jobs(scenarios, settings, out), {}
        paths = {job.name: out / "jobs" / f"{job.name}.json" for job in jobs}
        due = [job for job in jobs if not paths[job.name].exists()]
        done = len(jobs) - len(due)
        on_progress(done, len(jobs), f"Resuming: {done} of {len(jobs)} jobs are done." if done else "")
        for job, result in (
            pools.run_locally(due, workers) if client is None else pools.run_on_cluster(due, client)
        ):
            if isinstance(result, str):
                failures[job.name] = result
            else:
                _store(job, result, out)
            done += 1
            on_progress(
                done, len(jobs), f"{job.name} {f'failed: {result}' if job.name in failures else 'is done.'}"
            )
        finished = [
            read_json(path, "task", "algo", "scores") for name, path in paths.items() if name not in failures
        ]
        results = {key: value for key, value in record.items() if key != "format_version"}
        results |= {
            "leaderboard": leaderboard(finished),
            "failures": dict(sorted(failures.items())),
            "jobs": finished,
        }
        write_json(out / "results.json", results)
        write_csv(out / "results.csv", flat_rows(results["leaderboard"]))
        write_report(results, out)
    return results
