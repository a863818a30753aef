"""Read a column of measurements from a table saved as text."""

import os
import warnings
from collections.abc import Mapping, Sequence
from numbers import Integral
from typing import Any

import numpy as np
from numpy.typing import NDArray

from wnv_env.errors import InputError
from wnv_env.series.cells import listing, positions, shown
from wnv_env.series.columns import Column
from wnv_env.series.layouts import MissingColumnError, layout_by_name, layout_by_position
from wnv_env.series.mixtures import mixture
from wnv_env.series.plausibility import Quantity
from wnv_env.series.shaping import Origin, SeriesWarning, Shaped, Shaping
from wnv_env.series.tables import Table
from wnv_env.series.textfiles import readings

#: The size of the largest file that `read_series` reads.
MAX_SERIES_BYTES = 64 * 2**20

_SAMPLE_CELLS = 300_000  # as many as are searched for signs of several series

Where = Mapping[Any, str | int | float]


class _NoMatchError(InputError):
    """No row passes the `where` filter."""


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
    if _is_position(column):
        column = int(column)
    elif not isinstance(column, str) or not column.strip():
        raise InputError(f"column must be a name in the header or a position from 1, not {column!r}.")
    if decimal not in (None, ".", ","):
        raise InputError(f'decimal must be "." or ",", not {decimal!r}.')
    if where is not None and not (
        isinstance(where, Mapping) and all(isinstance(name, str) or _is_position(name) for name in where)
    ):
        raise InputError(f'where must map columns to values, like {{"square_id": 4259}}, not {where!r}.')
    filters, source = dict(where or {}), os.fspath(path)
    failures: list[InputError] = []
    for text in readings(path, MAX_SERIES_BYTES, encoding):
        try:
            if isinstance(column, str):
                layout = layout_by_name(source, text, column)
            else:
                layout = layout_by_position(source, text, column - 1, decimal, shaping.is_gap)
            cells, rows = _select(Table(source, text, layout), column, filters, decimal, shaping)
        except (MissingColumnError, _NoMatchError) as error:
            failures.append(error.with_traceback(None))
            if f"{column}{filters}".isascii():  # code pages agree on ASCII, so no other would do better
                break
        else:
            return _shape(cells, rows, quantity)
    failure = next((error for error in failures if isinstance(error, _NoMatchError)), failures[0])
    hint = ' If letters look wrong, set the encoding, such as encoding="cp1251".' if len(failures) > 1 else ""
    raise InputError(f"{failure}{hint}")


def _is_position(column: Any) -> bool:
    return isinstance(column, Integral) and not isinstance(column, bool) and int(column) >= 1


def _select(
    table: Table, name: str | int, where: Where, decimal: str | None, shaping: Shaping
) -> tuple[Column, Sequence[int]]:
    """Return the column called `name`, and those of its rows that pass `where`."""
    names = [name]
    for other in where:  # the keys of a TOML table are text, so digits that name no column are a position
        is_name = isinstance(other, str) and (not other.isdecimal() or positions(table.names, other))
        names.append(other if is_name else int(other))
    lines, cells = table.columns([table.index(name) for name in names])
    if decimal != "." and (whole_name := table.name_as_one_column()):
        raise InputError(
            f"{table.source}, line {table.header_line}: {shown(whole_name)} is ambiguous. For one column "
            'with decimal commas, give that whole name. For two columns of whole numbers, set decimal=".".'
        )
    column = Column(table, name, lines, cells[0], decimal, shaping)
    keys = [
        Column(table, key, lines, own, decimal, Shaping())
        for key, own in zip(names[1:], cells[1:], strict=True)
    ]
    rows: Sequence[int] = range(len(lines))
    conditions = []
    for key, value in zip(keys, where.values(), strict=True):
        conditions.append(f"{key.name} = {value!r}")
        equal = key.equal_to(value)
        kept = [row for row in rows if key.cells[row] in equal]
        if not kept:
            present = list(dict.fromkeys(key.cells[row] for row in rows))
            among = " in the rows that meet the earlier conditions" if len(conditions) > 1 else ""
            raise _NoMatchError(
                f"{table.source} has no row with {' and '.join(conditions)}. "
                f"The values of {key.name!r}{among} are {listing(present, 12)}."
            )
        rows = kept
    return column, rows


def _shape(column: Column, rows: Sequence[int], quantity: Quantity | None) -> Shaped:
    """Return the series in `rows`, with a warning if they seem to be those of several."""
    table, index = column.table, column.table.index(column.name)
    place = f"{table.source}: column {column.name!r}"
    origin = Origin(place, table.names[index], "line", lambda row: column.lines[rows[row]])
    shaped = column.shaping.apply(column.numbers(rows), origin, quantity)
    if len(table.names) > 1:
        lines = [column.lines[row] for row in rows[shaped.rows][: _SAMPLE_CELLS // len(table.names)]]
        if sign := mixture(table.names, table.sample(lines), index, shaped.values[: len(lines)]):
            shaped.warnings.append(SeriesWarning(f"{place} {sign}"))
    return shaped
