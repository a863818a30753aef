"""Notice a column that holds the series of several phones or cells, interleaved or stacked."""

import json
import re
from collections.abc import Hashable, Iterable
from itertools import filterfalse

import numpy as np

from wnv_env.numerics.arrays import Array
from wnv_env.series.cells import is_gap, words

_TIME = re.compile(
    r"time|date|\b(?:t|ts|utc|epoch|zeit|day|hour|min(?:ute)?|sec(?:ond)?s?|millis|(?:sub)?frame|sfn|slot|tti|step)\b"
    r"|^m?s$"
)
_FULL_TIME = re.compile(r"time(?! of)|date|^(?:t|ts|utc|epoch)$")  # unlike an hour or a frame, it never wraps
_SUFFIX = r" ?(?:id|idx|index|no|nr|num|number|name|label|addr|address)?"
# One phone never has two of these.
_PHONE = re.compile(
    rf"(?:ue|imsi|imei|supi|msisdn|device|(?:smart)?phone|handset|terminal|user|client){_SUFFIX}"
)
# One phone may have several of these in turn, as it moves from cell to cell.
_LABEL = re.compile(
    rf"(?:.*\b)?(?:c?rnti|cell|pci|node|site|sector|square|station|sta|enb|gnb|ap|b?ssid|mac|beam|link|flow|run"
    rf"|carrier|e?arfcn|band|channel|antenna|operator|sensor|source|src|sim|ue|user|device|id|name){_SUFFIX}"
)


def mixture(names: list[str], columns: list[list[str]], index: int, values: Array) -> str | None:
    """Say how column `index`, with these `values`, shows that it holds several series, if it does."""
    spelt = [" ".join(words(name)) for name in names]
    others = [other for other in range(len(names)) if other != index]
    clocks = [other for other in others if _TIME.search(spelt[other])] or _rising(columns, others, spelt)
    times = _codes(zip(*(columns[clock] for clock in clocks), strict=True)) if clocks else None
    others.sort(key=lambda key: (not _PHONE.fullmatch(spelt[key]), not _LABEL.fullmatch(spelt[key])))
    for key in filterfalse(clocks.__contains__, others):
        cells = list(filterfalse(is_gap, dict.fromkeys(columns[key])))
        if 1 < len(cells) < len(values) and _tells_apart(spelt[key], _codes(columns[key]), times, values):
            name = names[key] or key + 1
            return (
                f"seems to hold several series, one for each value in column {_toml(name)}, which are "
                f"replayed as one. Choose one with `where`, such as {where_key({name: cells[0]})}."
            )
    if times is None:
        return None
    if _takes_turns(times, values):
        return (
            "seems to hold several series that take turns, which are replayed as one: each time has several "
            "rows. Choose one with `where`, by a column that tells them apart."
        )
    if all(_FULL_TIME.search(spelt[clock]) for clock in clocks) and len(_restarts(times)):
        return (
            "seems to hold several series, one after another, which are replayed as one: the same times come "
            "again. Choose one with `where`, by a column that tells them apart, or with `rows`."
        )
    return None


def where_key(cells: dict[str | int, str]) -> str:
    """Return the key `where` that asks for these cells, as it is written in TOML."""
    return f"`where = {{ {', '.join(f'{_toml(name)} = {_toml(cell)}' for name, cell in cells.items())} }}`"


def _toml(text: str | int) -> str:
    is_count = re.fullmatch(r"0|[1-9][0-9]{0,17}", str(text))
    return str(text) if is_count else json.dumps(text, ensure_ascii=False)


def _restarts(times: Array) -> Array:
    """Return the rows at which the clock starts again, if a third or more of all rows repeat a past time."""
    is_past = times < np.maximum.accumulate(times)  # times are numbered in the order of their first rows
    return np.flatnonzero((np.diff(times) < 0) & (is_past.mean() > 0.33)) + 1


def _codes(cells: Iterable[Hashable]) -> Array:
    """Number the distinct cells from 0."""
    seen: dict[Hashable, int] = {}
    return np.array([seen.setdefault(cell, len(seen)) for cell in cells])


def _rising(columns: list[list[str]], others: list[int], names: list[str]) -> list[int]:
    """Return the column that most looks like a clock, if any: it seldom falls, and has the most values."""

    def seldom_falls(cells: list[str]) -> bool:
        ordered = [(len(whole := re.split("[.,]", cell)[0]), whole, cell) for cell in cells]
        return 4 * sum(map(tuple.__gt__, ordered, ordered[1:])) < len(cells)

    unnamed = [key for key in others if not (_PHONE.fullmatch(names[key]) or _LABEL.fullmatch(names[key]))]
    rising = [other for other in unnamed if seldom_falls(columns[other]) and len(set(columns[other])) > 1]
    return sorted(rising, key=lambda other: len(set(columns[other])))[-1:]


def _tells_apart(name: str, groups: Array, times: Array | None, values: Array) -> bool:
    """Return whether a column, whose cells are numbered in `groups`, separates series."""
    if _PHONE.fullmatch(name):
        return True
    count, rows, is_label = groups.max() + 1, len(groups), bool(_LABEL.fullmatch(name))
    if times is not None and (_share_times(groups, times, is_label) or _are_stacked(groups, times)):
        return True
    in_turn = rows >= 3 * count and (groups[count:] == groups[:-count]).mean() > 0.9
    if (groups[1:] != groups[:-1]).mean() <= 0.5 or not (is_label or in_turn):
        return False
    if in_turn and is_label and rows >= 8 * count:  # no phone changes cell so regularly
        return True
    order = np.argsort(groups, kind="stable")
    steps = np.abs(np.diff(values[order]))[np.diff(groups[order]) == 0]
    return len(steps) > 1 and bool(steps.mean() < np.abs(np.diff(values)).mean() / 3.0)


def _share_times(groups: Array, times: Array, is_label: bool) -> bool:
    count = groups.max() + 1
    pairs = np.unique(times * count + groups)
    groups_at = np.bincount(pairs // count)  # at each time
    is_shared = (groups_at > 1).sum() > 1 and (groups_at[times] > 1).mean() > 0.5
    # Any measurement differs between two rows of one second, but it takes more values than they are.
    are_few = count <= 1.5 * groups_at.max()
    is_always_there = np.bincount(pairs % count).max() >= max(5.0, 0.9 * len(groups_at))
    return is_shared and (is_label or (len(pairs) >= 0.95 * len(groups) and (are_few or is_always_there)))


def _are_stacked(groups: Array, times: Array) -> bool:
    restarts = _restarts(times)
    return len(restarts) > 0 and np.array_equal(restarts, np.flatnonzero(np.diff(groups)) + 1)


def _takes_turns(times: Array, values: Array) -> bool:
    """Return whether each time has as many rows, and a value is far closer to that one time earlier."""
    rows_at = np.bincount(times)
    turn = int(np.median(rows_at))
    if turn < 2 or len(rows_at) < 2 or (rows_at == turn).mean() < 0.8:
        return False
    return bool(np.abs(values[turn:] - values[:-turn]).mean() < np.abs(np.diff(values)).mean() / 5.0)
