"""Cut columns out of a table saved as text."""

import csv
import io
import re
import sys
from array import array
from collections.abc import Iterator, Sequence
from difflib import get_close_matches
from itertools import chain, islice

from wnv_env.errors import InputError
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
from wnv_env.series.layouts import (
    HEADER_LINES,
    NO_DELIMITER,
    SPACES,
    Layout,
    MissingColumnError,
    comment_signs_are_data,
    split_at_spaces,
)

_QUOTE_ADVICE = 'Quote cells that contain the delimiter ("1,5"), and name every column.'
_SPACES_ADVICE = "Where spaces separate the cells, quote those that contain one, and write - for a gap."
_SUMMARY = re.compile(r"(?:(?:grand )?totals?|sum|summe|average|mean):?", re.IGNORECASE)

Row = tuple[int, list[str]]  # the line on which it starts, and its cells


class Table:
    """The table in `text`. Messages call the file `source`.

    Attributes:
        names: The cells of the header, all empty if there is none.
        header_line: The line that the header, or else the first row, starts on, counted from 1.
        delimiter: What separates the cells: a character, `SPACES` or `NO_DELIMITER`.
    """

    def __init__(self, source: str, text: str, layout: Layout) -> None:
        self.source = source
        self._text = text
        self.header_line, self.names, self.delimiter = layout
        self._has_header = any(self.names)
        top = list(islice(io.StringIO(text), self.header_line - 1, self.header_line + HEADER_LINES))
        self._has_comments = not comment_signs_are_data(top)
        first_row = next((line for line in top[1:] if line.strip() and not COMMENT.match(line)), "")
        self._starts_with_name = not DATUM.fullmatch(first_row.split(self.delimiter)[0].strip('" \n'))

    def index(self, name: str | int) -> int:
        """Return the index of the only column called `name`, or of the one at that position from 1."""
        place = f"{self.source}, line {self.header_line}"
        if isinstance(name, int):
            if not 1 <= name <= len(self.names):
                raise InputError(
                    f"{place}: no column {name}, as there are {len(self.names)}, counted from 1."
                )
            return name - 1
        found = positions(self.names, name)
        if not found:
            if not self._has_header:
                raise MissingColumnError(
                    f"{place}: no column {name!r}, as there is no header. Give its position, counted from 1."
                )
            names = [other for other in self.names if other]
            near = get_close_matches(name, names, n=1)
            hint = f" Did you mean {near[0]!r}?" if near else ""
            hint += " For a position, write the number without quotes." if name.isdecimal() else ""
            raise MissingColumnError(
                f"{place}: no column {name!r}.{hint} The columns are {listing(names, 60)}."
            )
        if len(found) > 1:
            numbers = " and ".join(str(position + 1) for position in found)
            raise InputError(
                f"{place}: columns {numbers} share the name {name!r}. Rename all but one, or give a position."
            )
        return found[0]

    def columns(self, indices: Sequence[int]) -> tuple[Sequence[int], list[list[str]]]:
        """Return the line of each data row, and the trimmed cells of each column in `indices`.

        Raises:
            InputError: A row does not line up with the header.
        """
        named = max((index + 1 for index, name in enumerate(self.names) if name), default=len(self.names))
        named = max(named, max(indices) + 1)
        lines = array("l")
        columns: list[list[str]] = [[] for _ in indices]
        first_label = label = ""
        least, most = 0, named if self.delimiter == "," else len(self.names)
        spilled: Row | None = None
        aligned = False
        for line, cells in self._without_footer(wants_first=0 in indices):
            if self.delimiter == SPACES and len(cells) != len(self.names):  # any cell may be the absent one
                raise self._ragged(line, cells, _SPACES_ADVICE)
            if len(cells) > most and "".join(cells[most:]).strip():
                raise self._ragged(line, cells, _QUOTE_ADVICE)
            if len(cells) <= len(self.names):
                aligned = True
            elif self.delimiter == "," and cells[named - 1].isdigit():
                spilled = spilled or (line, cells)  # a decimal comma may have pushed an empty last cell out
            if len(cells) < named:
                least = least or max(max(indices) + 1, self._numeric_width())
                if len(cells) < least:
                    raise self._ragged(
                        line, cells, "The row is cut short or is not data: complete it, or put # before it."
                    )
            lines.append(line)
            for column, index in zip(columns, indices, strict=True):
                column.append(sys.intern(cells[index].strip()))
            label = cells[0].strip()
            first_label = first_label or label
        if spilled and aligned:
            raise self._ragged(*spilled, _QUOTE_ADVICE)
        if not lines:
            raise InputError(f"{self.source} has no rows below its header on line {self.header_line}.")
        if 0 not in indices and _SUMMARY.fullmatch(label) and label != first_label:
            raise InputError(f"{self.source}, line {lines[-1]}: the row {label!r} is a summary. Remove it.")
        return lines, columns

    def name_as_one_column(self) -> str | None:
        """Return the header line if the table could as well be one column, like `SNR, dB` over `5,3`."""
        if self.delimiter != "," or len(self.names) != 2:
            return None
        lines = islice(io.StringIO(self._text), self.header_line - 1, None)
        header = next(lines).strip()
        if ", " in header and all(re.fullmatch(r"[-+−]?\d+,\d+|", line.strip()) for line in lines):
            return header
        return None

    def sample(self, lines: Sequence[int]) -> list[list[str]]:
        """Return every column's trimmed cells in the rows that start on `lines`, which are in order."""
        wanted, width = set(lines), len(self.names)
        rows = islice((cells for line, cells in self._rows() if line in wanted), len(wanted))
        padded = ([*map(str.strip, cells), *[""] * width][:width] for cells in rows)
        return [list(column) for column in zip(*padded, strict=True)]

    def _ragged(self, line: int, cells: list[str], advice: str) -> InputError:
        """Return the error for a row with too many or too few cells."""
        expected = f"the header on line {self.header_line} names {sum(map(bool, self.names))}"
        expected = expected if self._has_header else f"other rows have {len(self.names)}"
        return InputError(
            f"{self.source}, line {line}: {len(cells)} cell(s) where {expected}: "
            f"{shown(self.delimiter.join(cells))}. {advice}"
        )

    def _numeric_width(self) -> int:
        """Return the number of cells up to the last column that holds a number. Later ones are remarks."""
        width = 0
        for _, cells in self._rows():
            for position in range(width, len(cells)):
                if NUMBER_LIKE.fullmatch(cells[position].strip()):
                    width = position + 1
        return width

    def _without_footer(self, wants_first: bool) -> Iterator[Row]:
        """Yield the rows but for closing lines of words, below a first column of numbers or times."""
        held: list[Row] = []
        first = ""
        for row in self._rows():
            cells = row[1]
            first = first or cells[0].strip()
            if (
                not cells[0][:1].isdigit()
                and any(map(str.isalpha, cells[0]))
                and DATUM.fullmatch(first)
                and not (wants_first and len(cells) == len(self.names))
                and not any(NUMBER_LIKE.fullmatch(cell.strip()) or (cell and is_gap(cell)) for cell in cells)
            ):
                held.append(row)
                continue
            yield from held
            held.clear()
            yield row

    def _rows(self) -> Iterator[Row]:
        """Yield each row, skipping empty ones, comments, end marks and copies of the header."""
        held: list[str] = []
        line = self.header_line

        def feed() -> Iterator[str]:
            # The added line makes a quote left open on the last line span two lines like any other.
            for text in chain(islice(io.StringIO(self._text), self.header_line - 1, None), ["\n"]):
                if not held and self._is_remark(text):
                    text = "\n"  # before it is parsed, as a comment may hold a lone quote
                held.append(text)
                yield text

        parsed: Iterator[list[str]] = map(split_at_spaces, feed())
        if self.delimiter != SPACES:
            parsed = csv.reader(feed(), delimiter=self.delimiter, skipinitialspace=True)
        try:
            for cells in parsed:
                if len(held) > 1:  # a stray quote swallows the rows below it unless parsing is strict
                    list(csv.reader(held, delimiter=self.delimiter, skipinitialspace=True, strict=True))
                if self._is_data(cells, held[0]):
                    yield line, cells
                line += len(held)
                held.clear()
        except csv.Error as error:
            raise InputError(
                f"{self.source}, line {line}: a quote is not closed, or a cell is too long ({error})."
            ) from None

    def _is_remark(self, text: str) -> bool:
        """Return whether a line is a comment, an end mark or the fence round a table copied from Markdown."""
        if text[:1].isdigit() and " r" not in text:  # the common case, but for a count such as `3 rows`
            return False
        if self._has_comments and (sign := COMMENT.match(text)):
            is_full = self.delimiter != SPACES and 0 < text.count(self.delimiter) == len(self.names) - 1
            # In a first column of names, `#2 Main St` is one more.
            return not (is_full and self._starts_with_name and text[sign.end() :][:1].isdigit())
        return text.startswith("```") or is_end_mark(text)

    def _is_data(self, cells: list[str], text: str) -> bool:
        """Return whether a row, whose first line is `text`, is neither empty nor the header."""
        if not "".join(cells).strip():
            # "" is how CSV writes a lone empty cell, which is a gap and not an empty row.
            return self.delimiter == NO_DELIMITER and '"' in text
        return trim(cells[0]) != self.names[0] or list(map(trim, cells)) != self.names
