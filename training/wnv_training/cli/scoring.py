"""The subcommands that measure a policy or a market: `solve`, `eval` and `check`."""

import sys
import warnings
from pathlib import Path
from typing import Annotated

from typer import Argument, Exit, Option

from wnv_training.cli.options import (
    TASK_HELP,
    Baseline,
    Json,
    Policy,
    Run,
    RunTask,
    Seed,
    Settings,
    Task,
    load_game,
    load_task,
)


def say_doubts_once(as_json: bool) -> None:
    """Leave out the warnings that a terminal is about to show as notes."""
    from wnv_baselines import ScoreWarning

    if not as_json and sys.stdout.isatty():
        warnings.simplefilter("ignore", ScoreWarning)


def solve(
    tasks: Annotated[
        list[str] | None, Argument(help=f"{TASK_HELP} By default, that of --run.", metavar="TASK...")
    ] = None,
    baseline: Baseline = "reference",
    run: Run = None,
    policy: Policy = None,
    seed: Seed = 0,
    settings: Settings = None,
    as_json: Json = False,
) -> None:
    """Clear a market once under a policy. JSON also has each user's allocation."""
    import wnv_baselines
    from wnv_training.cli import printing

    say_doubts_once(as_json)
    for game in [load_game(task, settings, baseline, run, policy) for task in tasks or [""]]:
        with printing.progress_bar(f"Solving {game.task}"):
            outcome = wnv_baselines.solve(game.scenario, game.policy, seed).to_dict()
        if run or policy:
            outcome["baseline"] = game.name
        if as_json:
            printing.print_json({"task": game.task} | outcome)
        else:
            printing.print_solution(game.task, outcome)


def check(task: Task, settings: Settings = None, as_json: Json = False) -> None:
    """Check a market's rules, APIs and short cuts. The status is 1 if it has faults."""
    from wnv_baselines.checking.market import check_market
    from wnv_training.cli import printing

    scenario = load_task(task, settings)
    with printing.progress_bar(f"Checking {task}"):
        faults = check_market(scenario)
    if as_json:
        printing.print_json({"task": task, "faults": faults})
    else:
        print("\n".join(faults) or f"{task}: no faults found.")
    if faults:
        raise Exit(1)


def evaluate(
    task: RunTask = None,
    baseline: Baseline = "reference",
    run: Run = None,
    policy: Policy = None,
    episodes: Annotated[int, Option(help="How many episodes to score.")] = 100,
    seed: Seed = 0,
    trace: Annotated[
        Path | None, Option(metavar="DIR", help="Also write rounds.csv, agents.csv and users.csv there.")
    ] = None,
    settings: Settings = None,
    as_json: Json = False,
) -> None:
    """Measure the regret of a baseline, of a trained run or of your own policy."""
    import wnv_baselines
    from wnv_training.cli import printing, traces
    from wnv_training.figures import in_hindsight

    say_doubts_once(as_json)
    game = load_game(task, settings, baseline, run, policy)
    if trace is not None:  # first, so that a trace that is too large is refused at once
        traces.check_folder(trace)
        with printing.progress_bar("Tracing"):
            tables = wnv_baselines.trace(game.scenario, game.policy, episodes, seed)
            traces.write_tables(trace, tables)
    with printing.progress_bar("Evaluating") as update:
        scores = wnv_baselines.compare(
            game.scenario,
            {game.name: game.policy},
            episodes,
            seed,
            on_round=lambda done, total: update(done / total, ""),
        )[game.name]
    if as_json:
        printing.print_json({"task": game.task, "policy": game.name} | scores.to_dict())
    else:
        printing.print_evaluation(f"{game.task}: {game.name}", scores.to_dict(), in_hindsight(game.scenario))
    if trace is not None:
        if not traces.adds_up(tables["agents"], scores.agents):
            warnings.warn(traces.PLAYED_OTHERWISE, stacklevel=1)
        printing.note(f"Wrote rounds.csv, agents.csv and users.csv in {trace}.")
