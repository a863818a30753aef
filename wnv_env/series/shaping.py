"""From a column's numbers to the series that is replayed: its gaps, its part and its unit."""

import json
import math
from collections.abc import Callable, Iterable, Set
from dataclasses import dataclass
from functools import cached_property
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from wnv_env.guards import limits
from wnv_env.guards.arguments import plain
from wnv_env.guards.errors import InputError
from wnv_env.numerics.arrays import Array
from wnv_env.series.cells import is_gap, spelled
from wnv_env.series.plausibility import Quantity, doubt_about


class SeriesWarning(UserWarning):
    """A measured series was read, but may not be what was meant."""


class GapWarning(SeriesWarning):
    """A series had gaps, which were filled or dropped."""


class Origin(NamedTuple):
    """Where numbers come from, for messages: `number(row)` counts a row in `step`s, such as lines."""

    place: str
    name: str
    step: str
    number: Callable[[int], int]


class Shaped(NamedTuple):
    """A series, the rows that it stands for, and what its user should be told."""

    values: Array
    rows: slice
    warnings: list[SeriesWarning]


def _is_number(value: Any) -> bool:
    """Return whether a value is a number that a float can hold."""
    return isinstance(value, Real) and not isinstance(value, bool) and len(str(value)) < 300


def _written(value: str | float) -> str:
    if isinstance(value, str):
        return json.dumps(value, ensure_ascii=False)
    return f"{value:.0f}" if float(value).is_integer() and abs(value) < 1e15 else repr(float(value))


def missing_key(values: Iterable[str | float]) -> str:
    """Return the key `missing` with these values, as it is written in TOML and in Python."""
    return f"`missing = [{', '.join(map(_written, values))}]`"


@dataclass(frozen=True)
class Shaping:
    """The keys `unit`, `missing` and `rows` of a series."""

    unit: str | None = None
    missing: tuple[str | float, ...] = ()
    rows: tuple[float, float] = (0.0, 1.0)

    @classmethod
    def of(cls, unit: Any, missing: Any, rows: Any) -> "Shaping":
        """Return the keys as a user gave them, checked. None is a key's default."""
        if unit is not None and not (isinstance(unit, str) and unit.lower() in ("db", "linear")):
            raise InputError(
                f'`unit` must be "db", or "linear" for an SNR that is a power ratio, not {unit!r}.'
            )
        missing, rows = plain(missing), plain(rows)
        listed = tuple(missing) if isinstance(missing, list | Set) else () if missing is None else (missing,)
        if not all(isinstance(value, str) or _is_number(value) for value in listed):
            raise InputError(
                f'`missing` must list numbers and words, like [255, "no signal"], not {missing!r}.'
            )
        ends = (0.0, 1.0) if rows is None else tuple(rows) if isinstance(rows, list) else ()
        if len(ends) != 2 or not all(map(_is_number, ends)) or not 0.0 <= ends[0] < ends[1] <= 1.0:
            raise InputError(
                f"`rows` must be two rising fractions from 0 to 1, like [0.0, 0.8] for the first 80%, "
                f"not {rows!r}."
            )
        return cls(unit and unit.lower(), listed, (float(ends[0]), float(ends[1])))

    @cached_property
    def _missing_words(self) -> frozenset[str]:
        return frozenset(str(value).strip().casefold() for value in self.missing)

    def lists(self, cell: str) -> bool:
        """Return whether `missing` has the text of a cell."""
        return bool(self.missing) and cell.casefold() in self._missing_words

    def is_gap(self, cell: str) -> bool:
        """Return whether the text of a cell stands for no value."""
        return self.lists(cell) or is_gap(cell)

    def apply(self, numbers: Array, origin: Origin, quantity: Quantity | None, strict: bool = True) -> Shaped:
        """Return the series that `numbers` give, in which NaN is a gap.

        Gaps are filled first, so that the parts of a series add up to the whole. Only the part is judged.

        Raises:
            InputError: Nothing is left, or a value is impossible and `strict` is set.
        """
        if self.unit and quantity == "load":
            raise InputError("`unit` is for an SNR only, as load is scaled to its peak: drop it.")
        marks = [spelled(value.strip(), ".") if isinstance(value, str) else value for value in self.missing]
        gaps = np.isnan(numbers) | np.isin(numbers, [float(mark) for mark in marks if mark is not None])
        if gaps.all():
            raise InputError(f"{origin.place} has no numbers, only gaps, in the {len(gaps)} row(s) read.")
        dropped = int(gaps.argmin())
        start, stop = (dropped + math.floor(end * (len(gaps) - dropped) + 0.5) for end in self.rows)
        if gaps[start:stop].all():
            left = "only gaps" if stop > start else f"none of its {len(gaps) - dropped} row(s)"
            raise InputError(
                f"{origin.place}: `rows = {list(self.rows)}` leaves {left}. Choose another part."
            )
        sources = np.maximum.accumulate(np.where(gaps, 0, np.arange(len(gaps))))[start:stop]
        values = numbers[sources]
        warnings = self._judge(numbers, np.unique(sources), origin, quantity, strict)
        if gaps[start if start > dropped else 0 : stop].any():
            warnings.append(GapWarning(_about_gaps(gaps, slice(start, stop), origin)))
        if self.unit == "linear":
            values = 10.0 * np.log10(np.maximum(values, 10.0 ** (-limits.MAX_SNR_DB / 10.0)))
        return Shaped(values, slice(start, stop), warnings)

    def _judge(
        self, numbers: Array, rows: Array, origin: Origin, quantity: Quantity | None, strict: bool
    ) -> list[SeriesWarning]:
        """Return a warning if the numbers in `rows` look wrong, or raise it if they are."""
        if not (doubt := doubt_about(numbers[rows], origin.name, quantity, self.unit)):
            return []
        message = f"{origin.place} {doubt.text}"
        if doubt.row is not None:
            row = int(rows[doubt.row])
            message = (
                f"{origin.place}, {origin.step} {origin.number(row)}: {_written(numbers[row])} {doubt.text}"
            )
        if doubt.marks:
            message += f" If it stands for no value, set {missing_key([*self.missing, *doubt.marks])}."
        if doubt.is_certain and strict:
            raise InputError(message)
        return [SeriesWarning(message)]


def _about_gaps(gaps: Array, part: slice, origin: Origin) -> str:
    """Count the gaps of a part, and name its longest run with the `rows` that leave it out."""
    dropped = int(gaps.argmin())
    first = part.start if part.start > dropped else 0
    count, filled = int(gaps[first : part.stop].sum()), int(gaps[part].sum())
    text = (
        f"{origin.place} has {count} gap{'s' * (count > 1)} in {part.stop - first} rows, the first on "
        f"{origin.step} {origin.number(first + int(gaps[first:].argmax()))}: {filled} filled with the value "
        f"before, {count - filled} dropped at the start."
    )
    if not filled:
        return text
    runs = part.start + np.flatnonzero(np.diff(gaps[part], prepend=False, append=False)).reshape(-1, 2)
    begin, end = map(int, runs[np.diff(runs).argmax()])
    if end - begin == 1:
        return text
    kept = (part.start, begin) if begin - part.start >= part.stop - end else (end, part.stop)
    length = len(gaps) - dropped
    rows = [round((row - dropped) / length, len(str(length)) + 1) for row in kept]
    share = (end - begin) / (part.stop - part.start)
    percent = f"{share:.0%}" if share > 0.01 else f"{share:.2%}"
    return (
        f"{text} The longest run is {end - begin} rows ({percent} of the series), from {origin.step} "
        f"{origin.number(begin)} to {origin.number(end - 1)}, and is replayed as a constant. "
        f"`rows = {rows}` leaves it out."
    )
