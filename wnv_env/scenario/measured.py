"""The measured series of a scenario, and its `[measured]` table."""

import warnings
from typing import Annotated, Any, Self

import numpy as np
from pydantic import Field, ValidationInfo, field_validator, model_validator

from wnv_env.guards import limits
from wnv_env.numerics.arrays import Array
from wnv_env.scenario.values import Table
from wnv_env.series.plausibility import Quantity
from wnv_env.series.shaping import Origin, Shaped, Shaping

SOURCE_KEYS = ("file", "column", "where", "decimal", "encoding")
SHAPING_KEYS = ("unit", "missing", "rows")

_Values = Annotated[list[float], Field(min_length=1, max_length=limits.MAX_SERIES_VALUES)]


class Series(Table):
    """A measured column. Loading a scenario reads `file` into `values`, so the scenario carries its data.

    Attributes:
        values: The series as it is replayed, after `unit`, `missing` and `rows`.
        given: Inline values as they were written, if any of those three keys is set. They take the place of
            the file, so that the keys can be changed later and are never applied twice.
    """

    file: str | None = None
    column: str | int | None = None
    where: dict[str, Any] | None = None
    decimal: str | None = None
    encoding: str | None = None
    unit: str | None = None
    missing: list[str | int | float] | None = None
    rows: list[float] | None = None
    given: Annotated[_Values | None, Field(repr=False)] = None
    values: Annotated[_Values, Field(repr=False)]


def shape_inline(values: Any, quantity: Quantity, shaping: Shaping, strict: bool = True) -> Shaped | None:
    """Return the series that inline values give, or None unless they are a list of finite numbers."""
    if not isinstance(values, list) or not values:
        return None
    if not all(isinstance(value, int | float) and abs(value) < 1e308 for value in values):
        return None
    origin = Origin("`values`", "", "entry", lambda row: row + 1)
    return shaping.apply(np.array(values, float), origin, quantity, strict)


def _agree(stored: Any, values: Array) -> bool:
    """Return whether stored values are these, but for the last bits of another machine's logarithm."""
    try:
        return len(stored) == len(values) and np.allclose(stored, values, rtol=1e-12, atol=0.0)
    except TypeError:
        return False


def shaped_series(series: Any, quantity: Quantity, key: str) -> Any:
    """Apply `unit`, `missing` and `rows` to inline values. Those from a file have had them applied."""
    series = series.model_dump(exclude_unset=True) if isinstance(series, Series) else series
    if not isinstance(series, dict):
        return series
    shaping, given = Shaping.of(*map(series.get, SHAPING_KEYS)), series.get("given")
    if shaping.missing:  # text, as JSON has no infinity
        listed = [
            str(mark) if mark in (np.inf, -np.inf) or mark != mark else mark for mark in shaping.missing
        ]
        series = series | {"missing": listed}
    if series.get("file") is not None or (shaping == Shaping() and given is None):
        return series
    source = series.get("values") if given is None else given
    shaped = shape_inline(source, quantity, shaping)
    if shaped is None:
        return series
    if given is None or "values" not in series:
        for warning in shaped.warnings:
            warnings.warn(f"{key}: {warning}", type(warning), stacklevel=2)
        return series | {"given": source, "values": shaped.values.tolist()}
    if not _agree(series["values"], shaped.values):
        raise ValueError("`values` is not what `given` and the other keys make: drop one of the two")
    return series


class Measured(Table):
    """Series that replace the models of the channel (`snr`, in dB) and of traffic (`load`)."""

    snr: Series | None = None
    load: Series | None = None

    @field_validator("snr", "load", mode="before")
    @classmethod
    def _shape(cls, series: Any, info: ValidationInfo) -> Any:
        return shaped_series(
            series, "snr" if info.field_name == "snr" else "load", f"measured.{info.field_name}"
        )

    @model_validator(mode="after")
    def _check_load(self) -> Self:
        if self.load and (min(self.load.values) < 0.0 or max(self.load.values) == 0.0):
            raise ValueError("`load` must have no negative value and at least one above zero")
        return self
