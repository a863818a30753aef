"""Read a column of measurements from a table saved as text."""

import os
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from wnv_env.guards.arguments import plain, whole
from wnv_env.guards.errors import InputError
from wnv_env.series.cells import fold, listing, positions
from wnv_env.series.columns import Column, is_vector
from wnv_env.series.headers import Layout
from wnv_env.series.mixtures import mixture, where_key
from wnv_env.series.plausibility import Quantity
from wnv_env.series.shaping import Origin, SeriesWarning, Shaped, Shaping
from wnv_env.series.splitting import cells_up_to
from wnv_env.series.tables import Table
from wnv_env.series.textfiles import readings

#: The size of the largest file that `read_series` reads.
MAX_SERIES_BYTES = 64 * 2**20

_SAMPLE_CELLS = 300_000  # as many as are searched for signs of several series

Where = Mapping[Any, str | int | float]


def read_series(
    path: str | os.PathLike[str],
    column: str | int,
    *,
    where: Where | None = None,
    unit: str | None = None,
    missing: Sequence[str | float] | None = None,
    rows: Sequence[float] | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> NDArray[np.float64]:
    """Return the numbers in one column of a table saved as text, in the file's order.

    The encoding, delimiter, header line and decimal mark are detected. A gap (`-`, empty, `N/A`, `NaN`)
    repeats the value before it, gaps at the start are dropped, and one `GapWarning` counts them. Values that
    look wrong get a `SeriesWarning`. A column is judged as an SNR if its name says so or `unit` is given.

    Args:
        path: A file of at most 64 MB.
        column: The name in the header, where letter case, spaces and underscores may differ. Or the position,
            from 1: the file then needs no header.
        where: Columns and values. Only rows whose cells equal them all, as numbers or as text, are kept.
        unit: "linear" for an SNR that is a power ratio, which is converted to dB. The default is "db".
        missing: More numbers or words that are gaps, such as `[2147483647, "no signal"]`.
        rows: The part to keep, as fractions of the series: `[0.0, 0.8]` and `[0.8, 1.0]` share no row.
        decimal: "." or ",", for numbers such as 1,234 in a column that does not show which it uses.
        encoding: The encoding of a file without a byte-order mark, such as "cp1251".

    Returns:
        At least one value, all finite.

    Raises:
        InputError: The file, a column or a cell is missing, ambiguous or unusable, or a value is impossible.
    """
    shaped = read_measured(path, column, None, Shaping.of(unit, missing, rows), where, decimal, encoding)
    for warning in shaped.warnings:
        warnings.warn(warning, stacklevel=2)
    return shaped.values


def read_measured(
    path: str | os.PathLike[str],
    column: str | int,
    quantity: Quantity | None,
    shaping: Shaping,
    where: Where | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> Shaped:
    """Do what `read_series` does, for a column that is known to hold `quantity`, and return the warnings."""
    name, where = whole(plain(column)), plain(where)
    _check_keys(name, where, plain(decimal))
    filters = {whole(key): value for key, value in (where or {}).items()}
    text, hint = _decode(path, encoding, [name, *filters, *filters.values()])
    try:
        with cells_up_to(MAX_SERIES_BYTES):
            layout = Layout(os.fspath(path), text)
            table = Table(layout, layout.header(name, decimal, shaping.is_gap))
            cells, rows = _select(table, name, filters, decimal, shaping)
            if table.names[table.index(name)] == "vecvalue" or cells.holds_vectors():  # OMNeT++'s name
                return _from_cell(table, cells, rows, quantity)
            return _from_rows(table, cells, rows, quantity)
    except InputError as error:
        raise InputError(f"{error}{hint}") from None


def _decode(path: str | os.PathLike[str], encoding: str | None, sought: list[Any]) -> tuple[str, str]:
    """Return the file's text in the code page that shows most of what is sought, and a hint for errors."""
    words = [fold(str(word)) for word in sought if not str(word).isascii()]  # code pages agree on ASCII
    best, most, tried = "", -1, 0
    for text in readings(path, MAX_SERIES_BYTES, encoding):
        found, tried = sum(word in text or word in fold(text) for word in words), tried + 1
        if found == len(words):
            return text, ""
        if found > most:
            best, most = text, found
    return best, ' If letters look wrong, set the encoding, such as encoding="cp1251".' * (tried > 1)


def _check_keys(column: Any, where: Any, decimal: Any) -> None:
    def is_column(name: Any) -> bool:
        return isinstance(name, str) or (type(whole(name)) is int and name >= 1)

    if not is_column(column) or not str(column).strip():
        raise InputError(f"column must be a name in the header or a position from 1, not {column!r}.")
    if decimal not in (None, ".", ","):
        raise InputError(f'decimal must be "." or ",", not {decimal!r}.')
    if where is not None and not (isinstance(where, Mapping) and all(map(is_column, where))):
        raise InputError(f'where must map columns to values, like {{"square_id": 4259}}, not {where!r}.')


def _key(key: Any, names: list[str]) -> str | int:
    """The keys of a TOML table are text, so digits that name no column are a position."""
    return key if isinstance(key, str) and (not key.isdecimal() or positions(names, key)) else int(key)


def _select(
    table: Table, name: str | int, where: Where, decimal: str | None, shaping: Shaping
) -> tuple[Column, Sequence[int]]:
    """Return the column called `name`, and those of its rows that pass `where`."""
    keys = [_key(key, table.names) for key in where]
    lines, (cells, *key_cells) = table.columns([table.index(key) for key in (name, *keys)])
    column = Column(table.source, table.delimiter, name, lines, cells, decimal, shaping)
    rows: Sequence[int] = range(len(lines))
    conditions = []
    for key, own, value in zip(keys, key_cells, where.values(), strict=True):
        conditions.append(f"{key} = {value!r}")
        equal = replace(column, name=key, cells=own, shaping=Shaping()).equal_to(value)
        if not (kept := [row for row in rows if own[row] in equal]):
            among = " in the rows that meet the earlier conditions" if len(conditions) > 1 else ""
            raise InputError(
                f"{table.source} has no row with {' and '.join(conditions)}. The values of {key!r}{among} "
                f"are {listing(list(dict.fromkeys(own[row] for row in rows)), 12)}."
            )
        rows = kept
    return column, rows


def _from_rows(table: Table, column: Column, rows: Sequence[int], quantity: Quantity | None) -> Shaped:
    """Return the series in `rows`, with a warning if they seem to be those of several."""
    index, place = table.index(column.name), f"{table.source}: column {column.name!r}"
    origin = Origin(place, table.names[index], "line", lambda row: column.lines[rows[row]])
    shaped = column.shaping.apply(column.numbers(rows), origin, quantity)
    if len(table.names) > 1:
        lines = [column.lines[row] for row in rows[shaped.rows][: _SAMPLE_CELLS // len(table.names)]]
        if sign := mixture(table.names, table.sample(lines), index, shaped.values[: len(lines)]):
            shaped.warnings.append(SeriesWarning(f"{place} {sign}"))
    return shaped


def _from_cell(table: Table, column: Column, rows: Sequence[int], quantity: Quantity | None) -> Shaped:
    """Return the series in the one filled cell among `rows`."""
    index, place = table.index(column.name), f"{table.source}: column {column.name!r}"
    filled = [row for row in rows if not column.shaping.is_gap(column.cells[row])] or rows[:1]
    if len(filled) > 1:
        choice = {
            table.names[key] or key + 1: cells[0]
            for key, cells in enumerate(table.sample([column.lines[row] for row in filled]))
            if key != index and len(set(cells)) > 1 and not any(map(is_vector, cells))
        }
        raise InputError(
            f"{place} holds a whole series in each of {len(filled):,} rows. "
            + (f"Choose one with `where`, such as {where_key(choice)}." if choice else "Keep only one.")
        )
    vector = column.vector(filled[0])
    origin = Origin(f"{place}, line {vector.lines[0]}", table.names[index], "entry", lambda entry: entry + 1)
    return column.shaping.apply(vector.numbers(range(len(vector.cells))), origin, quantity)
