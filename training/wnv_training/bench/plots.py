"""The benchmark's pictures."""

import io
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import EngFormatter, FuncFormatter

_COLOURS = {"learner": "#d55e00", "local": "#0072b2", "informed": "#8c8c8c"}
_FLOOR = 1e-5  # a regret below this is drawn at the axis
_PER_CENT = FuncFormatter(lambda value, _: f"{100.0 * value:g}%")

Rows = Sequence[Mapping[str, Any]]


def _png(figure: Figure) -> bytes:
    for axes in figure.axes:
        axes.spines[["top", "right"]].set_visible(False)
    figure.savefig(data := io.BytesIO(), format="png", dpi=110, metadata={"Software": None})
    return data.getvalue()


def _draw_regrets(axes: Axes, rows: Rows) -> None:
    for place, row in enumerate(rows):
        regret, interval = max(row["settled_regret"], _FLOOR), row["ci95"]["settled_regret"]
        axes.plot(regret, place, "o" if regret > _FLOOR else "<", color=_COLOURS[row["kind"]], clip_on=False)
        if interval:
            axes.plot(np.maximum(interval, _FLOOR), [place, place], color=_COLOURS[row["kind"]])
    axes.set_yticks(range(len(rows)), [row["policy"] for row in rows])
    highest = max(1.0, *(row["settled_regret"] for row in rows))
    axes.set(xscale="log", xlim=(_FLOOR, 3.0 * highest), ylim=(len(rows) - 0.5, -0.5))
    axes.set_xticks([tick for tick in 10.0 ** np.arange(-4, 9, 2) if tick < 3.0 * highest])
    axes.xaxis.set_major_formatter(_PER_CENT)
    axes.minorticks_off()
    axes.grid(color="#eeeeee")


def overview(by_task: Mapping[str, Rows]) -> bytes:
    """Return a PNG of every policy's settled regret, with a panel for each task."""
    columns = min(len(by_task), 3)
    lines = -(-len(by_task) // columns)
    figure = Figure((max(3.6 * columns, 6.0), 2.3 * lines + 0.7), layout="constrained")
    for place, (task, rows) in enumerate(by_task.items()):
        axes = figure.add_subplot(lines, columns, place + 1)
        _draw_regrets(axes, rows)
        axes.set_title(task[-36:], fontsize=11, parse_math=False)
    keys = [
        Line2D([], [], marker="o", linestyle="", color=colour, label=kind)
        for kind, colour in _COLOURS.items()
    ]
    figure.legend(handles=keys, loc="outside lower center", ncols=3, frameon=False)
    figure.suptitle("Settled regret, as a share of turnover (lower is better)")
    return _png(figure)


def _draw_curves(axes: Axes, learners: Rows, algos: list[str]) -> None:
    for job in learners:
        steps, regrets = np.array([(point["steps"], point["settled_regret"]) for point in job["curve"]]).T
        axes.plot(
            steps, np.maximum(regrets, _FLOOR), ".-", color=f"C{algos.index(job['algo']) + 1}", alpha=0.8
        )
    axes.legend([Line2D([], [], color=f"C{index + 1}") for index in range(len(algos))], algos, frameon=False)
    axes.set(yscale="log", xlabel="steps", ylabel="settled regret", title="Learning, a line for each seed")
    low, high = axes.get_ylim()
    axes.set_ylim(10.0 ** np.floor(np.log10(low)), 10.0 ** np.ceil(np.log10(high)))
    axes.yaxis.set_major_formatter(_PER_CENT)
    axes.xaxis.set_major_formatter(EngFormatter(sep=""))
    axes.minorticks_off()


def _draw_prices(axes: Axes, job: Mapping[str, Any]) -> None:
    prices = job["prices"]
    equilibrium, learned = np.array(prices["equilibrium"]), np.array(prices["learned"])
    for index, name in enumerate(prices["names"]):
        axes.plot(equilibrium[:, index], learned[:, index], ".", alpha=0.7, label=name if index < 5 else None)
    middle = float(np.median(equilibrium))
    axes.axline((middle, middle), slope=1.0, color="#8c8c8c", linewidth=0.8)
    axes.set(xlabel="equilibrium", ylabel="learned", title=f"{job['algo']}, seed {job['seed']}")
    axes.legend(frameon=False, fontsize=8)


def learning(learners: Rows) -> bytes:
    """Return a PNG of one task's learning curves, and each algorithm's prices against the equilibrium's."""
    algos = list(dict.fromkeys(job["algo"] for job in learners))
    lines = len(algos) // 2 + 1
    figure = Figure((10.0, 3.4 * lines), layout="constrained")
    _draw_curves(figure.add_subplot(lines, 2, 1), learners, algos)
    for place, algo in enumerate(algos, start=2):
        _draw_prices(
            figure.add_subplot(lines, 2, place), next(job for job in learners if job["algo"] == algo)
        )
    return _png(figure)
