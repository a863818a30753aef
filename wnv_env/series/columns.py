"""Turn the cells of one column into numbers."""

import math
import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass, replace
from decimal import Decimal
from itertools import filterfalse, islice

import numpy as np

from wnv_env.guards.errors import InputError
from wnv_env.numerics.arrays import Array
from wnv_env.series.cells import is_gap, shown, spelled
from wnv_env.series.shaping import Shaping, missing_key
from wnv_env.series.splitting import NO_DELIMITER, SPACES

_MARK_NAMES = {".": "point", ",": "comma"}
_OTHER_MARK = {".": ",", ",": "."}
_COMMENT_AFTER = re.compile(r"(?<=\d)\s+(?:#|//).*")


def _entries(cell: str) -> list[str]:
    """Return the entries of a vector such as `1.5 2`, `1.5;2` or `[1.5, 2]`."""
    cell = cell.strip("[]() ")
    return re.split(r"[,;]?\s+|;" if re.search(r"[\s;]", cell) else ",", cell)


def is_vector(cell: str) -> bool:
    """Return whether a cell holds several numbers, and cannot be one."""
    if spelled(cell, ".") or spelled(cell, ","):
        return False
    entries = _entries(cell)[:20]
    numbers = [bool(spelled(entry, ".") or spelled(entry, ",")) for entry in entries if not is_gap(entry)]
    return len(numbers) > 1 and all(numbers)


@dataclass
class Column:
    """The cells of one column, with the line of each, and what the user has said of decimals and gaps."""

    source: str
    delimiter: str
    name: str | int
    lines: Sequence[int]
    cells: list[str]
    decimal: str | None
    shaping: Shaping

    def numbers(self, rows: Sequence[int]) -> Array:
        """Return the numbers in `rows`, with NaN for each gap."""
        mark = self._decimal_mark()
        known: dict[str, float] = {}
        for row in rows:
            if self.cells[row] not in known:
                known[self.cells[row]] = self._number(row, mark)
        return np.fromiter((known[self.cells[row]] for row in rows), np.float64, len(rows))

    def equal_to(self, value: str | int | float) -> set[str]:
        """Return the cells that equal `value`. A string is compared as a number only if no text equals it."""
        text = unicodedata.normalize("NFC", str(value).strip())
        distinct = set(self.cells)
        same = {cell for cell in distinct if unicodedata.normalize("NFC", cell) == text}
        number = spelled(text, ".")
        if number is None or (same and isinstance(value, str)):
            return same
        wanted = Decimal(number)  # exact, so that long identifiers stay apart
        matches = {
            mark: {cell for cell in distinct if (other := spelled(cell, mark)) and Decimal(other) == wanted}
            for mark in ".,"
        }
        return matches["." if matches["."] == matches[","] else self._decimal_mark()]

    def holds_vectors(self) -> bool:
        """Return whether most of the first filled cells hold a whole series each."""
        cells = list(islice(filterfalse(self.shaping.is_gap, self.cells), 100))
        return 2 * sum(map(is_vector, cells)) > len(cells)

    def vector(self, row: int) -> "Column":
        """Return the entries of the cell in `row`, as a column of their own."""
        entries = _entries(self.cells[row])
        return replace(self, delimiter=SPACES, lines=[self.lines[row]] * len(entries), cells=entries)

    def _decimal_mark(self) -> str:
        """Return the user's decimal mark, or the one that the cells show."""
        if self.decimal:
            return self.decimal
        distinct = list(filterfalse(self.shaping.lists, dict.fromkeys(self.cells)))
        proofs = {mark: cell for mark in ".," if (cell := _proof(distinct, mark))}
        if len(proofs) == 2:
            (row, mark), (later, other) = sorted(
                (self.cells.index(cell), mark) for mark, cell in proofs.items()
            )
            raise self._error(
                later,
                f"implies a decimal {_MARK_NAMES[other]}, but {shown(proofs[mark])} on line "
                f"{self.lines[row]} implies a decimal {_MARK_NAMES[mark]}. Use one throughout.",
            )
        mark = next(iter(proofs), ".")
        # 1.234 among decimal commas may be a slip, unless one like 1.234,5 shows that it marks thousands.
        doubtful = [cell for cell in distinct if _OTHER_MARK[mark] in cell and spelled(cell, mark)]
        if not proofs and not self._has_decimal_points(distinct):
            doubtful = [cell for cell in distinct if ("." in cell or "," in cell) and spelled(cell, mark)]
        if doubtful and all(spelled(cell, _OTHER_MARK[mark]) for cell in doubtful):
            raise self._error(
                self.cells.index(doubtful[0]),
                f'is ambiguous: set decimal="." to read it as {spelled(doubtful[0], ".")}, '
                f'or decimal="," to read it as {spelled(doubtful[0], ",")}.',
            )
        return mark

    def _has_decimal_points(self, cells: list[str]) -> bool:
        """CSV and programs' logs have them. In a lone column, 987 beside 1.234 hints at thousands."""
        if self.delimiter == NO_DELIMITER:
            return not any(spelled(cell, ".") for cell in cells if "." not in cell)
        return self.delimiter in (",", SPACES)

    def _number(self, row: int, mark: str) -> float:
        cell = self.cells[row]
        if self.shaping.lists(cell):
            return math.nan
        number = spelled(cell, mark) or spelled(_COMMENT_AFTER.sub("", cell), mark)
        if number and math.isfinite(value := float(number)):
            return value
        if is_gap(cell):
            return math.nan
        mend = f"If it stands for no value, set {missing_key([*self.shaping.missing, cell[:60]])}."
        if number or cell.casefold().lstrip("+-−") in ("inf", "infinity", "∞"):
            raise self._error(row, f"is not finite. {mend}")
        if spelled(cell, _OTHER_MARK[mark]):
            raise self._error(row, f"is not a number with a decimal {_MARK_NAMES[mark]}.")
        if is_vector(cell):
            raise self._error(row, "is not a number but several, unlike most cells. Write one in each row.")
        raise self._error(row, f"is not a number. Write one without a unit. {mend}")

    def _error(self, row: int, cause: str) -> InputError:
        place = f"{self.source}, line {self.lines[row]}"
        return InputError(f"{place}: {shown(self.cells[row])} in column {self.name!r} {cause}")


def _proof(cells: list[str], mark: str) -> str | None:
    """Return the first cell that is a number with this decimal mark, and none with the other."""
    other = _OTHER_MARK[mark]
    marked = (cell for cell in cells if mark in cell or cell.count(other) > 1)
    return next((cell for cell in marked if spelled(cell, mark) and not spelled(cell, other)), None)
