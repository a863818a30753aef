"""Find where a table saved as text begins, what separates its cells, and its header if it has one."""

import csv
import io
import re
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from itertools import islice, pairwise
from typing import NamedTuple

from wnv_env.errors import InputError
from wnv_env.series.cells import COMMENT, DATUM, NUMBER_LIKE, is_end_mark, positions, shown, spelled, trim

#: The header is looked for in this many lines at the top of a file.
HEADER_LINES = 200
#: The delimiter of a table with one column: a control character, which `read_text` never returns.
NO_DELIMITER = "\x1f"
#: The delimiter that stands for any run of spaces and tabs.
SPACES = " "

_DELIMITERS = "\t;,|"  # on a tie, the one least likely to be part of a cell wins
_SAMPLE_LINES = 20
_SEP_LINE = re.compile(r'\s*"?sep=(.)"?[,;\s]*', re.IGNORECASE)
_SPACED_CELL = re.compile(  # `sinr (dB)` is one name, and `not available` one cell
    r'"([^"]*)"|((?i:not (?:available|applicable|measured|reported|set)'
    r"|no (?:data|value|signal|service))(?!\S)|[^ \t\n]+(?: [(\[][^)\]]*[)\]])?)"
)


class MissingColumnError(InputError):
    """No header of the table has the name that was asked for."""


class Layout(NamedTuple):
    """How a table is laid out. `line` is that of its header, or of its first row if all `names` are empty."""

    line: int
    names: list[str]
    delimiter: str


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
        return any(map(NUMBER_LIKE.fullmatch, self.cells))


def layout_by_name(source: str, text: str, column: str) -> Layout:
    """Return the layout under the header that names `column`, or else under the likeliest header."""
    lines = _top_lines(text)
    rows = _top_rows(lines, column)
    if not rows:
        raise InputError(f"{source} is empty, or has no header in its first {HEADER_LINES} lines.")
    uncommented = [row for row in rows if not COMMENT.match(lines[row.line - 1])]
    header = _header_naming(rows, column)
    if (plain := _header_naming(uncommented, column)) and header and plain.filled >= header.filled:
        header = plain  # a comment below the header may name the column too
    if (header is None or header.delimiter == NO_DELIMITER) and _body_delimiter(_body(lines)) == SPACES:
        spaced = _rows_split_by(lines, SPACES)
        width = Counter(len(split_at_spaces(line)) for line in _body(lines)).most_common(1)[0][0]
        fitting = [row for row in spaced if len(row.cells) == width]
        named = _header_naming(fitting, column) or _header_naming(spaced, column)
        if named and (header is None or named.line > header.line):
            header = named
        likely = _likely_header(spaced)
        header = header or (likely if likely and len(likely.cells) > 1 else None)
    header = header or _likely_header(rows)
    if header is None:
        raise MissingColumnError(
            f"{source} has no header: line {rows[0].line} already holds numbers. Give the column by its "
            f"position from 1, such as column = 2, or add a header that names it {column!r}."
        )
    return Layout(header.line, header.cells, header.delimiter)


def layout_by_position(
    source: str, text: str, index: int, decimal: str | None, is_gap: Callable[[str], bool]
) -> Layout:
    """Return the layout of a table that may lack a header. `index` counts the wanted column from 0."""
    lines = _top_lines(text)
    if not (body := _body(lines)):
        raise InputError(f"{source} is empty, or has no numbers in its first {HEADER_LINES} lines.")
    declared = next((sep[1] for line in lines if (sep := _SEP_LINE.fullmatch(line))), None)
    delimiter = declared or _body_delimiter(body)
    split = [_split([line], delimiter)[0] for line in body]
    width = Counter(map(len, split)).most_common(1)[0][0]
    starts_with_data = 2 * sum(bool(DATUM.fullmatch(cells[0])) for cells in split if cells) > len(split)
    rows = _rows_split_by(lines, delimiter)

    def has_value(row: _Row) -> bool:
        cell = row.cells[min(index, len(row.cells) - 1)]
        return len(row.cells) > min(index, width - 1) and bool(NUMBER_LIKE.fullmatch(cell) or is_gap(cell))

    has_comments = not comment_signs_are_data(lines)
    above = None  # the last title or header before the rows begin
    for row in rows:
        is_datum = bool(DATUM.fullmatch(row.cells[0])) and (row.filled > 1 or has_value(row))
        if has_comments and COMMENT.match(lines[row.line - 1]):
            above = row if above is None or len(row.cells) == width else above
        elif is_datum or (has_value(row) and row.has_number and not starts_with_data):
            break
        elif not has_value(row) or not row.has_number:
            above = row
    is_header = (
        above and len(above.cells) >= width - 1 and above.filled >= min(2, width) and not above.has_number
    )
    if above and is_header and (delimiter != SPACES or len(above.cells) == width):
        layout = Layout(above.line, above.cells, delimiter)
    else:
        layout = Layout(above.line + 1 if above else rows[0].line, [""] * width, delimiter)
    may_be_lone = index == 0 and width > 1 and not any(layout.names) and not declared and decimal != "."
    if not may_be_lone or not all(spelled(line.strip(), ",") for line in body):
        return layout
    if decimal is None:
        raise InputError(
            f'{source}: a line such as {shown(body[0].strip())} is ambiguous. Set decimal="," to read it as '
            'one number, or decimal="." to read it as several columns.'
        )
    return Layout(layout.line, [""], NO_DELIMITER)


def comment_signs_are_data(lines: list[str]) -> bool:
    """Return whether rows such as `#1,5.5` are the data: they are if no other line holds a number."""
    plain = (line for line in lines if not COMMENT.match(line))
    return not any(map(NUMBER_LIKE.fullmatch, re.split(r"[\s,;|\"]+", " ".join(plain))))


def split_at_spaces(line: str) -> list[str]:
    """Return the cells of a line that spaces separate, without a comment sign before or a comment after."""
    line = re.sub(r"^[\s\ufeff]*(?:#(?=\s)|%|//)|(?<=\d)\s+(?:#\s|//).*", "", line)
    return [quoted or bare for quoted, bare in _SPACED_CELL.findall(line)]


def _top_lines(text: str) -> list[str]:
    return list(islice(io.StringIO(text), HEADER_LINES + _SAMPLE_LINES))


def _body(lines: list[str]) -> list[str]:
    """Return the last lines with digits that are no remarks, as a sample of the rows."""
    body = [line for line in lines if re.search(r"\d", line) and not is_end_mark(line)]
    if not comment_signs_are_data(lines):
        body = [line for line in body if not COMMENT.match(line)]
    return body[-_SAMPLE_LINES:]


def _body_delimiter(body: list[str]) -> str:
    """Return what separates the cells of most of these rows."""

    def splits_most(delimiter: str) -> bool:
        return 2 * sum(len(_split([line], delimiter)[0]) > 1 for line in body) > len(body)

    def is_spaced(line: str) -> bool:  # as `0,1 12,5` is, whose commas are decimal
        cells = split_at_spaces(line)
        return len(cells) > 1 and all(spelled(cell, ",") and cell[-1] != "," for cell in cells if "," in cell)

    aligned = any(re.search(r"[,;]\t", line) for line in body)  # a tab after a comma only aligns the columns
    for delimiter in ";" if aligned else "\t;":
        if splits_most(delimiter):
            return delimiter
    if splits_most("|") and not splits_most(","):
        return "|"
    if 2 * sum(map(is_spaced, body)) > len(body):
        return SPACES
    return "," if splits_most(",") else NO_DELIMITER


def _rows_split_by(lines: list[str], delimiter: str) -> list[_Row]:
    """Return each line that is not empty, a ruler or Excel's `sep=`."""
    rows = [
        _Row(number, _split([line], delimiter)[0], delimiter)
        for number, line in enumerate(lines, 1)
        if not _SEP_LINE.fullmatch(line) and not is_end_mark(line)
    ]
    return [row for row in rows if row.filled]


def _split(lines: list[str], delimiter: str) -> list[list[str]]:
    """Return the trimmed cells of the rows in `lines`, as far as they can be parsed."""
    if delimiter == SPACES:
        return list(map(split_at_spaces, lines))
    rows = []
    try:
        for cells in csv.reader(lines, delimiter=delimiter, skipinitialspace=True):
            rows.append([trim(cell) for cell in cells])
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


def _top_rows(lines: list[str], column: str) -> list[_Row]:
    """Return each non-empty line at the top of a file, split as it would be if it were the header."""
    rows: list[_Row] = []
    declared = ""
    for start, line in enumerate(lines[:HEADER_LINES]):
        if sep := _SEP_LINE.fullmatch(line):
            declared = sep[1]
            continue
        sample = lines[start : start + _SAMPLE_LINES]
        if not declared and "\t" not in line and positions(_split([line], NO_DELIMITER)[0], column):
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
        if found := positions(row.cells, column):
            # A data row can hold the name too, but then a row as full as it stands above it.
            if not (row.has_number and any(above.filled >= row.filled for above in rows[:count])):
                header, position = row, found[0]
        elif header and row.filled >= header.filled and any(map(NUMBER_LIKE.fullmatch, row.cells[position:])):
            break
    return header


def _likely_header(rows: list[_Row]) -> _Row | None:
    """Return the row whose names to list when none has the wanted one: the fullest just above numbers."""
    words = [row for row in rows if not row.has_number]
    above_numbers = [row for row, below in pairwise(rows) if not row.has_number and below.has_number]
    if not words and not all(NUMBER_LIKE.fullmatch(cell) for cell in rows[0].cells if cell):
        return rows[0]
    return max(above_numbers or words, key=lambda row: row.filled, default=None)
