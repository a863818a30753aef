"""Values as Hydra, pandas, NumPy and other tools pass them, turned into Python's own."""

import os
from collections.abc import Mapping, Sequence, ValuesView
from enum import Enum
from numbers import Integral, Real
from typing import Any

import numpy as np
from pydantic import BaseModel

from wnv_env.guards.errors import InputError


def plain(value: Any) -> Any:
    """Return a copy of `value` made of the types that JSON has. Other objects stay as they are."""
    if type(value) in (float, int, str) or isinstance(value, bytes | type):
        return value
    if isinstance(value, Enum):
        return plain(value.value)
    if isinstance(value, BaseModel):
        return value.model_dump(exclude_unset=True)
    if isinstance(value, Mapping):
        return {plain(key): plain(item) for key, item in value.items()}
    if isinstance(value, Sequence | ValuesView) and not isinstance(value, str):
        return [plain(item) for item in value]
    if hasattr(value, "__array__"):
        array = np.asarray(value)
        return [plain(item) for item in array] if array.ndim and array.dtype == object else array.tolist()
    return os.fspath(value) if isinstance(value, os.PathLike) else value


def whole(value: Any) -> Any:
    """Return a whole number of any type, such as `2e4`, as an int, and anything else as it is."""
    if isinstance(value, bool) or not isinstance(value, Real):
        return value
    is_exact = isinstance(value, Integral) or (abs(value) <= 2**53 and value % 1 == 0)  # type: ignore[operator]
    return int(value) if is_exact else value  # type: ignore[call-overload]


def flag(name: str, value: Any) -> bool:
    """Return `value` if it is True or False, or raise an error that names it."""
    if plain(value) not in (True, False):
        raise InputError(f"`{name}` must be True or False, but is {value!r:.60}.")
    return bool(value)
