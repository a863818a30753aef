"""Find where a table begins, and its header if it has one."""

import io
import re
from collections.abc import Callable
from itertools import islice, takewhile
from statistics import mode
from typing import NamedTuple

from wnv_env.guards.errors import InputError
from wnv_env.series.cells import COMMENT, DATUM, NUMBER_LIKE, is_end_mark, positions, shown, spelled
from wnv_env.series.splitting import NO_DELIMITER, SPACES, first_row, likely_delimiter

#: The header, and the pattern of the rows, are looked for in this many lines.
TOP_LINES = 200

_SAMPLE_LINES = 20
_SEP_LINE = re.compile(r'\s*"?sep=(.)"?[,;\s]*', re.IGNORECASE)


class Header(NamedTuple):
    """A row that may be the header. If all `names` are empty there is none, and rows begin on `line`."""

    line: int
    names: list[str]
    delimiter: str
    is_comment: bool = False

    @property
    def filled(self) -> int:
        return sum(map(bool, self.names))

    @property
    def has_number(self) -> bool:
        return any(map(NUMBER_LIKE.fullmatch, self.names))


class Layout:
    """What the top of a text shows of its table. The last lines there with digits stand for the rows."""

    def __init__(self, source: str, text: str) -> None:
        self.source, self.text = source, text
        self._lines = list(islice(io.StringIO(text), TOP_LINES + _SAMPLE_LINES))
        plain = [line for line in self._lines if not COMMENT.match(line)]
        # Rows such as `#1,5.5` are the data if no other line holds a number.
        self.has_comments = any(map(NUMBER_LIKE.fullmatch, re.split(r'[\s,;|"]+', " ".join(plain))))
        lines = plain if self.has_comments else self._lines
        body = [line for line in lines if re.search(r"\d", line) and not is_end_mark(line)]
        self._body = body[-_SAMPLE_LINES:]
        self._declared = next((sep[1] for sep in map(_SEP_LINE.fullmatch, self._lines) if sep), None)
        self._delimiter = self._declared or likely_delimiter(self._body)
        rows = [first_row([line], self._delimiter) or [""] for line in self._body] or [[""]]
        self._width = mode(map(len, rows))
        self.starts_with_datum = 2 * sum(bool(DATUM.fullmatch(row[0])) for row in rows) > len(rows)

    def header(self, column: str | int, decimal: str | None, is_gap: Callable[[str], bool]) -> Header:
        """Return the header in which to look for a name, or for a position from 1."""
        header = self._naming(column) if isinstance(column, str) else self._above(column - 1, is_gap)
        is_pair = header.filled and len(header.names) == 2 and ", " in self._lines[header.line - 1]
        if decimal == "." or self._declared or not (is_pair if header.filled else column == 1):
            return header
        # Rows such as `5,3`, under `SNR, dB` or no header, could be one number each.
        below = [
            line.strip() for line in self._lines[header.line - (not header.filled) :] if line in self._body
        ]
        if len(header.names) < 2 or not below or not all(spelled(line, ",") for line in below):
            return header
        if decimal and not header.filled:
            return Header(header.line, [""], NO_DELIMITER)
        line = self._lines[header.line - 1].strip() if header.filled else below[0]
        mend = "give that whole name" if header.filled else 'set decimal=","'
        raise InputError(
            f"{self.source}, line {header.line}: {shown(line)} is ambiguous. For one column with decimal "
            f'commas, {mend}. For two columns of whole numbers, set decimal=".".'
        )

    def _rows(self, name: str = "") -> list[Header]:
        """Return the lines that hold anything. A header with this `name` may have a delimiter of its own."""
        rows = []
        for index, line in enumerate(self._lines):
            lines = self._lines[index : index + _SAMPLE_LINES]  # a quoted name may span lines
            delimiter = self._own_delimiter(lines, name) if name else self._delimiter
            is_comment = self.has_comments and bool(COMMENT.match(line))
            row = Header(index + 1, first_row(lines, delimiter), delimiter, is_comment)
            if row.filled and not _SEP_LINE.fullmatch(line) and not is_end_mark(line):
                rows.append(row)
        if not rows:
            raise InputError(f"{self.source} is empty, or has no table in its first {TOP_LINES} lines.")
        return rows

    def _own_delimiter(self, lines: list[str], name: str) -> str:
        """Return what would separate the cells of a header that begins with these lines."""
        if "\t" not in lines[0] and positions(first_row(lines[:1], NO_DELIMITER), name):
            return NO_DELIMITER  # a lone name may hold a comma
        order = "\t;,|" if self._delimiter == SPACES else self._delimiter + "\t;,|"
        own = next((own for own in order if len(first_row(lines, own)) > 1), NO_DELIMITER)
        return SPACES if self._delimiter == SPACES and not positions(first_row(lines, own), name) else own

    def _naming(self, column: str) -> Header:
        """Return the last row that names `column` before its numbers, or else the likeliest header."""
        rows = self._rows(column)
        named: list[Header] = []
        for count, row in enumerate(rows):
            # A data row can hold the name too, but then a row as full as it stands above it.
            is_data = row.has_number and any(above.filled >= row.filled for above in rows[:count])
            if positions(row.names, column) and not is_data:
                named.append(row)
            elif named and row.has_number and not row.is_comment and row.filled >= named[-1].filled:
                break
        if named:  # titles above the header, and comments below it, may name the column too
            return max(named, key=lambda row: (self._fits(row), not row.is_comment, row.line))
        if words := [row for row in takewhile(self._is_title, rows) if not row.has_number]:
            return max(words, key=lambda row: (self._fits(row), row.filled))
        return Header(rows[0].line, [""] * self._width, self._delimiter)

    def _above(self, index: int, is_gap: Callable[[str], bool]) -> Header:
        """Return the header, which may be empty, above the values of the column at `index`."""

        def has_value(row: Header) -> bool:
            cells = row.names[min(index, self._width - 1) :][:1]
            return row.has_number and any(NUMBER_LIKE.fullmatch(cell) or is_gap(cell) for cell in cells)

        def is_above(row: Header) -> bool:
            return row.is_comment or (self._is_title(row) and (self.starts_with_datum or not has_value(row)))

        rows = self._rows()
        titles = [
            row
            for row in takewhile(is_above, rows)
            if (self._fits(row) if row.is_comment else not has_value(row))
        ]
        if titles and self._fits(titles[-1]) and not titles[-1].has_number:
            return titles[-1]
        return Header(titles[-1].line + 1 if titles else rows[0].line, [""] * self._width, self._delimiter)

    def _is_title(self, row: Header) -> bool:
        """Return whether a row does not begin as data does, with a number or a date."""
        is_datum = DATUM.fullmatch(row.names[0]) and (row.filled > 1 or len(row.names) >= self._width)
        return row.is_comment or not is_datum

    def _fits(self, row: Header) -> bool:
        """Return whether a row could name the cells of the others. They may end in one more delimiter."""
        if self._delimiter == SPACES:
            return len(row.names) == self._width
        return len(row.names) >= self._width - 1 and row.filled >= min(2, self._width)
