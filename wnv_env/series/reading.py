"""Read a column of measurements from a table saved as text."""

import math
import os
import re
import unicodedata
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from decimal import Decimal

import numpy as np
from numpy.typing import NDArray

from wnv_env.errors import InputError
from wnv_env.series.tables import NO_DELIMITER, MissingColumnError, Table, listing, shown
from wnv_env.series.textfiles import readings

#: The size of the largest file that `read_series` reads.
MAX_SERIES_BYTES = 64 * 2**20

_GAPS = frozenset({"", "-", "--", "−", "–", "—", "n/a", "#n/a", "na", "nan", "-nan", "null", "none"})
_TO_ASCII = str.maketrans("−–‐‑‒﹣－＋．，０１２３４５６７８９", "-------+.,0123456789")
_PLAIN = re.compile(r"-?[0-9]+(?:\.[0-9]+)?")
_NOT_DIGITS = re.compile(r"[^-+0-9eE.]")
_MARK_NAMES = {".": "point", ",": "comma"}
_NUMBERS = {
    mark: re.compile(
        rf"[-+]?(?:(?:[0-9]+|[1-9][0-9]{{0,2}}(?:[{group} \xa0\u2009\u202f'’][0-9]{{3}})+)(?:[{mark}][0-9]*)?"
        rf"|[{mark}][0-9]+)(?:[eE][-+]?[0-9]{{1,4}})?"
    )
    for mark, group in (".,", ",.")
}


class GapWarning(UserWarning):
    """A series had gaps, which were filled or dropped."""


class _NoMatchError(InputError):
    """No row passes the `where` filter."""


def read_series(
    path: str | os.PathLike[str],
    column: str,
    *,
    where: Mapping[str, str | int | float] | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> NDArray[np.float64]:
    """Return the numbers in one column of a CSV or tab-separated file, in the file's order.

    The encoding, delimiter, header line and decimal mark are detected. A gap (`-`, empty, `N/A`, `NaN`)
    repeats the value before it, gaps at the start are dropped, and one `GapWarning` counts them.

    Args:
        path: A file of at most `MAX_SERIES_BYTES`.
        column: The name in the header. Letter case, spaces and underscores may differ.
        where: Column names and values. Only rows whose cells equal them all, as numbers or as text, are kept.
        decimal: "." or ",", for numbers such as 1,234 in a column that does not show which it uses.
        encoding: The encoding of a file without a byte-order mark, such as "cp1251".

    Returns:
        At least one value, all finite.

    Raises:
        InputError: The file, a column or a cell is missing, ambiguous or unusable.
    """
    if not isinstance(column, str) or not column.strip():
        raise InputError(f"column must be a name in the header, not {column!r}.")
    if decimal not in (None, ".", ","):
        raise InputError(f'decimal must be "." or ",", not {decimal!r}.')
    if where is not None and not (
        isinstance(where, Mapping) and all(isinstance(name, str) for name in where)
    ):
        raise InputError(f'where must map column names to values, like {{"square_id": 4259}}, not {where!r}.')
    filters = dict(where or {})
    failures: list[InputError] = []
    for text in readings(path, MAX_SERIES_BYTES, encoding):
        try:
            cells, rows = _select(Table(os.fspath(path), text, column), column, filters, decimal)
        except (MissingColumnError, _NoMatchError) as error:
            failures.append(error.with_traceback(None))
            if f"{column}{filters}".isascii():  # code pages agree on ASCII, so no other would do better
                break
        else:
            return _fill_gaps(cells, rows)
    failure = next((error for error in failures if isinstance(error, _NoMatchError)), failures[0])
    hint = ' If letters look wrong, set the encoding, such as encoding="cp1251".' if len(failures) > 1 else ""
    raise InputError(f"{failure}{hint}")


def _spelled(cell: str, mark: str) -> str | None:
    """Return the number in a cell as Python spells it, or None if it is not one with this decimal mark."""
    if mark == "." and _PLAIN.fullmatch(cell):
        return cell
    cell = cell.translate(_TO_ASCII)
    if not _NUMBERS[mark].fullmatch(cell):
        return None
    return _NOT_DIGITS.sub("", cell.replace(".", "").replace(",", ".") if mark == "," else cell)


@dataclass
class _Column:
    """The cells of one column, with the line of each and the decimal mark that the user has set."""

    table: Table
    name: str
    lines: Sequence[int]
    cells: list[str]
    decimal: str | None

    def error(self, row: int, cause: str) -> InputError:
        """Return the error for the cell in `row`."""
        place = f"{self.table.source}, line {self.lines[row]}"
        return InputError(f"{place}: {shown(self.cells[row])} in column {self.name!r} {cause}")

    def decimal_mark(self) -> str:
        """Return the user's decimal mark, or the one that the cells show."""
        if self.decimal:
            return self.decimal
        proof: dict[str, str] = {}
        doubtful = []
        whole = False
        distinct = dict.fromkeys(self.cells)
        for cell in distinct:
            if "." not in cell and "," not in cell:
                whole = whole or _spelled(cell, ".") is not None
            elif not (("." in proof and "." in cell) or ("," in proof and "," in cell)):
                marks = [mark for mark in ".," if _spelled(cell, mark)]
                if len(marks) == 1:
                    proof.setdefault(marks[0], cell)
                elif marks:
                    doubtful.append(cell)
        if len(proof) == 2:
            (first_mark, first), (mark, cell) = proof.items()
            raise self.error(
                self.cells.index(cell),
                f"implies a decimal {_MARK_NAMES[mark]}, but {shown(first)} on line "
                f"{self.lines[self.cells.index(first)]} implies a decimal {_MARK_NAMES[first_mark]}. "
                "Use one throughout.",
            )
        if proof:
            (mark,) = proof
            # 1.234 among decimal commas may be a slip, unless one like 1.234,5 shows it marks thousands.
            other = "," if mark == "." else "."
            grouped = [cell for cell in distinct if other in cell and _spelled(cell, mark)]
            if grouped and all(_spelled(cell, other) for cell in grouped):
                raise self._ambiguous(grouped[0])
            return mark
        # Plain CSV has decimal points. In a lone column, 987 beside 1.234 hints at thousands instead.
        plain = self.table.delimiter == "," or (self.table.delimiter == NO_DELIMITER and not whole)
        for cell in doubtful:
            if "," in cell or not plain:
                raise self._ambiguous(cell)
        return "."

    def _ambiguous(self, cell: str) -> InputError:
        """Return the error for a cell that is a number with either decimal mark."""
        return self.error(
            self.cells.index(cell),
            f'is ambiguous: set decimal="." to read it as {_spelled(cell, ".")}, '
            f'or decimal="," to read it as {_spelled(cell, ",")}.',
        )

    def equal_to(self, value: str | int | float) -> set[str]:
        """Return the cells that equal `value`. A string is compared as a number only if no text equals it."""
        text = unicodedata.normalize("NFC", str(value).strip())
        distinct = set(self.cells)
        same = {cell for cell in distinct if unicodedata.normalize("NFC", cell) == text}
        number = _spelled(text, ".")
        if number is None or (same and isinstance(value, str)):
            return same
        wanted = Decimal(number)  # exact, so that long identifiers stay apart
        matches = {
            mark: {cell for cell in distinct if (other := _spelled(cell, mark)) and Decimal(other) == wanted}
            for mark in ".,"
        }
        return matches["." if matches["."] == matches[","] else self.decimal_mark()]

    def numbers(self, rows: Sequence[int]) -> NDArray[np.float64]:
        """Return the numbers in `rows`, with NaN for each gap."""
        mark = self.decimal_mark()
        known: dict[str, float] = {}
        for row in rows:
            if self.cells[row] not in known:
                known[self.cells[row]] = self._number(row, mark)
        return np.fromiter((known[self.cells[row]] for row in rows), np.float64, len(rows))

    def _number(self, row: int, mark: str) -> float:
        """Return the number in `row`, or NaN for a gap."""
        cell = self.cells[row]
        if cell.casefold() in _GAPS:
            return math.nan
        spelled = _spelled(cell, mark)
        if spelled and math.isfinite(value := float(spelled)):
            return value
        if spelled or cell.casefold().lstrip("+-−") in ("inf", "infinity", "∞"):
            raise self.error(row, "is not finite. Write a number, or leave the cell empty for a gap.")
        if _spelled(cell, "," if mark == "." else "."):
            raise self.error(row, f"is not a number with a decimal {_MARK_NAMES[mark]}.")
        raise self.error(row, "is not a number. Write one without a unit, or leave the cell empty for a gap.")


def _select(
    table: Table, name: str, where: Mapping[str, str | int | float], decimal: str | None
) -> tuple[_Column, Sequence[int]]:
    """Return the column called `name`, and those of its rows that pass `where`."""
    names = [name, *where]
    lines, cells = table.columns(names)
    if decimal != "." and (whole_name := table.name_as_one_column()):
        raise InputError(
            f"{table.source}, line {table.header_line}: {shown(whole_name)} is ambiguous. For one column "
            'with decimal commas, give that whole name. For two columns of whole numbers, set decimal=".".'
        )
    column, *keys = (_Column(table, key, lines, own, decimal) for key, own in zip(names, cells, strict=True))
    rows: Sequence[int] = range(len(lines))
    conditions = []
    for key, value in zip(keys, where.values(), strict=True):
        conditions.append(f"{key.name} = {value!r}")
        equal = key.equal_to(value)
        kept = [row for row in rows if key.cells[row] in equal]
        if not kept:
            present = list(dict.fromkeys(key.cells[row] for row in rows))
            among = " in the rows that meet the earlier conditions" if len(conditions) > 1 else ""
            raise _NoMatchError(
                f"{table.source} has no row with {' and '.join(conditions)}. "
                f"The values of {key.name!r}{among} are {listing(present, 12)}."
            )
        rows = kept
    return column, rows


def _fill_gaps(column: _Column, rows: Sequence[int]) -> NDArray[np.float64]:
    """Return the numbers in `rows` with leading gaps dropped and later ones filled, and warn of both."""
    values = column.numbers(rows)
    gaps = np.isnan(values)
    place = f"{column.table.source}: column {column.name!r}"
    if gaps.all():
        raise InputError(f"{place} has no numbers, only gaps, in the {len(rows)} row(s) read.")
    if not gaps.any():
        return values
    count, dropped = int(gaps.sum()), int(gaps.argmin())
    warnings.warn(
        f"{place} has {count} gap{'s' * (count > 1)} in {len(rows)} rows, the first on line "
        f"{column.lines[rows[int(gaps.argmax())]]}: {count - dropped} filled with the value before, "
        f"{dropped} dropped at the start.",
        GapWarning,
        stacklevel=3,
    )
    latest = np.maximum.accumulate(np.where(gaps, 0, np.arange(len(values))))
    return values[latest[dropped:]]
