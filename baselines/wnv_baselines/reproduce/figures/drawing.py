"""Lay out and save a figure, and draw samples with their intervals. Drops lie along the last axis."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from textwrap import fill
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from wnv_baselines.pictures import picture_files
from wnv_baselines.reproduce.judging import Reading
from wnv_baselines.reproduce.samples import half_width, usual_range
from wnv_env import InputError
from wnv_env.numerics.arrays import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

MEANS = "means over drops, with 95% intervals"
_STYLES = ("o-", "s--", "^-.", "d:")  # curves that coincide stay apart, in grey too


@contextmanager
def writing(path: Path) -> Iterator[None]:
    """Turn a failure to write `path` into an error that names it."""
    try:
        yield
    except OSError as error:
        raise InputError(f"{path}: cannot write here: {error.strerror}. Choose another folder.") from None


@dataclass(frozen=True)
class Album:
    """Saves one paper's figures in `out`."""

    market: str
    out: Path
    on_progress: Callable[[str], None]

    @contextmanager
    def figure(
        self, source: str, title: str, x: str, y: str, panels: Sequence[str] = ("",), columns: int = 2
    ) -> Iterator[list["Axes"]]:
        """Yield a panel for each title in `panels`, then save them as `source`: "Fig. 3", or "Table 4"."""
        from matplotlib.figure import Figure  # slow to import

        rows, columns = -(-len(panels) // columns), min(len(panels), columns)
        figure = Figure(figsize=(2.2 + 3.2 * columns, 1.2 + 2.7 * rows), layout="constrained")
        figure.suptitle(fill(f"{self.market}, {source}: {title}", 24 + 36 * columns), fontsize=11)
        axes = []
        for index, name in enumerate(panels):
            axes.append(
                panel := figure.add_subplot(rows, columns, index + 1, xlabel=x, ylabel=y, axisbelow=True)
            )
            panel.set_title(fill(name, 46), fontsize=10, y=1.0)  # a fixed height spares a slow search
            panel.grid(alpha=0.3)
        yield axes
        _add_legends(figure, axes)
        kind, number = source.split()
        for suffix, content in picture_files(figure).items():
            with writing(
                path := self.out / f"{self.market}_{kind.rstrip('.').lower()}{int(number):02}{suffix}"
            ):
                path.write_bytes(content)
        self.on_progress(f"{self.market}: drew {source}")


def _add_legends(figure: "Figure", axes: list["Axes"]) -> None:
    """Put one legend below panels that show the same things, where it hides nothing, or else one in each."""
    keys = [panel.get_legend_handles_labels() for panel in axes]
    if keys[0][1] and all(labels == keys[0][1] for _, labels in keys):
        columns = 2 if len(axes) == 1 else 5
        figure.legend(*keys[0], loc="outside lower center", ncols=columns, frameon=False, fontsize=9)
        return
    for panel, (_, labels) in zip(axes, keys, strict=True):
        if labels:
            panel.legend(fontsize=8)


def under(reading: Reading[Any]) -> str:
    """Return the title of a panel that shows another reading."""
    return f"if {reading.words}"


def _band(panel: "Axes", x: Array, index: int, label: str, middle: Array, ends: ArrayLike) -> None:
    colour = f"C{index}"
    style: dict[str, Any] = {"markersize": 4, "fillstyle": "none", "markevery": 3 if len(x) > 25 else 1}
    panel.plot(x, middle, _STYLES[index % len(_STYLES)], color=colour, label=label, **style)
    panel.fill_between(x, *np.asarray(ends), color=colour, alpha=0.25, linewidth=0)
    if np.issubdtype(x.dtype, np.integer):
        panel.locator_params(axis="x", integer=True)


def curves(panel: "Axes", x: ArrayLike, labels: Iterable[str], samples: Iterable[Array]) -> None:
    """Draw the mean of each sample over `x`, in a band that is its 95% interval."""
    for index, (label, own) in enumerate(zip(labels, samples, strict=True)):
        mean, half = own.mean(axis=-1), half_width(own)
        _band(panel, np.asarray(x), index, label, mean, [mean - half, mean + half])


def errors(
    panel: "Axes", x: ArrayLike, labels: Iterable[str], samples: Iterable[Array], settled: float
) -> None:
    """Draw the median of each sample of fractions on a log scale, in a band that holds 95% of the drops."""
    floor = 0.1 * settled  # in per cent, so a thousandth of it: what is left below is rounding
    for index, (label, own) in enumerate(zip(labels, samples, strict=True)):
        percents = np.maximum(100.0 * own, floor)
        _band(panel, np.asarray(x), index, label, np.median(percents, axis=-1), usual_range(percents))
    panel.axhline(100.0 * settled, color="grey", linewidth=1, label=f"converged: {settled:.1%}")
    panel.set(yscale="log", ylim=(floor, None))
    panel.yaxis.set_major_formatter("{x:g}")
    panel.minorticks_off()


def bars(panel: "Axes", groups: Sequence[str], ours: Array, paper: ArrayLike, spec: str) -> None:
    """Draw our means, with whiskers over 95% of the drops, beside the paper's figures."""
    places, mean = np.arange(len(groups)), ours.mean(axis=-1)
    whiskers = np.abs(usual_range(ours) - mean)
    for drawn in (
        panel.bar(places - 0.2, mean, 0.4, yerr=whiskers, capsize=3, label="ours, and 95% of drops"),
        panel.bar(places + 0.2, paper, 0.4, label="the paper", hatch="//", edgecolor="white"),
    ):
        panel.bar_label(drawn, fmt=f"{{:{spec}}}", fontsize=8, padding=2)
    panel.set_xticks(places, groups)
    panel.margins(y=0.12)


def boxes(panel: "Axes", samples: Array, labels: Iterable[str] | None = None) -> None:
    """Draw the quartiles of each sample, with whiskers over 95% of the drops."""
    names = "q1", "med", "q3", "whislo", "whishi"
    rows = np.vstack([np.percentile(samples, [25, 50, 75], axis=-1), usual_range(samples)]).T
    stats = [dict(zip(names, row, strict=True)) for row in rows]
    panel.bxp(stats, showfliers=False, medianprops={"color": "C1", "linewidth": 2})
    if labels:
        panel.set_xticks(np.arange(len(samples)) + 1, labels)
