"""The benchmark's report: one HTML file that needs no other."""

import base64
from collections.abc import Iterable, Iterator, Mapping, Sequence
from html import escape
from pathlib import Path
from typing import Any

from wnv_baselines.scoring.wording import html_table
from wnv_env.tasks.registry import market_type
from wnv_training.bench import lasting_plot, plots, sweep_plots
from wnv_training.bench.planning import task_stem
from wnv_training.figures import TITLES, figure, kind_of, remarks, service_names, title_of
from wnv_training.files import write_atomically

_STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; color: #222; background: #fff; max-width: 72rem;
       margin: 2rem auto; padding: 0 1rem; }
h2 { margin-top: 3rem; overflow-wrap: anywhere; }
img { max-width: 100%; }
.table { overflow-x: auto; margin: 1rem 0; }
table { border-collapse: collapse; width: 100%; font-variant-numeric: tabular-nums; }
caption { text-align: left; font-weight: 600; }
th, td { padding: .25rem .6rem; border-bottom: 1px solid #ddd; text-align: right; white-space: nowrap; }
th:nth-child(-n+2), td:nth-child(-n+2) { text-align: left; }
.learner { background: #fdf0e6; }
.own { background: #e6f5f0; }
.note { color: #6b4e00; }
.failed { color: #a00000; }
"""
_INTRODUCTION = """
<p><b>Regret</b> is what the agents could have gained by acting otherwise, as a share of the reference's
turnover. <b>Settled regret</b> counts the second half of each episode. <b>Informed</b> policies read the
whole market; <b>local</b> ones and <b>learners</b> know only what their agents know; <b>own</b> ones were
given to the command. A <b>plain</b> learner learns from its own steps and payoffs alone, and comes first. A
<b>replaying</b> one also asks the simulator what other actions would have earned. Intervals are at 95%:
over seeds for a policy with several, and otherwise over episodes. Those of regrets, which cannot be negative,
are given by their ends.</p>
<p>Regret holds for one round at a time. The <b>lasting gain</b> is what the agents gain, each alone, by
deviating for whole episodes while the others go on reacting. It is a lower bound, from a quicker search than
that of <code>wnv exploit</code>, with no learned exploiters.</p>
"""
_LEARNING = (
    "<p>The curves are measured during training, on other episodes than the tables. "
    "Where many prices pay almost the same, as in trilevel, compare payoffs, not prices.</p>"
)
_OUTCOMES = (
    "settled_regret",
    "regret",
    "lasting_gain",
    "welfare_lost",
    "sum_rate_bps",
    "revenue",
    "fairness",
    "utilisation",
)
_ROLE_FIGURES = ("settled_regret", "payoff", "reference_payoff", "payoff_gap")


def _write_picture(files: Mapping[str, bytes], path: Path) -> None:
    for suffix, contents in files.items():
        write_atomically(path.with_name(path.name + suffix), contents)


def _image(files: Mapping[str, bytes], path: Path, description: str) -> str:
    """Write a picture's files, as `path` with each suffix, and return the tag that holds its PNG."""
    _write_picture(files, path)
    png = base64.b64encode(files[".png"]).decode()
    return f'<img alt="{escape(description)}" src="data:image/png;base64,{png}">'


def _table(caption: str, titles: Iterable[str], rows: plots.Rows, cells: Sequence[Iterable[str]]) -> str:
    lines = ([row["policy"], kind_of(row), *line] for row, line in zip(rows, cells, strict=True))
    table = html_table(caption, ("policy", "kind", *titles), lines, [row["kind"] for row in rows])
    return f'<div class="table">{table}</div>'


def _section(task: str, rows: plots.Rows, learners: plots.Rows, folder: Path, stem: str, market: str) -> str:
    outcomes = [[figure(row, name) for name in _OUTCOMES] for row in rows]
    parts = [
        f"<h2>{escape(task)}</h2>",
        _table("Outcome", (TITLES[name] for name in _OUTCOMES), rows, outcomes),
        *(f'<p class="note">{escape(remark)}</p>' for remark in remarks(rows)),
    ]
    for role in rows[0]["roles"]:
        cells = [[figure(row["roles"][role], name) for name in _ROLE_FIGURES] for row in rows]
        caption = f"Role {role}: its part of the regret, and one agent's payoff in a round"
        parts.append(_table(caption, (TITLES[name] for name in _ROLE_FIGURES), rows, cells))
    service = {agent: own for row in rows for agent, own in row["service"].items()}
    for name in service_names(service):
        cells = [
            [figure(own, name) if name in (own := row["service"].get(agent, {})) else "" for agent in service]
            for row in rows
        ]
        parts.append(_table(f"Service: {title_of(name)}", service, rows, cells))
    if any(row["delays"] for row in rows):
        parts.append(_image(plots.delays(rows), folder / "delays" / stem, f"Distribution of delay on {task}"))
    if learners:
        files = plots.learning(task, learners, rows[0]["in_hindsight"], market_type(market).price_label)
        parts += [
            _image(files, folder / "learning" / stem, f"Learning curves and learned prices on {task}"),
            _LEARNING,
        ]
    return "\n".join(parts)


def _sweep_sections(sweep: Mapping[str, Any], leaderboard: plots.Rows, folder: Path) -> Iterator[str]:
    for index, (task, names) in enumerate(sweep["tasks"].items()):
        if rows := [row for row in leaderboard if row["task"] in names]:
            pictures, stem = sweep_plots.pictures(sweep, names, rows), task_stem(index, task)
            title = f"{task} against {sweep['key']}"
            yield f"<h2>{escape(title)}</h2>"
            yield _image(pictures.pop(""), folder / stem, title)
            yield f'<p class="note">{escape(sweep["scales"][task])}</p>'
            for name, files in pictures.items():
                _write_picture(files, folder / f"{stem}-{name}")


def _lasting_picture(by_task: Mapping[str, plots.Rows], folder: Path) -> Iterator[str]:
    known = {task: [row for row in rows if "lasting_gain" in row] for task, rows in by_task.items()}
    if known := {task: rows for task, rows in known.items() if rows}:
        files = lasting_plot.against_regret(known)
        yield _image(files, folder / "lasting_gain", "Lasting gain against settled regret")


def write_report(results: Mapping[str, Any], folder: Path) -> None:
    """Write `report.html`, and each of its pictures as PNG and PDF."""
    by_task: dict[str, list[Any]] = {}
    for row in results["leaderboard"]:
        by_task.setdefault(row["task"], []).append(row)
    first = results["evaluation_seed"]
    seeds = f"Training seeds: {results['seeds']}, from seed {first}. " if results["algos"] else ""
    if budget := results.get("budget"):
        seeds += f"Each run has {budget:g} times its default steps. "
    begun = "" if results["begun_with"] == results["wnv_env"] else f", begun with {results['begun_with']}"
    parts = [
        '<!doctype html><html lang="en"><meta charset="utf-8"><title>wnv-env benchmark</title>',
        f'<meta name="viewport" content="width=device-width, initial-scale=1"><style>{_STYLE}</style>',
        "<h1>wnv-env benchmark</h1>",
        f"<p>wnv-env {escape(results['wnv_env'] + begun)}. {seeds}"
        f"All policies meet the same {results['episodes']} unseen episodes, of seed {first}.</p>",
        _INTRODUCTION,
    ]
    parts += [
        f'<p class="failed">Job {escape(name)} failed. {escape(why)}</p>'
        for name, why in results["failures"].items()
    ]
    if results["sweep"]:
        parts += _sweep_sections(results["sweep"], results["leaderboard"], folder / "sweep")
    elif by_task:
        overview = plots.overview(by_task)
        parts.append(_image(overview, folder / "regret", "Settled regret of every policy on every task"))
    parts += _lasting_picture(by_task, folder)
    for task, rows in by_task.items():
        learners = [job for job in results["jobs"] if job["task"] == task and job["algo"]]
        index = results["tasks"].index(task)
        parts.append(
            _section(
                task, rows, learners, folder, task_stem(index, task), results["scenarios"][index]["market"]
            )
        )
    write_atomically(folder / "report.html", "\n".join([*parts, "</html>\n"]).encode(errors="replace"))
