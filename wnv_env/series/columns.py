"""Turn the cells of one column into numbers."""

import math
import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass
from decimal import Decimal

import numpy as np
from numpy.typing import NDArray

from wnv_env.errors import InputError
from wnv_env.series.cells import shown, spelled
from wnv_env.series.layouts import NO_DELIMITER, SPACES
from wnv_env.series.shaping import Shaping, missing_key
from wnv_env.series.tables import Table

_MARK_NAMES = {".": "point", ",": "comma"}
_COMMENT_AFTER = re.compile(r"(?<=\d)\s+(?:#|//).*")


@dataclass
class Column:
    """The cells of one column, with the line of each, and what the user has said of decimals and gaps."""

    table: Table
    name: str | int
    lines: Sequence[int]
    cells: list[str]
    decimal: str | None
    shaping: Shaping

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
        distinct = [cell for cell in dict.fromkeys(self.cells) if not self.shaping.lists(cell)]
        for cell in distinct:
            if "." not in cell and "," not in cell:
                whole = whole or spelled(cell, ".") is not None
            elif not (("." in proof and "." in cell) or ("," in proof and "," in cell)):
                marks = [mark for mark in ".," if spelled(cell, mark)]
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
            grouped = [cell for cell in distinct if other in cell and spelled(cell, mark)]
            if grouped and all(spelled(cell, other) for cell in grouped):
                raise self._ambiguous(grouped[0])
            return mark
        # CSV and programs' logs have decimal points. In a lone column, 987 beside 1.234 hints at thousands.
        plain = self.table.delimiter in (",", SPACES) or (self.table.delimiter == NO_DELIMITER and not whole)
        for cell in doubtful:
            if "," in cell or not plain:
                raise self._ambiguous(cell)
        return "."

    def _ambiguous(self, cell: str) -> InputError:
        """Return the error for a cell that is a number with either decimal mark."""
        return self.error(
            self.cells.index(cell),
            f'is ambiguous: set decimal="." to read it as {spelled(cell, ".")}, '
            f'or decimal="," to read it as {spelled(cell, ",")}.',
        )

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
        if self.shaping.lists(cell):
            return math.nan
        number = spelled(cell, mark) or spelled(_COMMENT_AFTER.sub("", cell), mark)
        if number and math.isfinite(value := float(number)):
            return value
        if self.shaping.is_gap(cell):
            return math.nan
        mend = f"If it stands for no value, set {missing_key([*self.shaping.missing, cell[:60]])}."
        if number or cell.casefold().lstrip("+-−") in ("inf", "infinity", "∞"):
            raise self.error(row, f"is not finite. {mend}")
        if spelled(cell, "," if mark == "." else "."):
            raise self.error(row, f"is not a number with a decimal {_MARK_NAMES[mark]}.")
        raise self.error(row, f"is not a number. Write one without a unit. {mend}")
