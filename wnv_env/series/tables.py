"""Find the header and the delimiter of a table saved as text, and cut columns out of it."""

import csv
import io
import re
import sys
import unicodedata
from array import array
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from difflib import get_close_matches
from itertools import chain, islice, pairwise

from wnv_env.errors import InputError

#: The header is looked for in this many lines at the top of a file.
HEADER_LINES = 200
#: The delimiter of a table with one column: a control character, which `read_text` never returns.
NO_DELIMITER = "\x1f"

_DELIMITERS = "\t;,"  # on a tie, the one least likely to be part of a cell wins
_SAMPLE_LINES = 20
_QUOTE_ADVICE = 'Quote cells that contain the delimiter ("1,5"), and name every column.'
_SEP_LINE = re.compile(r'\s*"?sep=(.)"?[,;\s]*', re.IGNORECASE)
_NUMBER_LIKE = re.compile(r"[-+−–]?[.,]?\d[\d.,'’\s]*(?:[eE][-+]?\d+)?")
_SUMMARY = re.compile(r"(?:(?:grand )?totals?|sum|summe|average|mean):?", re.IGNORECASE)


class MissingColumnError(InputError):
    """No header of the table has the name that was asked for."""


@dataclass(frozen=True)
class _Row:
    """A row near the top of a file: the line it starts on, its trimmed cells and what separates them."""

    line: int
    cells: list[str]
    delimiter: str

    @property
    def filled(self) -> int:
        """The number of cells that are not empty."""
        return sum(map(bool, self.cells))

    @property
    def has_number(self) -> bool:
        """Whether any cell looks like a number."""
        return any(map(_NUMBER_LIKE.fullmatch, self.cells))


class Table:
    """The table in `text` whose header names `column`. Messages call the file `source`.

    Attributes:
        names: The cells of the header.
        header_line: The line that the header starts on, counted from 1.
        delimiter: What separates the cells, or `NO_DELIMITER`.
    """

    def __init__(self, source: str, text: str, column: str) -> None:
        self.source = source
        self._text = text
        rows = _top_rows(text, column)
        if not rows:
            raise InputError(f"{source} is empty, or has no header in its first {HEADER_LINES} lines.")
        header = _header_naming(rows, column) or _likely_header(rows)
        if header is None:
            raise MissingColumnError(
                f"{source} has no header: line {rows[0].line} already holds numbers. "
                f"Add a line above it that names the columns, one of them {column!r}."
            )
        self.names, self.header_line, self.delimiter = header.cells, header.line, header.delimiter

    def index(self, name: str) -> int:
        """Return the position of the only column called `name`."""
        found = _positions(self.names, name)
        place = f"{self.source}, line {self.header_line}"
        if not found:
            names = [other for other in self.names if other]
            near = get_close_matches(name, names, n=1)
            hint = f" Did you mean {near[0]!r}?" if near else ""
            raise MissingColumnError(
                f"{place}: no column {name!r}.{hint} The columns are {listing(names, 60)}."
            )
        if len(found) > 1:
            numbers = " and ".join(str(position + 1) for position in found)
            raise InputError(f"{place}: columns {numbers} share the name {name!r}. Rename all but one.")
        return found[0]

    def columns(self, names: Sequence[str]) -> tuple[Sequence[int], list[list[str]]]:
        """Return the line of each data row, and the trimmed cells of each column in `names`.

        Raises:
            InputError: A name is missing or repeated, or a row does not line up with the header.
        """
        positions = [self.index(name) for name in names]
        named = max(position for position, name in enumerate(self.names) if name) + 1
        lines = array("l")
        columns: list[list[str]] = [[] for _ in names]
        first_label = label = ""
        least, most = 0, named if self.delimiter == "," else len(self.names)
        spilled: tuple[int, list[str]] | None = None
        aligned = False
        for line, cells in self._rows():
            if len(cells) > most and "".join(cells[most:]).strip():
                raise self._ragged(line, cells, _QUOTE_ADVICE)
            if len(cells) <= len(self.names):
                aligned = True
            elif self.delimiter == "," and cells[named - 1].isdigit():
                spilled = spilled or (line, cells)  # a decimal comma may have pushed an empty last cell out
            if len(cells) < named:
                least = least or max(max(positions) + 1, self._numeric_width())
                if len(cells) < least:
                    raise self._ragged(
                        line, cells, "The row is cut short or is not data: complete or remove it."
                    )
            lines.append(line)
            for column, position in zip(columns, positions, strict=True):
                column.append(sys.intern(cells[position].strip()))
            label = cells[0].strip()
            first_label = first_label or label
        if spilled and aligned:
            raise self._ragged(*spilled, _QUOTE_ADVICE)
        if not lines:
            raise InputError(f"{self.source} has no rows below its header on line {self.header_line}.")
        if 0 not in positions and _SUMMARY.fullmatch(label) and label != first_label:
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

    def _ragged(self, line: int, cells: list[str], advice: str) -> InputError:
        """Return the error for a row with too many or too few cells."""
        return InputError(
            f"{self.source}, line {line}: {len(cells)} cell(s) where the header on line {self.header_line} "
            f"names {sum(map(bool, self.names))}: {shown(self.delimiter.join(cells))}. {advice}"
        )

    def _numeric_width(self) -> int:
        """Return the number of cells up to the last column that holds a number. Later ones are remarks."""
        width = 0
        for _, cells in self._rows():
            for position in range(width, len(cells)):
                if _NUMBER_LIKE.fullmatch(cells[position].strip()):
                    width = position + 1
        return width

    def _rows(self) -> Iterator[tuple[int, list[str]]]:
        """Yield the line and the cells of each row, skipping empty rows and copies of the header."""
        held: list[str] = []

        def feed() -> Iterator[str]:
            # The added line makes a quote left open on the last line span two lines like any other.
            for text in chain(islice(io.StringIO(self._text), self.header_line - 1, None), ["\n"]):
                held.append(text)
                yield text

        line = self.header_line
        try:
            for cells in csv.reader(feed(), delimiter=self.delimiter, skipinitialspace=True):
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

    def _is_data(self, cells: list[str], text: str) -> bool:
        """Return whether a row, whose first line is `text`, is neither empty nor the header."""
        if text.startswith("```"):  # the fence round a table copied from Markdown
            return False
        if not "".join(cells).strip():
            # "" is how CSV writes a lone empty cell, which is a gap and not an empty row.
            return self.delimiter == NO_DELIMITER and '"' in text
        return _trim(cells[0]) != self.names[0] or list(map(_trim, cells)) != self.names


def shown(cell: str) -> str:
    """Return a cell quoted, and shortened to fit in a message."""
    return repr(cell if len(cell) <= 60 else cell[:57] + "...")


def listing(cells: Sequence[str], most: int) -> str:
    """Return up to `most` cells as a list for a message."""
    rest = f" and {len(cells) - most:,} more" if len(cells) > most else ""
    return ", ".join(map(shown, cells[:most])) + rest


def _trim(cell: str) -> str:
    """Return a cell without the spaces around it, or the byte-order mark that joining files leaves."""
    return cell.lstrip("\ufeff").strip()


def _fold(name: str) -> str:
    """Return a column name without letter case, spaces, underscores or a leading comment sign."""
    return re.sub(r"^#|[\s_\u200b]", "", unicodedata.normalize("NFKC", name).casefold())


def _positions(cells: list[str], name: str) -> list[int]:
    """Return where `name` stands in a header: spelled exactly if it is anywhere, else loosely."""
    exact = [position for position, cell in enumerate(cells) if cell and cell == name.strip()]
    folded = _fold(name)
    return exact or [position for position, cell in enumerate(cells) if folded and _fold(cell) == folded]


def _split(lines: list[str], delimiter: str) -> list[list[str]]:
    """Return the trimmed cells of the rows in `lines`, as far as they can be parsed."""
    rows = []
    try:
        for cells in csv.reader(lines, delimiter=delimiter, skipinitialspace=True):
            rows.append([_trim(cell) for cell in cells])
    except csv.Error:
        pass  # `Table._rows` reports the line if it belongs to the table
    return rows or [[]]


def _delimiter(lines: list[str]) -> str:
    """Return the delimiter that splits the first of `lines` and gives most of the others as many cells."""
    best, best_score = NO_DELIMITER, (False, -1)
    for delimiter in _DELIMITERS:
        first, *rest = _split(lines, delimiter)
        if len(first) < 2 or first[0].endswith((",", ";")):  # a tab after a comma only aligns the columns
            continue
        names = sum(map(bool, first))
        score = (names > 1, sum(names <= len(cells) <= len(first) + 1 for cells in rest))
        if score > best_score:
            best, best_score = delimiter, score
    return best


def _top_rows(text: str, column: str) -> list[_Row]:
    """Return each non-empty line at the top of `text`, split as it would be if it were the header."""
    lines = list(islice(io.StringIO(text), HEADER_LINES + _SAMPLE_LINES))
    rows: list[_Row] = []
    declared = ""
    for start, line in enumerate(lines[:HEADER_LINES]):
        if sep := _SEP_LINE.fullmatch(line):
            declared = sep[1]
            continue
        sample = lines[start : start + _SAMPLE_LINES]
        if not declared and "\t" not in line and _positions(_split([line], NO_DELIMITER)[0], column):
            delimiter = NO_DELIMITER  # the only name may have a comma in it
        else:
            delimiter = declared or _delimiter(sample)
        row = _Row(start + 1, _split(sample, delimiter)[0], delimiter)
        if row.filled:
            rows.append(row)
    return rows


def _header_naming(rows: list[_Row], column: str) -> _Row | None:
    """Return the last row that names `column` before its numbers start. An earlier one is a title."""
    header, position = None, 0
    for count, row in enumerate(rows):
        if found := _positions(row.cells, column):
            # A data row can hold the name too, but then a row as full as it stands above it.
            if not (row.has_number and any(above.filled >= row.filled for above in rows[:count])):
                header, position = row, found[0]
        elif (
            header and row.filled >= header.filled and any(map(_NUMBER_LIKE.fullmatch, row.cells[position:]))
        ):
            break
    return header


def _likely_header(rows: list[_Row]) -> _Row | None:
    """Return the row whose names to list when none has the wanted one: the fullest just above numbers."""
    words = [row for row in rows if not row.has_number]
    above_numbers = [row for row, below in pairwise(rows) if not row.has_number and below.has_number]
    if not words and not all(_NUMBER_LIKE.fullmatch(cell) for cell in rows[0].cells if cell):
        return rows[0]
    return max(above_numbers or words, key=lambda row: row.filled, default=None)
