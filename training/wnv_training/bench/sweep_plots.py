"""A sweep's pictures: figures against the key, sized for a two-column paper."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter, FuncFormatter

from wnv_baselines.scoring.wording import TITLES, scale_of
from wnv_training.bench import plots
from wnv_training.bench.sweeps import written

_DPI = 250
_DRAWN = ("settled_regret", "sum_rate_bps", "welfare", "revenue", "fairness")
_LABELS = TITLES | {
    "welfare": "welfare a round",
    "revenue": "revenue a round",
    "fairness": "fairness (Jain's index)",
}
_MAX_TICKS, _MAX_LETTERS = 8, 24


def _evenness(places: Any) -> float:
    """Return how evenly some places are spread, from 0 to 1."""
    gaps = np.diff(np.sort(places))
    return float(gaps.min() / gaps.max())


def _lay_out_key(axes: Axes, key: str, values: Sequence[Any]) -> list[float]:
    """Draw the key's axis, and return the values' places on it. What is no number stands in its order."""
    if all(type(value) in (int, float) for value in values):
        places, is_wide = list(values), max(map(abs, values)) >= 1e4
        labels = [EngFormatter(sep="")(value) if is_wide else f"{value:g}" for value in values]
        if len(places) > 2 and min(places) > 0 and _evenness(np.log(places)) > 1.5 * _evenness(places):
            axes.set_xscale("log")
    else:
        places, labels = list(range(len(values))), [plots.short(written(value), 16) for value in values]
    every = -(-len(places) // _MAX_TICKS)
    slant: Any = {"rotation": 30, "ha": "right"} if len("".join(labels[::every])) > _MAX_LETTERS else {}
    axes.set_xticks(places[::every], labels[::every], parse_math=False, **slant)
    axes.set_xlabel(key, parse_math=False)
    return places


def _draw(axes: Axes, name: str, sweep: Mapping[str, Any], tasks: Sequence[str], rows: plots.Rows) -> None:
    places = _lay_out_key(axes, sweep["key"], sweep["values"])
    is_regret = name == "settled_regret"
    floor = plots.FLOOR if is_regret else -np.inf
    for policy, style in plots.line_styles(rows).items():
        points = np.full((len(tasks), 3), np.nan)  # a job that failed leaves a gap
        for row in (row for row in rows if row["policy"] == policy and name in row["ci95"]):
            points[tasks.index(row["task"])] = row[name], *(row["ci95"][name] or [np.nan, np.nan])
        mean, low, high = scale_of(name) * np.maximum(points[np.argsort(places)], floor).T
        axes.plot(sorted(places), mean, **style)
        axes.errorbar(sorted(places), mean, abs(np.array([low, high]) - mean), fmt="none", **_bars(style))
    axes.set_ylabel(plots.regret_label(rows[0]["in_hindsight"]) if is_regret else _LABELS[name])
    if is_regret:
        least, most = scale_of(name) * floor, scale_of(name) * max(floor, *(row[name] for row in rows))
        axes.set_yscale("log")
        axes.set_ylim(max(scale_of(name) * min(row[name] for row in rows) / 10.0, least / 2.0), 10.0 * most)
        axes.yaxis.set_major_formatter(
            FuncFormatter(lambda tick, _: f"{'≤' * np.isclose(tick, least).item()}{tick:,g}")
        )
    axes.minorticks_off()
    axes.grid(color="#eeeeee")


def _bars(style: Mapping[str, Any]) -> dict[str, Any]:
    return {"ecolor": style["color"], "elinewidth": 0.6, "capsize": 1.5, "capthick": 0.6}


@rc_context(plots.PAPER)
def pictures(sweep: Mapping[str, Any], tasks: Sequence[str], rows: plots.Rows) -> dict[str, dict[str, bytes]]:
    """Return the files of a column-wide picture of each figure, and under "" of a page-wide one of all.

    `tasks` are one task's names at the sweep's values, and `rows` their rows of the leaderboard.
    """
    styles, names = (
        plots.line_styles(rows),
        [name for name in _DRAWN if any(name in row["ci95"] for row in rows)],
    )
    page, files = Figure((plots.PAGE_INCHES, 4.4), layout="constrained"), {}
    page.set_layout_engine("constrained", wspace=0.06, hspace=0.05)
    for place, name in enumerate(names, start=1):
        _draw(page.add_subplot(2, 3, place), name, sweep, tasks, rows)
        columns = 3 if max(map(len, styles)) < 14 else 2
        alone = Figure((plots.COLUMN_INCHES, 2.3 + 0.15 * -(-len(styles) // columns)), layout="constrained")
        _draw(alone.add_subplot(), name, sweep, tasks, rows)
        plots.add_legend(alone, styles, loc="outside lower center", ncols=columns, columnspacing=0.8)
        files[name] = plots.finished_files(alone, _DPI)
    corner = page.add_subplot(2, 3, len(names) + 1)
    corner.set_axis_off()
    plots.add_legend(corner, styles, loc="center", title="bars: 95% intervals", ncols=-(-len(styles) // 12))
    return files | {"": plots.finished_files(page, _DPI)}
