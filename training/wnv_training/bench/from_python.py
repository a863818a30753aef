"""`wnv bench` as a function."""

import os
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

from wnv_baselines.policies import Policy
from wnv_env import InputError, Scenario
from wnv_env.tasks import Task
from wnv_training.bench.entrants import entrants_of
from wnv_training.bench.running import csv_rows, run_benchmark, scale_notes
from wnv_training.cli.progress import note, progress_bar


def _named(tasks: Task | Sequence[Task] | Mapping[str, Task]) -> dict[str, Task]:
    if isinstance(tasks, Mapping):
        named = {str(name): task for name, task in tasks.items()}
    else:
        listed: Any = tasks if isinstance(tasks, list | tuple) else [tasks]
        named = {task.market if isinstance(task, Scenario) else str(task): task for task in listed}
        if len(named) < len(listed):
            raise InputError("Two `tasks` have the same name. Give a dict from names to tasks.")
    if not named:
        raise InputError("`tasks` is empty. Give one or more.")
    return named


def benchmark(
    tasks: Task | Sequence[Task] | Mapping[str, Task],
    out: str | os.PathLike[str],
    *,
    vary: Mapping[str, Iterable[Any]] | None = None,
    policies: Mapping[str, Policy] | None = None,
    algos: str | Sequence[str] | None = None,
    seeds: int = 1,
    seed: int = 0,
    steps: int | None = None,
    budget: float | None = None,
    episodes: int = 50,
    role: str | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    **overrides: Any,
) -> list[dict[str, Any]]:
    """Run or resume a benchmark as `wnv bench` does, and return the rows of its `results.csv`.

    Args:
        tasks: One task, a list of them, or a dict from names to tasks.
        out: The folder of results.
        vary: One scenario key with the values to sweep, such as `{"num_operators": [2, 4, 8]}`.
        policies: By label, any policy that `evaluate` takes, or a list of them: the seeds of one entrant. A
            run folder is scored once. Any other is scored in this process, and anew in each call.
        algos: The learners to train, by default those of `wnv bench`. `[]` trains none.
        seeds: Training runs for each task and algorithm.
        seed: The first training seed, and the seed of the scored episodes.
        steps: For each run, as in `train`.
        budget: In place of `steps`, a factor on each run's default steps. By default 1, or the folder's own.
        episodes: How many episodes to score.
        role: The only role to train and score, while the reference plays the others.
        workers: How many processes to start. By default all runs in this one. Workers import the calling
            script, which then needs the guard `if __name__ == "__main__":`.
        scheduler: The address of a Dask scheduler to run the jobs on.
        **overrides: Scenario keys to replace in every task.

    Raises:
        RuntimeError: Some jobs failed. The others' results are written, and the same call tries these again.
    """
    if not isinstance(policies, Mapping | None):
        raise InputError("`policies` must be a dict from labels to policies, such as {'mine': model}.")
    if vary is not None and not (isinstance(vary, Mapping) and len(vary) == 1):
        raise InputError("`vary` must hold one key with its values, such as {'num_operators': [2, 4, 8]}.")
    with progress_bar("Benchmark") as update:
        results = run_benchmark(
            _named(tasks),
            Path(out),
            overrides=overrides,
            vary=next(((str(key), values) for key, values in (vary or {}).items()), None),
            algos=None if algos is None else [algos] if isinstance(algos, str) else algos or ["none"],
            entrants=entrants_of(policies or {}),
            seeds=seeds,
            seed=seed,
            steps=steps,
            budget=budget,
            episodes=episodes,
            role=role,
            workers=workers,
            scheduler=scheduler,
            on_progress=update,
            in_this_process=workers is None and scheduler is None,
        )
    for text in scale_notes(results):
        note(text)
    if failures := results["failures"]:
        raise RuntimeError(" ".join(f"Job {name} failed. {why}" for name, why in failures.items()))
    return csv_rows(results)
