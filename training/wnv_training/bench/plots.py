"""The benchmark's pictures."""

import warnings
from collections.abc import Mapping, Sequence
from itertools import cycle
from typing import Any

import numpy as np
from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import EngFormatter, FuncFormatter, LogLocator, MaxNLocator

from wnv_baselines.pictures import picture_files
from wnv_baselines.scoring.scores import estimate
from wnv_training.figures import kind_of

_COLOURS = {
    "plain learner": "#d55e00",
    "replaying learner": "#cc79a7",
    "own": "#009e73",
    "local": "#0072b2",
    "informed": "#8c8c8c",
}
_ALGO_COLOURS = ("#d55e00", "#0072b2", "#009e73", "#cc79a7")
FLOOR = 1e-5  # a regret below this is drawn at the axis
_PLAIN_PER_CENT = FuncFormatter(lambda value, _: f"{100.0 * value:,g}")
_MAX_NAMED = 8
_MARKERS = "os^vDPX<>ph*"
_DASHES = ("-", "--", "-.", ":", (0, (4, 1, 1, 1, 1, 1)))
_ENTRANT_COLOURS = ("#d55e00", "#0072b2", "#7b3294")
_BASELINE_COLOURS = ("#000000", "#009e73", "#cc79a7", "#e69f00", "#777777", "#56b4e9")

COLUMN_INCHES, PAGE_INCHES = 3.5, 7.16  # of a two-column paper
PAPER: Any = {"font.size": 8, "axes.titlesize": 8, "legend.fontsize": 7, "lines.linewidth": 1.0}

Rows = Sequence[Mapping[str, Any]]


def finished_files(figure: Figure, dpi: int = 150) -> dict[str, bytes]:
    """Return the contents of a picture's PNG and PDF, by suffix."""
    for axes in figure.axes:
        axes.spines[["top", "right"]].set_visible(False)
        axes.set_axisbelow(True)
    # A label in a script that the font lacks is still right in the tables.
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        return picture_files(figure, dpi)


def short(text: str, length: int) -> str:
    """Return the end of a text that is too long."""
    return text if len(text) <= length else f"…{text[1 - length :]}"


def line_styles(rows: Rows) -> dict[str, dict[str, Any]]:
    """Return each policy's style. Markers and dashes tell them apart in grey, and baselines' are hollow."""
    is_baseline = {row["policy"]: row["kind"] in ("local", "informed") for row in rows}
    order = sorted(is_baseline, key=lambda policy: (is_baseline[policy], policy))
    palettes = cycle(_ENTRANT_COLOURS), cycle(_BASELINE_COLOURS)
    styles = zip(order, cycle(_MARKERS), cycle(_DASHES), (next(palettes[is_baseline[own]]) for own in order))
    return {
        policy: {"marker": marker, "linestyle": dashes, "color": colour, "markeredgewidth": 0.8}
        | (
            {"fillstyle": "none", "markersize": 5.0}
            if is_baseline[policy]
            else {"markersize": 4.0, "zorder": 3}
        )
        for policy, marker, dashes, colour in styles
    }


def add_legend(holder: Figure | Axes, styles: Mapping[str, Any], **options: Any) -> None:
    """Name the policies. A label stays text, whatever it holds."""
    keys = [Line2D([], [], **style) for style in styles.values()]
    legend = holder.legend(keys, ["label"] * len(keys), frameon=False, handlelength=3.0, **options)
    for text, policy in zip(legend.get_texts(), styles, strict=True):
        text.set(text=short(policy, 24), parse_math=False)


def regret_label(in_hindsight: bool) -> str:
    """Return the name of an axis of regret."""
    return f"{'regret in hindsight' if in_hindsight else 'settled regret'} (% of turnover)"


def _draw_regrets(axes: Axes, rows: Rows) -> None:
    reach = 3.0 * max(1.0, *(row["settled_regret"] for row in rows))
    for place, row in enumerate(rows):
        regret, interval = max(row["settled_regret"], FLOOR), row["ci95"]["settled_regret"]
        colour = _COLOURS[kind_of(row)]
        axes.plot(regret, place, "o" if regret > FLOOR else "<", color=colour, clip_on=False)
        if interval:
            axes.plot(np.maximum(interval, FLOOR), [place, place], color=colour)
    axes.set_yticks(range(len(rows)), [short(row["policy"], 24) for row in rows], parse_math=False)
    axes.set(xscale="log", xlim=(FLOOR, reach), ylim=(len(rows) - 0.5, -0.5))
    axes.set_xticks([tick for tick in 10.0 ** np.arange(-4, 9, 2) if tick < reach])
    axes.xaxis.set_major_formatter(_PLAIN_PER_CENT)
    is_hindsight = rows[0]["in_hindsight"]
    axes.set_xlabel(regret_label(is_hindsight) + "\n0 needs knowledge of the future" * is_hindsight)
    axes.minorticks_off()
    axes.grid(color="#eeeeee")


def overview(by_task: Mapping[str, Rows]) -> dict[str, bytes]:
    """Return the files of a picture of every policy's settled regret, with a panel for each task."""
    columns = 2 if len(by_task) == 4 else min(len(by_task), 3)
    lines, most = -(-len(by_task) // columns), max(map(len, by_task.values()))
    figure = Figure((max(3.9 * columns, 7.0), (1.1 + 0.24 * most) * lines + 0.7), layout="constrained")
    for place, (task, rows) in enumerate(by_task.items()):
        axes = figure.add_subplot(lines, columns, place + 1)
        _draw_regrets(axes, rows)
        axes.set_title(short(task, 32), fontsize=11, parse_math=False)
    figure.set_layout_engine("constrained", hspace=0.06)
    kinds = {kind_of(row) for rows in by_task.values() for row in rows}
    keys = [
        Line2D([], [], marker="o", linestyle="", color=colour, label=kind)
        for kind, colour in _COLOURS.items()
        if kind in kinds
    ]
    keys.append(Line2D([], [], marker="<", linestyle="", color="#444444", label=f"below {FLOOR:.3%}"))
    figure.legend(
        handles=keys,
        loc="outside lower center",
        ncols=len(keys),
        frameon=False,
        fontsize=9,
        columnspacing=1.0,
        handletextpad=0.0,
    )
    figure.suptitle("Regret, with 95% intervals (lower is better)")
    return finished_files(figure)


def curve_with_band(jobs: Rows) -> np.ndarray:
    """Return rows of steps, mean regret and its 95% interval: over seeds, or one seed's over episodes."""
    points = []
    for same in zip(*(job["curve"] for job in jobs), strict=True):
        mean, interval = estimate(np.array([point["settled_regret"] for point in same]), nonnegative=True)
        own = [same[0].get(f"settled_regret_{end}", np.nan) for end in ("low", "high")]
        points.append([same[0]["steps"], mean, *(interval or own)])
    return np.array(points, dtype=float)


def _draw_curves(axes: Axes, by_algo: Mapping[str, Rows], in_hindsight: bool) -> None:
    drawn = []
    for (algo, jobs), colour in zip(by_algo.items(), cycle(_ALGO_COLOURS)):
        steps, mean, low, high = np.maximum(curve_with_band(jobs), FLOOR).T
        label = f"{algo.upper()}, mean of {len(jobs)} seeds" if len(jobs) > 1 else f"{algo.upper()}, one seed"
        if np.isfinite(low).any():
            label += f", 95% interval over {'seeds' if len(jobs) > 1 else 'episodes'}"
            axes.fill_between(steps, low, high, color=colour, alpha=0.2, linewidth=0)
        axes.plot(steps, mean, ".-", color=colour, label=label)
        for job in jobs:
            drawn += (regrets := [max(point["settled_regret"], FLOOR) for point in job["curve"]])
            axes.plot(steps, regrets, color=colour, linewidth=0.5, alpha=0.6)
    axes.legend(frameon=False, fontsize=8)
    axes.set(yscale="log", xlabel="training steps (actions)", ylabel=regret_label(in_hindsight))
    axes.set_ylim(min(drawn) / 4.0, max(drawn) * 4.0)
    axes.yaxis.set_major_locator(
        LogLocator(subs=(1.0, 2.0, 5.0) if max(drawn) < 30.0 * min(drawn) else (1.0,))
    )
    if len(by_algo) > 1:  # their budgets differ tenfold
        axes.set_xscale("log")
    else:
        axes.set_xlim(left=0.0)
    axes.set_title("Learning")
    axes.yaxis.set_major_formatter(_PLAIN_PER_CENT)
    axes.xaxis.set_major_formatter(EngFormatter(sep=""))
    axes.minorticks_off()
    axes.grid(color="#eeeeee")


def _in_words(name: str) -> str:
    """Turn `mvno_0 bid` into `MVNO 0 bid`."""
    return name.replace("mvno_", "MVNO ").replace("inp_", "InP ").replace("_", " ")


def _draw_prices(axes: Axes, job: Mapping[str, Any], what: str) -> None:
    prices = job["prices"]
    equilibrium, learned = np.array(prices["equilibrium"]), np.array(prices["learned"])
    for index, name in enumerate(prices["names"]):
        label = _in_words(name) if index < _MAX_NAMED else None
        axes.plot(equilibrium[:, index], learned[:, index], ".", alpha=0.7, label=label)
    middle = float(np.median(equilibrium))
    axes.axline((middle, middle), slope=1.0, color="#8c8c8c", linewidth=0.8, label="as the reference")
    axes.locator_params(nbins=6)
    axes.set(xlabel=f"reference's {what}", ylabel=f"learned {what}")
    axes.set_title(f"{job['algo'].upper()}, seed {job['seed']}, against the reference")
    axes.legend(fontsize=8)


def learning(task: str, learners: Rows, in_hindsight: bool, price_label: str) -> dict[str, bytes]:
    """Return the files of a picture of a task's learning curves, and of each algorithm's prices."""
    by_algo = {job["algo"]: [own for own in learners if own["algo"] == job["algo"]] for job in learners}
    priced = [jobs[0] for jobs in by_algo.values() if jobs[0]["prices"]["names"]]
    lines = len(priced) // 2 + 1
    figure = Figure((10.0, 3.8 * lines + 0.3), layout="constrained")
    _draw_curves(figure.add_subplot(lines, 2 if priced else 1, 1), by_algo, in_hindsight)
    for place, job in enumerate(priced, start=2):
        _draw_prices(figure.add_subplot(lines, 2, place), job, price_label)
    figure.suptitle(short(task, 80), parse_math=False)
    return finished_files(figure)


@rc_context(PAPER)
def delays(rows: Rows) -> dict[str, bytes]:
    """Return the files of a picture of each slice's distribution of delay, with a line for each policy."""
    agents = list(dict.fromkeys(agent for row in rows for agent in row["delays"]))
    shown, styles = sorted(agents, key=lambda agent: (len(agent), agent))[:_MAX_NAMED], line_styles(rows)
    columns = min(len(shown), 4)
    lines = -(-len(shown) // columns)
    figure = Figure((PAGE_INCHES, 1.8 * lines + 0.3 + 0.16 * -(-len(styles) // 5)), layout="constrained")
    for place, agent in enumerate(shown):
        axes = figure.add_subplot(lines, columns, place + 1)
        known = {row["policy"]: row["delays"][agent] for row in rows if agent in row["delays"]}
        ages = max(2, *map(len, known.values()))
        for policy, shares in known.items():
            within = 100.0 * np.cumsum(np.pad(shares, (0, ages - len(shares))))
            axes.plot(within, drawstyle="steps-post", markevery=-(-ages // 6), **styles[policy])
        axes.set(title=_in_words(agent), xlabel="delay (rounds)", ylim=(0.0, 104.0))
        axes.set_ylabel("" if place % columns else "delivered within it (%)")
        axes.xaxis.set_major_locator(MaxNLocator(5, integer=True))
        axes.grid(color="#eeeeee")
    if len(shown) < len(agents):
        figure.suptitle(f"The first {len(shown)} of {len(agents)} slices")
    add_legend(figure, styles, loc="outside lower center", ncols=5)
    return finished_files(figure, 200)
