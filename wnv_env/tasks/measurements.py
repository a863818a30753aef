"""Fill in the measured series of a scenario from their files."""

import os
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from wnv_env.guards.arguments import whole
from wnv_env.guards.errors import InputError, suggest
from wnv_env.scenario import Series
from wnv_env.scenario.measured import SHAPING_KEYS, SOURCE_KEYS, shape_inline
from wnv_env.series.plausibility import Quantity
from wnv_env.series.reading import read_measured
from wnv_env.series.shaping import Shaped, Shaping

_QUANTITIES: tuple[Quantity, ...] = ("snr", "load")


def is_series(steps: list[str]) -> bool:
    """Return whether the steps of a dotted key lead to a series."""
    return len(steps) > 1 and (steps[-2] == "measured" or (steps[0], steps[-1]) == ("operators", "arrivals"))


def forget_outdated(series: dict[str, Any], key: str) -> None:
    """Drop from a series what no longer holds, now that `key` has been overridden."""
    outdated: tuple[str, ...] = ()
    if key == "values":
        outdated = ("given", *SOURCE_KEYS)
    elif key in SOURCE_KEYS:
        outdated = ("given", "values")
    elif key in (*SHAPING_KEYS, "given") and (series.get("file") or series.get("given")):
        outdated = ("values",)
    for name in outdated:
        series.pop(name, None)


def anchor_files(keys: dict[str, Any], folder: Path) -> None:
    """Make the paths of measured series absolute, taking relative ones from `folder`."""
    for _, _, series in _all_series(keys):
        if "values" not in series and isinstance(series.get("file"), str):
            series["file"] = str((folder / os.path.expanduser(series["file"])).absolute())


def read_measurements(keys: dict[str, Any], known: dict[str, Any]) -> None:
    """Fill in the `values` of each series that names a file, and warn of any new series that looks wrong.

    Args:
        keys: Those of a scenario.
        known: The keys before any override, if their series have been loaded, and warned of then.
    """
    before = [series["values"] for _, _, series in _all_series(known)]
    for name, quantity, series in _all_series(keys):
        for key in series.keys() - Series.model_fields.keys():
            raise InputError(f"{name}.{key}: unknown key. {suggest(str(key), Series.model_fields)}")
        shaped = None
        try:
            if "values" not in series and series.get("given") is None:
                shaped = _read(series, quantity)
                series["values"] = shaped.values.tolist()
            elif _is_plain(series) and series["values"] not in before:
                shaped = shape_inline(series["values"], quantity, Shaping(), strict=False)
        except InputError as error:
            raise InputError(f"{name}: {error}") from None
        for warning in shaped.warnings if shaped else ():
            warnings.warn(f"{name}: {warning}", type(warning), stacklevel=3)


def _all_series(keys: dict[str, Any]) -> Iterator[tuple[str, Quantity, dict[str, Any]]]:
    """Yield each series with its dotted key, and the quantity that it holds."""
    measured, operators = keys.get("measured"), keys.get("operators")
    for name in _QUANTITIES:
        if isinstance(measured, dict) and isinstance(measured.get(name), dict):
            yield f"measured.{name}", name, measured[name]
    for index, operator in enumerate(operators if isinstance(operators, list) else ()):
        if isinstance(operator, dict) and isinstance(operator.get("arrivals"), dict):
            yield f"operators.{index}.arrivals", "load", operator["arrivals"]


def _is_plain(series: dict[str, Any]) -> bool:
    """Return whether a series is inline values and no more. Validation judges those that have other keys."""
    return all(series.get(key) is None for key in ("file", "given", *SHAPING_KEYS))


def _read(series: dict[str, Any], quantity: Quantity) -> Shaped:
    file, column, where, decimal, encoding = map(series.get, SOURCE_KEYS)
    if not isinstance(file, str) or column is None or not isinstance(encoding, str | None):
        raise InputError('write { file = "…", column = "…", where = { name = value } }.')
    shaping = Shaping.of(*map(series.get, SHAPING_KEYS))
    shaped = read_measured(file, column, quantity, shaping, where, decimal, encoding)
    if where:
        series["where"] = {
            str(whole(key)): value for key, value in where.items()
        }  # as TOML and JSON have them
    return shaped
