"""The subcommands that train: `train` and `bench`."""

from pathlib import Path
from typing import Annotated, Any

import typer
from typer import Argument, Option

from wnv_training.cli.options import Seed, Settings, Steps, Task, load_task, read_settings, read_sweep

_ALGOS = "plain_ppo and plain_sac learn from payoffs alone. pg, ppo, sac, td3 and a2c replay the simulator"


def train(
    context: typer.Context,
    task: Task,
    out: Annotated[Path, Option(metavar="DIR", help="The run folder. The same command resumes it.")],
    algo: Annotated[str | None, Option(help=f"{_ALGOS}. By default pg.")] = None,
    steps: Steps = None,
    seed: Seed = 0,
    role: Annotated[str | None, Option(help="Train only this role, against the reference.")] = None,
    gamma: Annotated[float | None, Option(help="The discount. The default suits the market.")] = None,
    settings: Settings = None,
) -> None:
    """Train every role of a task, with one shared policy for each."""
    import wnv_training
    from wnv_training.cli.printing import progress_bar, shell_word

    scenario, has_trained = load_task(task, settings), False
    chosen: dict[str, Any] = {} if algo is None else {"algo": algo}
    with progress_bar("Training") as update:

        def show(done: float, regret: float | None) -> None:
            nonlocal has_trained
            has_trained = True
            update(done, "" if regret is None else f"settled regret {regret:.3%}")

        record = wnv_training.train(
            scenario, out, steps=steps, seed=seed, role=role, gamma=gamma, on_progress=show, **chosen
        )
    if has_trained:
        roles = ", ".join(record["roles"])
        print(f"Trained {roles}: {record['steps']:,} steps in {record['cpu_seconds']:.0f} s.")
    else:
        print("This run is already finished.")
    imports = "".join(f"--import {shell_word(each)} " for each in context.find_root().params["modules"] or ())
    print(f"Score it with: wnv {imports}eval --run {shell_word(str(out))}")


def bench(
    tasks: Annotated[
        list[str] | None, Argument(help="By default, every market's `varied`.", metavar="[TASK]...")
    ] = None,
    algos: Annotated[
        list[str] | None,
        Option(
            "--algo", help=f"{_ALGOS}. May be repeated. By default plain_ppo and pg. `none` trains nothing."
        ),
    ] = None,
    policies: Annotated[
        list[str] | None,
        Option(
            "--policy",
            metavar="LABEL=POLICY",
            help="Also rank a run folder or MODULE:NAME. Repeat a label for each of its seeds.",
        ),
    ] = None,
    vary: Annotated[
        list[str] | None, Option(metavar="KEY=A,B,C", help="Sweep a scenario key: one task for each value.")
    ] = None,
    seeds: Annotated[int, Option(help="Training runs for each task and algorithm.")] = 1,
    seed: Annotated[int, Option(help="The first training seed, and the seed of the scored episodes.")] = 0,
    steps: Steps = None,
    budget: Annotated[float | None, Option(help="A factor on each run's default steps, such as 0.5.")] = None,
    episodes: Annotated[int, Option(help="How many episodes to score.")] = 50,
    role: Annotated[str | None, Option(help="Train and score only this role, against the reference.")] = None,
    out: Annotated[
        Path, Option(metavar="DIR", help="The folder of results. The same command resumes it.")
    ] = Path("results"),
    workers: Annotated[
        int | None, Option(help="Local processes. By default, one a core, if they fit.")
    ] = None,
    scheduler: Annotated[
        str | None, Option(metavar="ADDRESS", help="Run the jobs on this Dask scheduler.")
    ] = None,
    settings: Settings = None,
) -> None:
    """Train, then rank learners, baselines and your own policies."""
    from wnv_training.bench.entrants import read_entrants
    from wnv_training.bench.planning import default_tasks
    from wnv_training.bench.running import run_benchmark, scale_notes
    from wnv_training.cli import printing

    entrants, overrides = read_entrants(policies or []), read_settings(settings)
    with printing.progress_bar("Benchmark") as update:
        results = run_benchmark(
            {task: task for task in tasks or default_tasks(out)},
            out,
            overrides=overrides,
            vary=read_sweep(vary) if vary else None,
            algos=algos,
            entrants=entrants,
            seeds=seeds,
            seed=seed,
            steps=steps,
            budget=budget,
            episodes=episodes,
            role=role,
            workers=workers,
            scheduler=scheduler,
            on_progress=update,
        )
    printing.print_leaderboard(results["leaderboard"])
    printing.print_notes(scale_notes(results))
    printing.note(f"Wrote results.json, results.csv, results.tex, report.html and its figures in {out}.")
    for name, why in results["failures"].items():
        printing.note(f"Job {name} failed, and the same command tries it again. {why}")
    raise typer.Exit(1 if results["failures"] else 0)
