"""Draw a scene as text that fits a terminal of 80 by 24, and reads as well without its colours."""

from collections.abc import Iterable

import numpy as np

from wnv_env.numerics.arrays import Array
from wnv_env.rendering.scene import GREY, Scene, amount, number, shorten

_WIDTH = 79
_MAP_COLUMNS, _MAP_ROWS = 29, 13
_BAR = 14
_GAUGE = 7
_SPARK = 16
_MAX_CURVES = 6
_SYMBOLS = "0123456789+x"  # by group; index −1 is a user whom nobody serves
_LEVELS = "▁▂▃▄▅▆▇█"
_EIGHTHS = " ▏▎▍▌▋▊▉"

TO_ASCII = str.maketrans(_LEVELS + _EIGHTHS + "·▲…", "_.-:=+*#" + "    ####" + ".A~")
"""For `str.translate`, where the output's encoding has no block characters."""


def _paint(text: str, colour: str) -> str:
    """Colour text from the 256-colour cube, which more terminals know than true colour."""
    red, green, blue = (max(round((part - 55) / 40), 0) for part in bytes.fromhex(colour[1:]))
    if red == green == blue == 0:
        return text  # the terminal's own ink, for its background may be black
    return f"\x1b[38;5;{16 + 36 * red + 6 * green + blue}m{text}\x1b[0m"


def _cell(scene: Scene) -> list[str]:
    grid = [[" "] * _MAP_COLUMNS for _ in range(_MAP_ROWS)]
    reach_m = scene.reach_m

    def put(point_m: complex, mark: str) -> None:
        x, y = (min(max(0.5 + 0.5 * part / reach_m, 0.0), 1.0) for part in (point_m.real, -point_m.imag))
        grid[round(y * (_MAP_ROWS - 1))][round(x * (_MAP_COLUMNS - 1))] = mark

    edge = np.exp(2j * np.pi * np.arange(120 if scene.square else 36) / (120 if scene.square else 36))
    if scene.square:
        edge /= np.maximum(np.abs(edge.real), np.abs(edge.imag))
    for point_m in edge * scene.radius_m:
        put(point_m, _paint("·", GREY))
    # Where users share a character, the last one shows: go by position, so that no party hides the others.
    for slot in np.lexsort((scene.position_m.real, scene.members >= 0)):
        member = scene.members[slot]
        colour = scene.groups[member].colour if member >= 0 else GREY
        put(scene.position_m[slot], _paint(_SYMBOLS[member], colour))
    for site_m in scene.sites_m:
        put(site_m, "▲")
    return ["".join(row) for row in grid]


def _bar(share: float | None) -> str:
    whole, part = divmod(round(min(max(share or 0.0, 0.0), 1.0) * _BAR * 8), 8)
    return ("█" * whole + _EIGHTHS[part]).ljust(_BAR)[:_BAR]


def _gauge_columns(texts: Iterable[str]) -> str:
    """Lay out a text for each gauge. Gauges take the place of the bars of shares."""
    first, second, *_ = *(shorten(text, _GAUGE) for text in texts), "", ""
    return f"{first:>{_GAUGE}} {second:>{_GAUGE}}"


def _level(value: float, top: float) -> str:
    return _LEVELS[round(max(value / top, 0.0) * (len(_LEVELS) - 1))] if np.isfinite(value) else " "


def _holding(symbol: str, name: str, colour: str, users: str, share: float | None, bar: str) -> str:
    percent = "" if share is None else f"{share:.1%}"
    return f"{_paint(symbol, colour)} {shorten(name, 11):<11}{users:>11} {percent:>6}{_paint(bar, colour)}"


def _holdings(scene: Scene) -> list[str]:
    units = _gauge_columns(gauge.name.partition(" ")[2] for gauge in scene.gauges)
    lines = [f"{'users':>24} {'holds':>6}{units}"]
    for index, (symbol, group) in enumerate(zip(_SYMBOLS, scene.groups, strict=False)):
        share, values = group.share if scene.round else None, [own.values[index] for own in scene.gauges]
        gauges = _gauge_columns(amount(value) + _level(value, scene.fullest_gauge) for value in values)
        bar = gauges if values else " " + _bar(share)
        lines.append(_holding(symbol, group.name, group.colour, f"{group.users:,}", share, bar))
    symbol, users = (_SYMBOLS[-1], f"{scene.unserved:,}") if scene.unserved else (" ", "")
    share = scene.unsold if scene.round else None
    lines.append(_holding(symbol, "nobody", GREY, users, share, " " + _bar(None if scene.gauges else share)))
    return lines + [" " * (32 + _BAR)] * (_MAP_ROWS - len(lines))


def _spark(values: Array, top: float, colour: str) -> str:
    """Return bars for the latest values on a scale from 0 to `top`, followed by the last value."""
    marks = "".join(_level(value, top) for value in values)
    last = number(values[-1]) if np.isfinite(values[-1:]).any() else ""
    return f"{_paint(marks.rjust(_SPARK), colour)} {last:<10}"


def _prices(scene: Scene) -> list[str]:
    curves = scene.curves[:_MAX_CURVES]
    note = f"first {len(curves)} of {scene.price_count:,}" if scene.price_count > len(curves) else ""
    versus = "equilibrium" if scene.has_equilibrium else ""
    lines = [f"{note:<24}{'played':>{_SPARK}}{versus:>{_SPARK + 12}}".ljust(_WIDTH)]
    for curve in curves:
        both = np.stack([curve.played[-_SPARK:], curve.equilibrium[-_SPARK:]])
        top = float(both.max(initial=0.0, where=np.isfinite(both))) or 1.0
        played, equilibrium = _spark(both[0], top, curve.colour), _spark(both[1], top, GREY)
        lines.append(f"{shorten(curve.name, 23):<24}{played} {equilibrium}")
    return lines


def draw_text(scene: Scene) -> str:
    """Return the frame, with ANSI colours. All frames of an environment have the same size."""
    status = f"{scene.totals}   {scene.progress}".strip()
    room = max(_WIDTH - len(status) - 2, 1)
    heading = f"{shorten(scene.title, room):<{room}}  {status}"[:_WIDTH]
    middle = [f"{left}    {right}" for left, right in zip(_cell(scene), _holdings(scene), strict=True)]
    gauges = _gauge_columns(gauge.name.partition(" ")[0] for gauge in scene.gauges)
    return "\n".join([heading, gauges.rjust(_WIDTH), *middle, *_prices(scene)])
