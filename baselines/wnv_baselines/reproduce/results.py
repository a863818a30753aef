"""What the reproduction of one paper yields: figures on disk, and claims."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from itertools import groupby
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from wnv_env import InputError

if TYPE_CHECKING:
    from matplotlib.axes import Axes

UNEXPLAINED = "Not known: this claim is expected to hold."

_STYLES = ("o-", "s--", "^-.", "d:")  # curves that coincide stay apart, in grey too


@dataclass(frozen=True)
class Claim:
    """One statement of a paper, beside our measurement.

    Attributes:
        market: The market that comes from the paper.
        source: Where the paper says it: a figure, a table or a section.
        paper: What the paper claims.
        ours: What we measure, with the tolerance if the claim is a number.
        agrees: Whether the measurement bears the claim out.
        cause: Why it does not. Empty if it does.
    """

    market: str
    source: str
    paper: str
    ours: str
    agrees: bool
    cause: str = ""


def as_markdown(claims: list[Claim]) -> str:
    """Return a heading and a table for each market."""
    lines = []
    for market, own in groupby(claims, lambda claim: claim.market):
        lines += [f"## {market}", "", "| source | the paper | ours | agrees |", "|---|---|---|---|"]
        for claim in own:
            verdict = "yes" if claim.agrees else f"**no.** {claim.cause}"
            lines.append(f"| {claim.source} | {claim.paper} | {claim.ours} | {verdict} |")
        lines.append("")
    return "\n".join(lines)


@contextmanager
def writing(path: Path) -> Iterator[None]:
    """Turn a failure to write `path` into an error that names it."""
    try:
        yield
    except OSError as error:
        raise InputError(f"{path}: cannot write here: {error.strerror}. Choose another folder.") from None


@dataclass
class Results:
    """Collects one paper's claims, and saves its figures in `out`."""

    market: str
    out: Path
    on_progress: Callable[[str], None]
    claims: list[Claim] = field(default_factory=list)

    def claim(
        self, source: str, paper: str, ours: str, agrees: bool | np.bool_, cause: str = UNEXPLAINED
    ) -> None:
        """Record a claim. `cause` is kept only for a disagreement."""
        self.claims.append(Claim(self.market, source, paper, ours, bool(agrees), "" if agrees else cause))

    @contextmanager
    def figure(self, source: str, title: str, x: str, y: str, panels: int = 1) -> Iterator[list["Axes"]]:
        """Yield the panels of the paper's `source` ("Fig. 3", "Table 4"), labelled, then save them."""
        from matplotlib.figure import Figure  # slow to import

        rows, columns = (panels + 1) // 2, min(panels, 2)
        figure = Figure(figsize=(2.4 + 3.6 * columns, 1.0 + 2.7 * rows), layout="constrained")
        figure.suptitle(f"{self.market}, {source}: {title}", fontsize=11)
        axes = [figure.add_subplot(rows, columns, index + 1, xlabel=x, ylabel=y) for index in range(panels)]
        for panel in axes:
            panel.set_axisbelow(True)
            panel.grid(alpha=0.3)
        yield axes
        for panel in axes:
            panel.title.set_fontsize(10)
            if panel.get_legend() is None and panel.get_legend_handles_labels()[0]:
                panel.legend(fontsize=8)
        kind, number = source.split()
        path = self.out / f"{self.market}_{kind.rstrip('.').lower()}{int(number):02}.png"
        with writing(path):
            figure.savefig(path, dpi=100)
        self.on_progress(f"{self.market}: drew {source}")


def curves(panel: "Axes", x: ArrayLike, named: Mapping[str, ArrayLike]) -> None:
    """Draw a labelled curve over `x` for each entry."""
    for index, (label, y) in enumerate(named.items()):
        panel.plot(x, y, _STYLES[index % len(_STYLES)], label=label, markersize=4, fillstyle="none")
    if np.issubdtype(np.asarray(x).dtype, np.integer):
        panel.locator_params(axis="x", integer=True)


def bars(panel: "Axes", groups: list[str], named: Mapping[str, ArrayLike], spec: str) -> None:
    """Draw each entry's bars side by side in `groups`, with their values in the format `spec`."""
    width, places = 0.8 / len(named), np.arange(len(groups))
    for index, (label, heights) in enumerate(named.items()):
        drawn = panel.bar(places - 0.4 + (index + 0.5) * width, heights, width, label=label)
        panel.bar_label(drawn, fmt=f"{{:{spec}}}", fontsize=8)
    panel.set_xticks(places, groups)
    panel.margins(y=0.15)


def listed(values: ArrayLike, spec: str) -> str:
    """Return numbers as text, each in the format `spec`."""
    return ", ".join(format(value, spec) for value in np.ravel(values))


def near(ours: ArrayLike, paper: ArrayLike, tolerance: float) -> bool:
    """Return whether every one of our figures is within a fraction of the paper's."""
    return bool(np.allclose(ours, paper, rtol=tolerance, atol=0.0))


def rises(values: ArrayLike, slack: float = 0.0) -> bool:
    """Return whether curves along the last axis rise, to within the fraction `slack` of their largest value.

    Each must end above its start by more than the slack, and never dip by more.
    """
    curve = np.asarray(values, float)
    margin = slack * np.abs(curve).max(axis=-1, keepdims=True)
    holds = (curve >= np.maximum.accumulate(curve, axis=-1) - margin).all()
    return bool(holds and (curve[..., -1:] > curve[..., :1] + margin).all())
