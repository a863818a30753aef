"""Cut columns out of a table saved as text."""

import re
import sys
from array import array
from collections.abc import Iterator, Sequence
from difflib import get_close_matches
from itertools import islice

from wnv_env.guards.errors import InputError
from wnv_env.series.cells import (
    COMMENT,
    DATUM,
    NUMBER_LIKE,
    is_end_mark,
    is_gap,
    listing,
    positions,
    shown,
    trim,
)
from wnv_env.series.headers import TOP_LINES, Header, Layout
from wnv_env.series.splitting import SPACES, Row, split_rows

_SUMMARY = re.compile(r"(?:(?:grand )?totals?|sum|summe|average|mean):?", re.IGNORECASE)


def _extent(cells: Sequence[object]) -> int:
    """Return the number of cells up to the last that is filled."""
    return max((index + 1 for index, cell in enumerate(cells) if cell), default=0)


class Table:
    """The rows under a header. The first of them set the pattern that all must follow."""

    def __init__(self, layout: Layout, header: Header) -> None:
        self._layout, self._header = layout, header
        self.source, self.names, self.delimiter = layout.source, header.names, header.delimiter
        self._spare: list[int] = []
        self._line_up(self._first_rows())
        rows = [row for row in self._first_rows() if any(map(NUMBER_LIKE.fullmatch, row))] or [[]]
        self._named = _extent(self.names) or len(self.names)
        # Columns after the last that has numbers hold remarks, which a row may leave out.
        self._least = min(self._named, max(_extent([*map(NUMBER_LIKE.fullmatch, row)]) for row in rows))
        self._shortest = min(map(len, rows))

    def index(self, name: str | int) -> int:
        """Return the index of the only column called `name`, or of the one at that position from 1."""
        place, names = f"{self.source}, line {self._header.line}", list(filter(None, self.names))
        if isinstance(name, int):
            if not 1 <= name <= len(self.names):
                raise InputError(
                    f"{place}: no column {name}, as there are {len(self.names)}, counted from 1."
                )
            return name - 1
        if not names:
            raise InputError(
                f"{self.source} has no header: line {self._header.line} already holds numbers. Give the "
                f"column by its position from 1, such as column = 2, or add a header that names it {name!r}."
            )
        if not (found := positions(self.names, name)):
            hint = "".join(f" Did you mean {near!r}?" for near in get_close_matches(name, names, n=1))
            hint += " For a position, write the number without quotes." if name.isdecimal() else ""
            raise InputError(f"{place}: no column {name!r}.{hint} The columns are {listing(names, 60)}.")
        if len(found) > 1:
            numbers = " and ".join(str(index + 1) for index in found)
            raise InputError(
                f"{place}: columns {numbers} share the name {name!r}. Rename all but one, or give a position."
            )
        return found[0]

    def columns(self, indices: Sequence[int]) -> tuple[Sequence[int], list[list[str]]]:
        """Return the line of each data row, and the trimmed cells of each column in `indices`."""
        lines, columns, labels = array("l"), [list[str]() for _ in indices], list[str]()
        wanted = max(indices) + 1
        for line, cells in self._without_footer(wants_first=0 in indices):
            if not len(cells) == len(self.names) == self._named:
                self._check_width(line, cells, wanted)
            lines.append(line)
            labels[1:] = [cells[0].strip()]  # the first row's and the latest
            for column, index in zip(columns, indices, strict=True):
                column.append(sys.intern(cells[index].strip()))
        if 0 not in indices and _SUMMARY.fullmatch(labels[-1]) and labels[-1] != labels[0]:
            raise InputError(
                f"{self.source}, line {lines[-1]}: the row {labels[-1]!r} is a summary. Remove it."
            )
        return lines, columns

    def sample(self, lines: Sequence[int]) -> list[list[str]]:
        """Return every column's trimmed cells in the rows that start on `lines`, which are in order."""
        wanted, width = set(lines), len(self.names)
        rows = islice((cells for line, cells in self._rows() if line in wanted), len(wanted))
        padded = ([*map(str.strip, cells), *[""] * width][:width] for cells in rows)
        return [list(column) for column in zip(*padded, strict=True)]

    def _first_rows(self) -> list[list[str]]:
        if rows := [[*map(str.strip, cells)] for _, cells in islice(self._rows(), TOP_LINES)]:
            return rows
        raise InputError(f"{self.source} has no rows below its header on line {self._header.line}.")

    def _line_up(self, rows: list[list[str]]) -> None:
        """Leave out blank cells that only the rows have, as in ns-3's mmWave traces, or only the header."""
        names = self.names[: _extent(self.names)]
        width = max(map(_extent, rows))
        long = [row for row in rows if _extent(row) > len(names)]
        blank = [index for index in range(width) if not any(any(row[index : index + 1]) for row in long)]
        # Where commas separate the cells, a stray one may be what has made a row longer.
        is_regular = self.delimiter == "\t" or 2 * len(long) > len(rows)
        if names and long and is_regular and len(blank) == width - len(names):
            self._spare = blank[::-1]
        elif names and names[0] and all(len(row) == self._header.filled < len(names) for row in rows):
            self.names = list(filter(None, names))

    def _check_width(self, line: int, cells: list[str], wanted: int) -> None:
        """Raise an error unless a row lines up with the header, as far as the first `wanted` cells."""
        most = max(self._named, wanted) if self.delimiter == "," else len(self.names)
        # A decimal comma may have pushed an empty last cell out.
        is_pushed = self.delimiter == "," and self._shortest <= len(self.names) < len(cells)
        if self.delimiter == SPACES and len(cells) != len(self.names):  # any cell may be the absent one
            advice = "Where spaces separate the cells, quote those that contain one, and write - for a gap."
        elif "".join(cells[most:]).strip() or (is_pushed and cells[most - 1].isdigit()):
            advice = 'Quote cells that contain the delimiter ("1,5"), and name every column.'
        elif len(cells) < max(wanted, self._least):
            advice = "The row is cut short or is not data: complete it, or put # before it."
        else:
            return
        expected = f"the header on line {self._header.line} names {self._header.filled}"
        expected = expected if self._header.filled else f"other rows have {len(self.names)}"
        row = shown(self.delimiter.join(cells))
        raise InputError(
            f"{self.source}, line {line}: {len(cells)} cell(s) where {expected}: {row}. {advice}"
        )

    def _without_footer(self, wants_first: bool) -> Iterator[Row]:
        """Yield the rows but for closing lines of words, below a first column of numbers or times."""
        held, first = list[Row](), ""
        for line, cells in self._rows():
            held.append((line, cells))
            first = first or cells[0].strip()
            if (
                cells[0][:1].isdigit()
                or not (DATUM.fullmatch(first) and any(map(str.isalpha, cells[0])))
                or (wants_first and len(cells) == len(self.names))
                or any(NUMBER_LIKE.fullmatch(cell.strip()) or (cell and is_gap(cell)) for cell in cells)
            ):
                yield from held
                held.clear()

    def _rows(self) -> Iterator[Row]:
        """Yield each row that is no copy of the header, without its spare cells."""
        _, names, delimiter, _ = self._header
        for line, cells in split_rows(
            self.source, self._layout.text, self._header.line, delimiter, self._is_remark
        ):
            if trim(cells[0]) == names[0] and list(map(trim, cells)) == names and any(names):
                continue
            for index in self._spare:
                if index < len(cells) and not cells[index].strip():
                    del cells[index]
            yield line, cells

    def _is_remark(self, text: str) -> bool:
        """Return whether a line is a comment, an end mark or the fence round a table copied from Markdown."""
        if text[:1].isdigit() and " r" not in text:  # the common case, but for a count such as `3 rows`
            return False
        if self._layout.has_comments and (sign := COMMENT.match(text)):
            is_full = self.delimiter != SPACES and 0 < text.count(self.delimiter) == len(self.names) - 1
            # In a first column of names, `#2 Main St` is one more.
            return self._layout.starts_with_datum or not (is_full and text[sign.end() :][:1].isdigit())
        return text.startswith("```") or is_end_mark(text)
