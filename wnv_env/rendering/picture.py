"""Draw a scene with Matplotlib. Only a renderer that needs pictures imports this module."""

import math

import numpy as np
from matplotlib import style
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.colors import to_rgba_array
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Circle, Rectangle
from matplotlib.ticker import MaxNLocator, NullLocator, StrMethodFormatter

from wnv_env.numerics.arrays import Array
from wnv_env.rendering.scene import GREY, HISTORY_ROUNDS, Scene, amount, number, shorten

SIZE_INCHES, DPI = (9.6, 4.0), 100
_INK, _LINE, _GROUND, _NOBODY = "#22272e", "#dde1e6", "#f3f5f8", "#c3c8d0"
_MAX_COUNT_LABELS = 12
_GAUGE_WIDTH = 0.095  # of the figure
_LOG_ABOVE = 30.0  # the price axis turns logarithmic when the highest price is this many times the median
_STYLE = [
    "default",  # the user's own Matplotlib settings do not reach a frame
    {
        "font.size": 9,
        "text.parse_math": False,
        "axes.edgecolor": _LINE,
        "axes.spines.top": False,
        "axes.spines.right": False,
        "axes.axisbelow": True,
        "grid.color": _LINE,
        "xtick.major.size": 0,
        "ytick.major.size": 0,
        "legend.frameon": False,
        "legend.fontsize": 8,
        **dict.fromkeys(("text.color", "axes.labelcolor", "xtick.color", "ytick.color"), _INK),
    },
]


def _round_up(value: float) -> float:
    """Return a round number just above `value`, so that an axis seldom moves between frames."""
    unit = 10.0 ** math.floor(math.log10(value))
    return next(step * unit for step in (1.2, 1.5, 2, 3, 4, 5, 6, 8, 10, 12) if step * unit >= 1.03 * value)


def _room_for_gauges(scene: Scene) -> float:
    """Return the width that the map gives up. The bars of shares give up the rest."""
    return max(_GAUGE_WIDTH * len(scene.gauges) - 0.045, 0.0)


class Picture:
    """The frames of one environment. The artists are made once, and each scene only updates them.

    Args:
        scene: Any scene of the environment.
        figure: A window's figure to draw on. Without one, no display is needed.
    """

    def __init__(self, scene: Scene, figure: Figure | None = None) -> None:
        with style.context(_STYLE):  # type: ignore[arg-type,unused-ignore]
            self.figure = figure or FigureCanvasAgg(Figure(SIZE_INCHES, DPI)).figure
            self._title = self.figure.text(0.015, 0.935, "", size=12, weight="bold")
            self._status = self.figure.text(0.985, 0.935, "", size=10, ha="right")
            self._build_cell(scene)
            self._build_holdings(scene)
            self._build_gauges(scene)
            self._build_prices(scene)

    def draw(self, scene: Scene) -> None:
        """Draw a scene on the figure."""
        with style.context(_STYLE):  # type: ignore[arg-type,unused-ignore]
            self._title.set_text(shorten(scene.title, 40))
            self._status.set_text(f"{scene.totals}   {scene.progress}")
            self._update_cell(scene)
            self._update_holdings(scene)
            self._update_gauges(scene)
            self._update_prices(scene)
            self.figure.canvas.draw()

    def pixels(self, scene: Scene) -> Array:
        """Return a scene as a fresh array of shape `(400, 960, 3)`."""
        self.draw(scene)
        return np.asarray(self.figure.canvas.buffer_rgba())[:, :, :3].copy()  # type: ignore[attr-defined]

    def _heading(self, left: float, text: str) -> None:
        self.figure.text(left, 0.845, text, color="#5b626d")

    def _build_cell(self, scene: Scene) -> None:
        radius_m, reach_m = scene.radius_m, 1.06 * scene.reach_m
        subject = "Users" if scene.gauges else "Users and base stations"
        self._heading(0.015, f"{subject}, {2 * radius_m:,g} m across")
        cell = self.figure.add_axes((0.005, 0.03, 0.325 - _room_for_gauges(scene), 0.79), aspect="equal")
        cell.set(xlim=(-reach_m, reach_m), ylim=(-reach_m, reach_m))
        cell.set_axis_off()
        square = Rectangle((-radius_m, -radius_m), 2.0 * radius_m, 2.0 * radius_m)
        ground = cell.add_patch(square if scene.square else Circle((0.0, 0.0), radius_m))
        ground.set(facecolor=_GROUND, edgecolor=_LINE)
        self._users = cell.scatter([], [], edgecolors="white")
        cell.scatter(scene.sites_m.real, scene.sites_m.imag, 110, _INK, marker="^", edgecolors="white")
        self._counts = [
            cell.annotate("", (0.0, 0.0), (0, 9), textcoords="offset points", ha="center", size=8)
            for _ in range(_MAX_COUNT_LABELS)
        ]

    def _update_cell(self, scene: Scene) -> None:
        points = np.column_stack([scene.position_m.real, scene.position_m.imag])
        size = min(max(4_000.0 / max(len(points), 1), 5.0), 48.0)
        colours = to_rgba_array([*(group.colour for group in scene.groups), _NOBODY])
        self._users.set_offsets(points)
        self._users.set_sizes(np.where(scene.counts > 1.0, 4.0 * size, size))
        self._users.set(facecolor=colours[scene.members], linewidth=size / 60.0)
        classes = np.flatnonzero(scene.counts > 1.0)
        for label in self._counts:
            label.set_text("")
        for label, slot in zip(self._counts, classes, strict=False):
            label.xy = tuple(points[slot])
            label.set_text(f"×{scene.counts[slot]:,.0f}")

    def _build_holdings(self, scene: Scene) -> None:
        left = 0.35 - _room_for_gauges(scene)
        self._heading(left, "Share of the supply")
        names = [*(shorten(group.name, 10) for group in scene.groups), "nobody"]
        width = 0.075 if scene.gauges else 0.115
        axes, stretch = self.figure.add_axes((left + 0.075, 0.05, width, 0.76)), 0.115 / width
        rows = range(len(names))
        axes.barh(rows, 1.0, 0.62, color=_GROUND)
        self._bars = axes.barh(rows, 0.0, 0.62, color=[*(group.colour for group in scene.groups), _NOBODY])
        self._shares = [axes.text(1.0 + 0.42 * stretch, row, "", ha="right", va="center") for row in rows]
        for row, name, bar in zip(rows, names, self._bars, strict=True):
            axes.plot(-0.62 * stretch, row, "o", color=bar.get_facecolor(), markersize=5, clip_on=False)
            axes.text(-0.55 * stretch, row, name, va="center", size=9 if len(name) < 8 else 6.5)
        axes.set(xlim=(0.0, 1.0), ylim=(max(len(names), 7) - 0.5, -0.5))
        axes.set_axis_off()

    def _update_holdings(self, scene: Scene) -> None:
        shares = [*(group.share for group in scene.groups), scene.unsold]
        for bar, label, share in zip(self._bars, self._shares, shares, strict=True):
            bar.set_width(share if scene.round else 0.0)
            label.set_text(f"{share:.1%}" if scene.round else "")

    def _build_gauges(self, scene: Scene) -> None:
        self._gauges, rows = [], range(len(scene.groups))
        for index, gauge in enumerate(scene.gauges):
            left = 0.61 - _GAUGE_WIDTH * (len(scene.gauges) - index)
            self._heading(left, shorten(gauge.name[:1].upper() + gauge.name[1:], 13))
            axes = self.figure.add_axes((left, 0.05, 0.05, 0.76))
            axes.barh(rows, 1.0, 0.62, color=_GROUND)
            bars = axes.barh(rows, 0.0, 0.62, color=[group.colour for group in scene.groups])
            self._gauges.append((bars, [axes.text(1.08, row, "", va="center") for row in rows]))
            axes.set(xlim=(0.0, 1.0), ylim=(max(len(rows) + 1, 7) - 0.5, -0.5))
            axes.set_axis_off()

    def _update_gauges(self, scene: Scene) -> None:
        for gauge, (bars, labels) in zip(scene.gauges, self._gauges, strict=True):
            for value, bar, label in zip(gauge.values, bars, labels, strict=True):
                bar.set_width(max(value, 0.0) / _round_up(scene.fullest_gauge))
                label.set_text(amount(value))

    def _build_prices(self, scene: Scene) -> None:
        shown = len(scene.curves)
        note = f" (first {shown} of {scene.price_count:,})" if scene.price_count > shown else ""
        self._heading(0.62, f"Prices or bids by round{note}")
        names = [shorten(curve.name, 24) for curve in scene.curves]
        columns = 3 if max(map(len, names), default=0) <= 13 else 2
        bottom = 0.095 + 0.04 * math.ceil((shown + 1) / columns)
        self._prices = axes = self.figure.add_axes((0.67, bottom, 0.31, 0.8 - bottom))
        axes.grid(axis="y")
        axes.xaxis.set_major_locator(MaxNLocator(5, integer=True))
        axes.xaxis.set_major_formatter(StrMethodFormatter("{x:,.0f}"))
        self._played = [
            axes.plot([], [], "-o", color=curve.colour, linewidth=1.5, markersize=4, markevery=[-1])[0]
            for curve in scene.curves
        ]
        # A pale band, so that it stays in sight under a price that is exactly at the equilibrium.
        self._equilibria = [
            axes.plot([], [], color=curve.colour, linewidth=5, alpha=0.25, zorder=1.9)[0]
            for curve in scene.curves
        ]
        keys = [Line2D([], [], color=curve.colour) for curve in scene.curves]
        legend = self.figure.legend(
            [*keys, Line2D([], [], color=GREY, linewidth=5, alpha=0.35)],
            [*names, "equilibrium"],
            loc="lower left",
            bbox_to_anchor=(0.612, 0.0),
            ncols=columns,
            handlelength=1.2,
            handletextpad=0.6,
            columnspacing=1.0,
            labelspacing=0.35,
        )
        self._equilibrium_key = legend.get_lines()[-1], legend.get_texts()[-1]

    def _update_prices(self, scene: Scene) -> None:
        rounds, axes = scene.past_rounds, self._prices
        for curve, played, equilibrium in zip(scene.curves, self._played, self._equilibria, strict=True):
            played.set(data=(rounds, curve.played), visible=scene.round > 0)
            equilibrium.set(data=(rounds, curve.equilibrium), marker="_" if len(rounds) == 1 else "")
            equilibrium.set_markeredgewidth(5)
        for artist in self._equilibrium_key:
            artist.set_visible(scene.has_equilibrium)
        first = int(rounds[0]) if scene.round else 1
        last = max(scene.round, min(scene.rounds, first + HISTORY_ROUNDS - 1), first + 1)
        axes.set_xlim(first - 0.02 * (last - first), last + 0.02 * (last - first))
        values = np.ravel([(curve.played, curve.equilibrium) for curve in scene.curves])
        values = values[np.isfinite(values)]
        positive = values[values > 1e-300] if (values > 1e-300).any() else np.ones(1)
        top, low = _round_up(positive.max()), values.min(initial=0.0)
        if low == 0.0 and top > _LOG_ABOVE * np.median(positive):
            axes.set_ylim(max(10.0 ** math.floor(math.log10(positive.min())), 1e-6 * top), top)
            axes.set_yscale("log")
        else:
            axes.set_yscale("linear")
            axes.set_ylim(-_round_up(-low) if low < -1e-300 else -0.02 * top, top)
        axes.yaxis.set_major_formatter(lambda value, _: number(value))
        axes.yaxis.set_minor_locator(NullLocator())
