"""The `wnv` command. Each subcommand imports what it needs, so that `--help` answers at once."""

import io
import sys
import warnings
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer
from typer import Argument, Option

if TYPE_CHECKING:
    from wnv_env import Scenario

app = typer.Typer(
    help="Wireless network slicing markets: solve them, train agents on them, and measure regret.",
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)

_TASK_HELP = "A preset such as kelly/varied, or a TOML file."
Task = Annotated[str, Argument(help=_TASK_HELP, metavar="TASK")]
RunTask = Annotated[str | None, Argument(help=f"{_TASK_HELP} By default, that of --run.", metavar="TASK")]
Settings = Annotated[
    list[str] | None,
    Option("--set", metavar="KEY=VALUE", help="Override a scenario key, in TOML. May be repeated."),
]
Baseline = Annotated[str, Option(help="A baseline from `wnv list`.")]
Run = Annotated[Path | None, Option(metavar="DIR", help="A run folder. Other roles play --baseline.")]
Seed = Annotated[int, Option(help="Decides all that is random.")]
Steps = Annotated[int | None, Option(help="Actions to learn from, over all roles. The default suits --algo.")]
Episodes = Annotated[int, Option(help="How many episodes to score.")]
Json = Annotated[bool, Option("--json", help="Print JSON, one object a line.")]


def _scenario(task: "str | Scenario", settings: list[str] | None) -> "Scenario":
    import tomllib

    from wnv_env import InputError, load_scenario
    from wnv_training.cli.compiling import announce_compiling

    announce_compiling()
    overrides = {}
    for setting in settings or []:
        key, equals, text = (part.strip() for part in setting.partition("="))
        if not key or not equals:
            raise InputError(f"--set {setting}: write it as key=value, such as rounds=20.")
        try:
            overrides[key] = tomllib.loads(f"value = {text}")["value"]
        except (ValueError, RecursionError) as error:
            if text.startswith(("{", "[")):
                raise InputError(
                    f"--set {key}: not valid TOML ({error}). Put text in double quotes."
                ) from None
            overrides[key] = text  # a bare word
    return load_scenario(task, **overrides)


def _task_or_run(task: str | None, run: Path | None) -> "str | Scenario":
    from wnv_baselines.runs import run_scenario
    from wnv_env import InputError

    if task:
        return task
    if run is None:
        raise InputError("Give a TASK, or --run to use a run's own scenario.")
    return run_scenario(run)


def _policy(scenario: "Scenario", baseline: str, run: Path | None) -> Any:
    from wnv_baselines.policies import check_baseline
    from wnv_baselines.runs import load_actors
    from wnv_env import InputError
    from wnv_env.tasks import load_market

    market = load_market(scenario)
    check_baseline(market, baseline)
    if run is None or baseline == "reference":
        return run or baseline
    actors = load_actors(run, market)
    if len(actors) == len(market.roles):
        raise InputError(f"{run} plays every role, so --baseline has none to play. Give one of the two.")
    return dict.fromkeys(market.roles, baseline) | actors


@app.command("list")
def list_() -> None:
    """List the tasks, the baselines and the ids."""
    from wnv_baselines import list_baselines
    from wnv_env import list_tasks, load_scenario, registry
    from wnv_training.cli.printing import print_table

    markets = registry.market_names()
    print_table("Tasks", ["task", ""], ([task, load_scenario(task).description] for task in list_tasks()), 2)
    kinds = [
        [
            market,
            *(
                [name for name, known in list_baselines(market).items() if known == informed]
                for informed in (True, False)
            ),
        ]
        for market in markets
    ]
    print_table("Baselines (`reference` is the equilibrium)", ["market", "informed", "local"], kinds, 3)
    ids = [
        [
            market,
            registry.pettingzoo_id(market),
            [registry.gymnasium_id(market, role) for role in registry.market_type(market).seats],
        ]
        for market in markets
    ]
    print_table("Ids", ["market", "PettingZoo", "Gymnasium"], ids, 3)


@app.command()
def solve(
    tasks: Annotated[list[str], Argument(help=_TASK_HELP, metavar="TASK...")],
    baseline: Baseline = "reference",
    seed: Seed = 0,
    settings: Settings = None,
    as_json: Json = False,
) -> None:
    """Clear a market once under a baseline. JSON also has each user's allocation."""
    import wnv_baselines
    from wnv_training.cli import printing

    scenarios = [_scenario(task, settings) for task in tasks]
    for task, scenario in zip(tasks, scenarios, strict=True):
        outcome = wnv_baselines.solve(scenario, baseline, seed).to_dict()
        if as_json:
            printing.print_json({"task": task} | outcome)
        else:
            printing.print_solution(task, outcome)


@app.command("eval")
def evaluate(
    task: RunTask = None,
    baseline: Baseline = "reference",
    run: Run = None,
    episodes: Episodes = 100,
    seed: Seed = 0,
    settings: Settings = None,
    as_json: Json = False,
) -> None:
    """Measure the regret of a baseline or of a trained run."""
    from wnv_baselines import compare
    from wnv_training.cli import printing

    scenario, name = _scenario(_task_or_run(task, run), settings), str(run or baseline)
    policies, task = {name: _policy(scenario, baseline, run)}, task or f"the run's {scenario.market} scenario"
    with printing.progress_bar("Evaluating") as update:
        scores = compare(
            scenario, policies, episodes, seed, on_round=lambda done, total: update(done / total, "")
        )
    if as_json:
        printing.print_json({"task": task, "policy": name} | scores[name].to_dict())
    else:
        printing.print_evaluation(f"{task}: {name}", scores[name].to_dict())


@app.command()
def train(
    task: Task,
    out: Annotated[Path, Option(metavar="DIR", help="The run folder. The same command resumes it.")],
    algo: Annotated[str, Option(help="ppo, sac, td3 or a2c.")] = "ppo",
    steps: Steps = None,
    seed: Seed = 0,
    role: Annotated[str | None, Option(help="Train only this role, against the reference.")] = None,
    gamma: Annotated[float | None, Option(help="The discount. The default suits the market.")] = None,
    settings: Settings = None,
) -> None:
    """Train every role of a task, with one shared policy for each."""
    import shlex

    import wnv_training
    from wnv_training.cli.printing import progress_bar

    scenario, has_trained = _scenario(task, settings), False
    with progress_bar("Training") as update:

        def show(done: float, regret: float | None) -> None:
            nonlocal has_trained
            has_trained = True
            update(done, "" if regret is None else f"settled regret {regret:.3%}")

        record = wnv_training.train(
            scenario, out, algo=algo, steps=steps, seed=seed, role=role, gamma=gamma, on_progress=show
        )
    if has_trained:
        roles = ", ".join(record["roles"])
        print(f"Trained {roles}: {record['steps']:,} steps in {record['cpu_seconds']:.0f} s.")
    else:
        print("This run is already finished.")
    print(f"Score it with: wnv eval --run {shlex.quote(str(out))}")


@app.command()
def bench(
    tasks: Annotated[
        list[str] | None, Argument(help="By default, every market's `varied`.", metavar="[TASK]...")
    ] = None,
    algos: Annotated[
        list[str] | None, Option("--algo", help="ppo (the default), sac, td3 or a2c. May be repeated.")
    ] = None,
    seeds: Annotated[int, Option(help="Training runs for each task and algorithm.")] = 1,
    steps: Steps = None,
    episodes: Episodes = 50,
    out: Annotated[
        Path, Option(metavar="DIR", help="The folder of results. The same command resumes it.")
    ] = Path("results"),
    workers: Annotated[int | None, Option(help="Local processes. By default, one for each core.")] = None,
    scheduler: Annotated[
        str | None, Option(metavar="ADDRESS", help="Run the jobs on this Dask scheduler.")
    ] = None,
    settings: Settings = None,
) -> None:
    """Train, then rank learners and baselines."""
    from wnv_env import list_tasks
    from wnv_training.bench.running import run_benchmark
    from wnv_training.cli import printing

    tasks = tasks or [task for task in list_tasks() if task.endswith("/varied")]
    scenarios = {task: _scenario(task, settings) for task in tasks}
    with printing.progress_bar("Benchmark") as update:
        results = run_benchmark(
            scenarios,
            out,
            algos=algos or ["ppo"],
            seeds=seeds,
            steps=steps,
            episodes=episodes,
            workers=workers,
            scheduler=scheduler,
            on_progress=lambda done, total, news: update(done / total, news),
        )
    printing.print_leaderboard(results["leaderboard"])
    printing.note(f"Wrote results.json, results.csv and report.html in {out}.")
    for name, why in results["failures"].items():
        printing.note(f"Job {name} failed, and the same command tries it again. {why}")
    raise typer.Exit(1 if results["failures"] else 0)


@app.command()
def reproduce(
    markets: Annotated[
        list[str] | None, Argument(help="By default, all five.", metavar="[MARKET]...")
    ] = None,
    out: Annotated[Path, Option(metavar="DIR", help="The folder for the figures.")] = Path("reproduced"),
) -> None:
    """Redraw the papers' figures, and check their claims."""
    from wnv_baselines.reproduce import reproduce as redraw
    from wnv_training.cli.compiling import announce_compiling
    from wnv_training.cli.printing import note, print_table

    announce_compiling()
    claims = redraw(markets or (), out, note)
    for market in dict.fromkeys(claim.market for claim in claims):
        rows = [
            [claim.source, claim.paper, claim.ours, "yes" if claim.agrees else f"no: {claim.cause}"]
            for claim in claims
            if claim.market == market
        ]
        print_table(market, ["source", "the paper", "ours", "agrees"], rows, 4)
    note(f"Wrote the figures and claims.json in {out}.")


@app.command()
def play(
    task: RunTask = None,
    baseline: Baseline = "reference",
    run: Run = None,
    seed: Seed = 0,
    out: Annotated[Path | None, Option(metavar="FILE.gif", help="Write a GIF instead.")] = None,
    settings: Settings = None,
) -> None:
    """Watch an episode in the terminal."""
    from wnv_training.cli.play import play as watch

    scenario = _scenario(_task_or_run(task, run), settings)
    watch(scenario, _policy(scenario, baseline, run), seed=seed, out=out)


@app.command()
def speed(
    tasks: Annotated[
        list[str] | None,
        Argument(help="Markets or presets. By default, paper, varied and dynamic of every market."),
    ] = None,
    as_json: Json = False,
) -> None:
    """Measure the markets' speed beside toy environments."""
    from contextlib import redirect_stdout

    from wnv_training.cli import printing
    from wnv_training.cli.compiling import announce_compiling
    from wnv_training.cli.speed import choose_tasks, measure_speed

    announce_compiling()
    chosen = choose_tasks(tasks or ())
    printing.note(f"Measuring for about {3 + 3 * len(chosen)} seconds.")
    with redirect_stdout(sys.stderr):  # the yardsticks greet on import
        figures = measure_speed(chosen)
    (printing.print_json if as_json else printing.print_speed)(figures)


def main() -> None:
    """Run the command. Bad input ends it with status 2 and a message, without a traceback."""
    warnings.formatwarning = lambda message, *_, **__: f"Warning: {message}\n"
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")  # a Windows code page has no Greek letters
    try:
        app(prog_name="wnv")
    except ValueError as error:
        from wnv_env import InputError

        if not isinstance(error, InputError):
            raise
        print(f"Error: {error}", file=sys.stderr)
        sys.exit(2)
