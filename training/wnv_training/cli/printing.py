"""What the command prints: results to standard output, and progress to standard error."""

import itertools
import json
import sys
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

from rich import box
from rich.console import Console
from rich.progress import (
    BarColumn,
    Progress,
    TaskProgressColumn,
    TextColumn,
    TimeElapsedColumn,
    TimeRemainingColumn,
)
from rich.table import Table
from rich.text import Text

from wnv_training.figures import TITLES, figure

_PIPED_WIDTH = 200
_PARTIES_ABREAST = 4  # as many as fit in 80 columns


def note(message: object) -> None:
    """Tell the user something that is not a result."""
    print(message, file=sys.stderr, flush=True)


def print_json(data: Any) -> None:
    """Print one object on one line."""
    print(json.dumps(data, allow_nan=False), flush=True)


def _cell(value: Any) -> Text:
    if isinstance(value, list):
        return Text(", ").join(map(_cell, value))
    return (
        Text(f"{value:,.0f}" if abs(value) >= 1e5 else f"{value:.6g}")
        if isinstance(value, float)
        else Text(str(value))
    )


def print_table(
    title: str, headings: Sequence[str], rows: Iterable[Sequence[Any]], text_columns: int = 1
) -> None:
    """Print a table whose first `text_columns` are text and the rest numbers. No cell is read as markup."""
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False)
    for index, heading in enumerate(headings):
        table.add_column(Text(heading), justify="left" if index < text_columns else "right", overflow="fold")
    for row in rows:
        table.add_row(*map(_cell, row))
    console = Console(width=None if sys.stdout.isatty() else _PIPED_WIDTH)
    console.print(Text(title, style="bold"), table, "")


@contextmanager
def progress_bar(title: str) -> Iterator[Callable[[float, str], None]]:
    """Yield `update(fraction, status)`. Without a terminal, it prints a line whenever the status changes."""
    columns = (
        TextColumn("{task.description}", markup=False),
        BarColumn(),
        TaskProgressColumn(),
        TimeElapsedColumn(),
        TimeRemainingColumn(),
        TextColumn("{task.fields[status]}", markup=False),
    )
    is_live = sys.stderr.isatty()
    with Progress(*columns, console=Console(stderr=True), transient=True, disable=not is_live) as progress:
        bar = progress.add_task(title, total=1.0, status="")

        def update(fraction: float, status: str = "") -> None:
            if not is_live and status != progress.tasks[0].fields["status"]:
                note(f"{title}: {fraction:4.0%}  {status}")
            progress.update(bar, completed=fraction, status=status)

        yield update


def print_solution(task: str, outcome: Mapping[str, Any]) -> None:
    """Print the totals of `solve`, then a table of each kind of party. Users are left to JSON."""
    totals = [(key, value) for key, value in outcome.items() if not isinstance(value, dict | list)]
    print_table(task, ["", "value"], totals)
    for key, value in outcome.items():
        parties = [value] if isinstance(value, dict) else value
        if isinstance(parties, list) and parties and isinstance(parties[0], dict):
            names = [name for name in parties[0] if name != "users"]
            for first in range(0, len(parties), _PARTIES_ABREAST):
                block = parties[first : first + _PARTIES_ABREAST]
                rows = ([name, *(party[name] for party in block)] for name in names)
                print_table(key, ["", *map(str, range(first, first + len(block)))], rows)


def print_evaluation(title: str, scores: Mapping[str, Any]) -> None:
    """Print the result of `evaluate`."""
    kind = "informed" if scores["informed"] else "local"
    title = f"{title} ({kind}), {scores['episodes']} episodes of {scores['rounds']} rounds"
    print_table(
        title, ["", "mean ± 95%"], ([TITLES[name], figure(scores, name)] for name in TITLES if name in scores)
    )
    names = ("settled_regret", "regret", "payoff", "reference_payoff")
    rows = ([role, *(figure(figures, name) for name in names)] for role, figures in scores["roles"].items())
    print_table("By role", ["role", *(TITLES[name] for name in names)], rows)


def print_leaderboard(rows: Sequence[Mapping[str, Any]]) -> None:
    """Print the benchmark's rows, with a table for each task."""
    names = ("settled_regret", "regret", "welfare_lost")
    for task, own in itertools.groupby(rows, key=lambda row: row["task"]):
        lines = ([row["policy"], row["kind"], *(figure(row, name) for name in names)] for row in own)
        print_table(task, ["policy", "kind", *(TITLES[name] for name in names)], lines, text_columns=2)


def print_speed(speed: Mapping[str, Any]) -> None:
    """Print the result of `measure_speed`."""

    def rate(figures: Mapping[str, Any], view: str) -> str:
        ratio = figures[f"{view}_ratio"]
        return f"{figures[f'{view}_rounds_per_s']:,.0f}" + (f" ({ratio:.3g}×)" if ratio else "")

    yardsticks = speed["yardstick_steps_per_s"].items()
    print_table("Yardsticks", ["", "steps a second"], ([name, f"{steps:,.0f}"] for name, steps in yardsticks))
    headings = [
        "task",
        "batch of 1,024\n(× CartPole)",
        "MVNO seat\n(× Pendulum)",
        "Parallel\n(× simple_spread)",
    ]
    rows = (
        [name, *(rate(figures, view) for view in ("batch", "seat", "parallel"))]
        for name, figures in speed["tasks"].items()
    )
    print_table("Rounds a second", headings, rows)
