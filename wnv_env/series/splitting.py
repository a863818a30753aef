"""Find what separates the cells of a table, and split its lines."""

import csv
import io
import re
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from itertools import chain, islice

from wnv_env.guards.errors import InputError
from wnv_env.series.cells import spelled, trim

#: The delimiter of a table with one column: a control character, which `readings` never yields.
NO_DELIMITER = "\x1f"
#: The delimiter that stands for any run of spaces and tabs.
SPACES = " "

_SPACED_CELL = re.compile(  # `sinr (dB)` is one name, and `not available` one cell
    r'"([^"]*)"|((?i:not (?:available|applicable|measured|reported|set)'
    r"|no (?:data|value|signal|service))(?!\S)|[^ \t\n]+(?: [(\[][^)\]]*[)\]])?)"
)
_BESIDE_SPACED_CELLS = re.compile(r"^[\s\ufeff]*(?:#(?=\s)|%|//)|(?<=\d)\s+(?:#\s|//).*")

Row = tuple[int, list[str]]  # the line on which it starts, and its cells


@contextmanager
def cells_up_to(length: int) -> Iterator[None]:
    """Lift the `csv` module's limit on a cell, which a whole series in one cell exceeds."""
    before = csv.field_size_limit(max(length, csv.field_size_limit()))
    try:
        yield
    finally:
        csv.field_size_limit(before)


def _reader(lines: Iterable[str], delimiter: str, strict: bool = False) -> Iterator[list[str]]:
    if delimiter != SPACES:
        return csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=strict)
    found = (_SPACED_CELL.findall(_BESIDE_SPACED_CELLS.sub("", line)) for line in lines)
    return ([quoted or bare for quoted, bare in cells] for cells in found)


def first_row(lines: list[str], delimiter: str) -> list[str]:
    """Return the trimmed cells of the row with which `lines` begin."""
    return [trim(cell) for cell in next(_reader(lines, delimiter))]


def split_rows(
    source: str, text: str, line: int, delimiter: str, is_remark: Callable[[str], bool]
) -> Iterator[Row]:
    """Yield each row from `line` on, but for empty ones and remarks."""
    held: list[str] = []  # the lines of the row that is being parsed

    def feed() -> Iterator[str]:
        # The added line makes a quote left open on the last line span two lines like any other.
        for own in chain(islice(io.StringIO(text), line - 1, None), ["\n"]):
            held.append(own if held or not is_remark(own) else "\n")  # a comment may hold a lone quote
            yield held[-1]

    try:
        for cells in _reader(feed(), delimiter):
            if len(held) > 1:  # a stray quote swallows the rows below it unless parsing is strict
                list(_reader(held, delimiter, strict=True))
            # "" is how CSV writes a lone empty cell, which is a gap and not an empty row.
            if "".join(cells).strip() or (delimiter == NO_DELIMITER and '"' in held[0]):
                yield line, cells
            line += len(held)
            held.clear()
    except csv.Error as error:
        raise InputError(f"{source}, line {line}: a quote is not closed ({error}).") from None


def likely_delimiter(body: list[str]) -> str:
    """Return what separates the cells of most of these lines."""

    def splits_most(delimiter: str) -> bool:
        return 2 * sum(len(first_row([line], delimiter)) > 1 for line in body) > len(body)

    def is_spaced(line: str) -> bool:  # as `0,1 12,5` is, whose commas are decimal
        cells = first_row([line], SPACES)
        return len(cells) > 1 and all(spelled(cell, ",") and cell[-1] != "," for cell in cells if "," in cell)

    holds = {
        "\t": splits_most("\t") and not re.search(r"[,;]\t", "".join(body)),  # such a tab only aligns
        ";": splits_most(";"),
        "|": splits_most("|") and not splits_most(","),
        SPACES: 2 * sum(map(is_spaced, body)) > len(body),
        ",": splits_most(","),
    }
    return next(filter(holds.get, holds), NO_DELIMITER)
