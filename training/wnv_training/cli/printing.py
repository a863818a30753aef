"""What the command prints: results to standard output, and progress to standard error."""

import itertools
import json
import os
import re
import shlex
import sys
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from wnv_baselines.scoring.wording import AGENT_FIGURES
from wnv_env import __version__
from wnv_training.cli.progress import note as note
from wnv_training.cli.progress import progress_bar as progress_bar
from wnv_training.figures import IN_HINDSIGHT, TITLES, figure, kind_of, remarks, service_names, title_of

_PIPED_WIDTH = 200
_MAX_AGENTS = 20
_PARTIES_ABREAST = 4  # as many as fit in 80 columns


def print_json(data: Mapping[str, Any]) -> None:
    """Print one result on one line, with the version that made it."""
    print(json.dumps({**data, "wnv_env": __version__}, allow_nan=False), flush=True)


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


def shell_word(text: str, is_windows: bool = os.name == "nt") -> str:
    """Quote a path for a command that the user may paste into a shell."""
    if not is_windows:
        return shlex.quote(text)
    # cmd.exe knows no single quotes, and a Windows path has no double ones.
    return text if re.fullmatch(r"[\w.:/\\-]+", text) else f'"{text}"'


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
    print_notes(outcome.get("notes", ()))


def print_evaluation(title: str, scores: Mapping[str, Any], in_hindsight: bool) -> None:
    """Print the result of `evaluate`."""
    from wnv_baselines.scoring.evaluation import SUMS_OVER_ALL

    kind = "informed" if scores["informed"] else "local"
    title = f"{title} ({kind}), {scores['episodes']} episodes of {scores['rounds']} rounds"
    rows = [[TITLES[name], figure(scores, name)] for name in TITLES if name in scores["ci95"]]
    print_table(title, ["", "mean, 95% interval"], rows)
    names = AGENT_FIGURES
    headings = [TITLES[name] for name in names]
    rows = [[role, *(figure(own, name) for name in names)] for role, own in scores["roles"].items()]
    print_table("By role", ["role", *headings], rows)
    _print_agents(scores["agents"], names)
    if SUMS_OVER_ALL not in scores["notes"]:
        print("The first table's regrets sum over all agents.")
    print_notes([IN_HINDSIGHT] * in_hindsight + scores["notes"])


def _print_agents(agents: Mapping[str, Any], names: Sequence[str]) -> None:
    """Print these figures of each agent, and then those that only its market has."""
    which = ""
    if len(agents) > _MAX_AGENTS:
        which = f": the {_MAX_AGENTS} of {len(agents)} with most settled regret (--json has all)"
        agents = dict(sorted(agents.items(), key=lambda item: -item[1]["settled_regret"])[:_MAX_AGENTS])
    for title, columns in (("By agent", names), ("Service", service_names(agents))):
        if columns:
            rows = ([agent, *(figure(own, name) for name in columns)] for agent, own in agents.items())
            print_table(title + which, ["agent", *map(title_of, columns)], rows)


def print_notes(notes: Iterable[str]) -> None:
    """Print what a reader must know about the tables above."""
    for text in notes:
        print(f"Note: {text}")


def print_leaderboard(rows: Sequence[Mapping[str, Any]]) -> None:
    """Print the benchmark's rows, with a table for each task, and under it what its figures need said."""
    names = ("settled_regret", "regret", "lasting_gain", "welfare_lost", "sum_rate_bps")
    for task, group in itertools.groupby(rows, key=lambda row: row["task"]):
        own = list(group)
        lines = ([row["policy"], kind_of(row), *(figure(row, name) for name in names)] for row in own)
        print_table(task, ["policy", "kind", *(TITLES[name] for name in names)], lines, text_columns=2)
        if notes := remarks(own):
            print_notes(notes)
            print()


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
