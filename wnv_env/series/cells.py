"""What one cell or line of a table holds: a number, a gap, a name or a remark."""

import re
import unicodedata
from collections.abc import Sequence

NUMBER_LIKE = re.compile(r"[-+−–]?[.,]?\d[\d.,'’\s]*(?:[eE][-+]?\d+)?")
#: A number, a date or a time of day: what no name or title is.
DATUM = re.compile(r"[-+−–]?[.,]?\d[\d\W_eETZ]*(?:[AP]M|UTC)?")
#: The start of a comment. A spreadsheet's `#N/A`, `#DIV/0!` and `####` are cells.
COMMENT = re.compile(r'[\s\ufeff]*"?(#(?!N/A|NV\b|[A-Z/0]+[!?]|#{2,}[,;\t]+[^,;\s])|%|//)')

# Spelt without letter case, spaces, underscores, dots or brackets. "No signal" is a measurement, not a gap.
_GAP = re.compile(
    r"[-−–—]{0,3}|\?{1,3}|#?n/?[av]|n/?d|ka|[-+]?nan(?:ind)?|-?1#(?:qnan|ind)0*|null|none|nil|\\n|empty|missing"
    r"|unknown|undef(?:ined)?|invalid|unavail(?:able)?|no(?:data|value)|not(?:avail(?:able)?|applicable"
    r"|measured|reported|set)"
)
_END_MARK = re.compile(
    r"\W*(?:eof|eot|eod|done|finished|stop(?:ped)?|end(?:[ _-]?of[ _-]?\w+)?)\W*"
    r"|\(?\d+ (?:rows?|records?)(?: selected| affected)?[.)]?|\\\.|[-=_*~+|: \t]*[-=_*~]{4}[-=_*~+|: \t]*"
    r"|\|(?: ?(?:-{3}|:-+:?|-+:) ?\|)+",
    re.IGNORECASE,
)
_TO_ASCII = str.maketrans("−–‐‑‒﹣－＋．，０１２３４５６７８９", "-------+.,0123456789")
_PLAIN = re.compile(r"-?[0-9]+(?:\.[0-9]+)?")
_NOT_DIGITS = re.compile(r"[^-+0-9eE.]")
_NUMBERS = {
    mark: re.compile(
        rf"[-+]?(?:(?:[0-9]+|[1-9][0-9]{{0,2}}(?:[{group} \xa0\u2009\u202f'’][0-9]{{3}})+)(?:[{mark}][0-9]*)?"
        rf"|[{mark}][0-9]+)(?:[eE][-+]?[0-9]{{1,4}})?"
    )
    for mark, group in (".,", ",.")
}


def spelled(cell: str, mark: str) -> str | None:
    """Return the number in a cell as Python spells it, or None if it is not one with this decimal mark."""
    if mark == "." and _PLAIN.fullmatch(cell):
        return cell
    cell = cell.translate(_TO_ASCII)
    if not _NUMBERS[mark].fullmatch(cell):
        return None
    return _NOT_DIGITS.sub("", cell.replace(".", "").replace(",", ".") if mark == "," else cell)


def is_gap(cell: str) -> bool:
    """Return whether a cell is empty, or one of the usual ways to say that there is no value."""
    return bool(_GAP.fullmatch(re.sub(r"[\s_.()<>\[\]]", "", cell.casefold())))


def is_end_mark(line: str) -> bool:
    """Return whether a line is only a ruler, a count of rows or a word such as `EOF`."""
    return len(line) < 500 and bool(_END_MARK.fullmatch(line.strip().strip('",;')))


def words(name: str) -> list[str]:
    """Return the words of a column's name in lower case: `ueId`, `UE_ID` and `ue id` give the same."""
    return re.findall(r"[^\W\d_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name.replace("dB", "db")).casefold())


def shown(cell: str) -> str:
    """Return a cell quoted, and shortened to fit in a message."""
    return repr(cell if len(cell) <= 60 else cell[:57] + "...")


def listing(cells: Sequence[str], most: int) -> str:
    """Return up to `most` cells as a list for a message."""
    rest = f" and {len(cells) - most:,} more" if len(cells) > most else ""
    return ", ".join(map(shown, cells[:most])) + rest


def trim(cell: str) -> str:
    """Return a cell without the spaces around it, or the byte-order mark that joining files leaves."""
    return cell.lstrip("\ufeff").strip()


def fold(name: str) -> str:
    """Return a column name without letter case, spaces, underscores or a leading comment sign."""
    return re.sub(r"^(?:#|%|//)|[\s_\u200b]", "", unicodedata.normalize("NFKC", name).casefold())


def positions(cells: list[str], name: str) -> list[int]:
    """Return where `name` stands in a header: spelled exactly if it is anywhere, else loosely."""
    exact = [position for position, cell in enumerate(cells) if cell and cell == name.strip()]
    folded = fold(name)
    return exact or [position for position, cell in enumerate(cells) if folded and fold(cell) == folded]
