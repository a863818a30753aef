"""The benchmark's picture of lasting gain against regret."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter

from wnv_training.bench.plots import FLOOR, Rows, add_legend, finished_files, line_styles, regret_label, short


def _draw(axes: Axes, rows: Rows) -> None:
    dots: dict[str, Any] = {"linestyle": "", "markersize": 7.0}
    styles = {policy: style | dots for policy, style in line_styles(rows).items()}
    reach = 3.0 * max(1.0, *(row[name] for row in rows for name in ("settled_regret", "lasting_gain")))
    axes.plot([FLOOR, reach], [FLOOR, reach], color="#bbbbbb", linewidth=0.8)
    for row in rows:
        style = styles[row["policy"]]
        regret, gain = np.maximum([row["settled_regret"], row["lasting_gain"]], FLOOR)
        axes.plot(regret, gain, clip_on=False, **style)
        if interval := row["ci95"]["lasting_gain"]:
            axes.plot([regret, regret], np.maximum(interval, FLOOR), color=style["color"], linewidth=0.8)
    axes.set(xscale="log", yscale="log", xlim=(FLOOR / 2.0, reach), ylim=(FLOOR / 2.0, reach))
    axes.set(xlabel=regret_label(rows[0]["in_hindsight"]), ylabel="lasting gain (% of turnover)")
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_ticks([tick for tick in 10.0 ** np.arange(-4, 9, 2) if tick < reach])
        axis.set_major_formatter(FuncFormatter(lambda value, _: f"{100.0 * value:,g}"))
    axes.minorticks_off()
    axes.grid(color="#eeeeee")
    add_legend(axes, styles, loc="upper left", bbox_to_anchor=(0.95, 1.0), fontsize=8, handletextpad=0.0)


def against_regret(by_task: Mapping[str, Rows]) -> dict[str, bytes]:
    """Return the files of a picture with a panel for each task. All rows must have a lasting gain."""
    columns = min(len(by_task), 2)
    lines = -(-len(by_task) // columns)
    figure = Figure((max(5.2 * columns, 6.0), 3.2 * lines + 0.8), layout="constrained")
    for place, (task, rows) in enumerate(by_task.items()):
        axes = figure.add_subplot(lines, columns, place + 1)
        _draw(axes, rows)
        axes.set_title(short(task, 32), fontsize=11, parse_math=False)
    figure.suptitle("Lasting gain against regret\nFar above the line, a policy can be manipulated")
    figure.supxlabel(
        f"Bars are 95% intervals of the gain. Figures below {FLOOR:.3%} are drawn there.", fontsize=9
    )
    return finished_files(figure)
