"""The subcommands that show what there is: `list`, `reproduce`, `play` and `speed`."""

import sys
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from wnv_training.cli.options import Baseline, Json, Policy, Run, RunTask, Seed, Settings, load_game


def list_() -> None:
    """List the tasks, the baselines and the ids."""
    from wnv_baselines import list_baselines
    from wnv_env import list_tasks, load_scenario
    from wnv_env.tasks import registry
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


def reproduce(
    markets: Annotated[
        list[str] | None, Argument(help="By default, all that have a paper.", metavar="[MARKET]...")
    ] = None,
    out: Annotated[Path, Option(metavar="DIR", help="The folder for the figures.")] = Path("reproduced"),
) -> None:
    """Redraw the papers' figures, and check their claims."""
    from wnv_baselines.reproduce import reproduce as redraw
    from wnv_training.cli.claims import print_claims
    from wnv_training.cli.compiling import announce_compiling
    from wnv_training.cli.printing import note, progress_bar

    announce_compiling()
    with progress_bar("Reproducing"):
        claims = redraw(markets or (), out, note)
    print_claims(claims)
    note(f"Wrote the figures (PNG and PDF), claims.md and claims.json in {out}.")


def play(
    task: RunTask = None,
    baseline: Baseline = "reference",
    run: Run = None,
    policy: Policy = None,
    seed: Seed = 0,
    out: Annotated[Path | None, Option(metavar="FILE.gif", help="Write a GIF instead.")] = None,
    settings: Settings = None,
) -> None:
    """Watch an episode in the terminal."""
    from wnv_training.cli.play import watch

    game = load_game(task, settings, baseline, run, policy)
    watch(game.scenario, game.policy, policy or run or baseline, seed, out)


def speed(
    tasks: Annotated[
        list[str] | None,
        Argument(
            help="Markets or presets. By default, paper, varied and dynamic of every market.",
            metavar="[TASK]...",
        ),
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
