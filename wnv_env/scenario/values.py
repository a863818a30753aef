"""The types of the values in a scenario."""

from functools import cache
from typing import Annotated, Any, TypeAlias, get_args

import numpy as np
from pydantic import AfterValidator, BaseModel, ConfigDict, Discriminator, Field, Tag, model_validator

from wnv_env.guards import limits
from wnv_env.guards.arguments import whole
from wnv_env.numerics.arrays import Array

ONE, MANY = "<one>", "<many>"  # tags of the two forms of a key, left out of error messages


class Table(BaseModel):
    """A table of a scenario: immutable, with no unknown keys, no NaN and no conversion from text."""

    model_config = ConfigDict(extra="forbid", frozen=True, strict=True, allow_inf_nan=False, defer_build=True)

    @model_validator(mode="before")
    @classmethod
    def _take_whole_numbers(cls, keys: Any) -> Any:
        if not isinstance(keys, dict):
            return keys
        return keys | {key: _wholes(keys[key]) for key in keys.keys() & _counts(cls)}


@cache
def _counts(table: type[Table]) -> set[str]:
    """Return the keys that hold whole numbers. Other tools write those as `20.0` or `2e4` too."""

    def kinds(annotation: Any) -> list[Any]:
        return [annotation, *(kind for inner in get_args(annotation) for kind in kinds(inner))]

    found = {key: kinds(field.annotation) for key, field in table.model_fields.items()}
    return {key for key, own in found.items() if int in own and float not in own}


def _wholes(value: Any) -> Any:
    return [_wholes(item) for item in value] if isinstance(value, list) else whole(value)


def _check_range(ends: list[float]) -> list[float]:
    if len(ends) != 2 or ends[0] > ends[1]:
        raise ValueError("a range is two numbers, [low, high], with the lower one first")
    return ends


def _one_or_many(number: Any, *list_rules: Any) -> Any:
    either = Annotated[number, Tag(ONE)] | Annotated[list[number], *list_rules, Tag(MANY)]
    return Annotated[either, Discriminator(lambda value: MANY if isinstance(value, list) else ONE)]


def ranged(kind: type, **bounds: float) -> Any:
    """Return the type of a key that is one number, or `[low, high]` to draw it anew for each episode."""
    return _one_or_many(Annotated[kind, Field(**bounds)], AfterValidator(_check_range))  # type: ignore[call-overload]


def ends(value: Any) -> tuple[Any, Any]:
    """Return the lowest and highest value of a `ranged` key."""
    return (value[0], value[1]) if isinstance(value, list) else (value, value)


class Draw:
    """Draws one `ranged` key of several parties, uniformly."""

    def __init__(self, values: list[Any], whole: bool = False) -> None:
        self.low, self.high = np.array([ends(value) for value in values], dtype=float).T
        self.whole = whole
        self.varies = bool((self.low < self.high).any())

    def __call__(self, rows: int, rng: np.random.Generator) -> Array:
        """Return values of shape `(rows, parties)`."""
        if not self.varies:
            return self.low[None].repeat(rows, axis=0)
        spread = (self.high - self.low + self.whole) * rng.random((rows, len(self.low)))
        return self.low + (np.floor(spread) if self.whole else spread)


Subchannels: TypeAlias = Annotated[int, Field(ge=1, le=limits.MAX_SUBCHANNELS)]
Hertz: TypeAlias = Annotated[float, Field(ge=1.0, le=1e12)]
PowerDbm: TypeAlias = Annotated[float, Field(ge=-100.0, le=150.0)]
NoiseDbmPerHz: TypeAlias = Annotated[float, Field(ge=-250.0, le=0.0)]
Metres: TypeAlias = Annotated[float, Field(ge=0.01, le=1e7)]
LossDb: TypeAlias = Annotated[float, Field(ge=-100.0, le=300.0)]
Exponent: TypeAlias = Annotated[float, Field(ge=0.0, le=10.0)]
SpreadDb: TypeAlias = Annotated[float, Field(ge=0.0, le=50.0)]
Share: TypeAlias = Annotated[float, Field(ge=0.0, le=1.0)]
UserCount: TypeAlias = ranged(int, ge=1, le=limits.MAX_CLASS_USERS)  # type: ignore[valid-type]
OffsetDb: TypeAlias = ranged(float, ge=-100.0, le=100.0)  # type: ignore[valid-type]
GainsDb: TypeAlias = _one_or_many(  # type: ignore[valid-type]
    Annotated[float, Field(ge=-400.0, le=100.0)], Field(min_length=1, max_length=limits.MAX_USERS)
)


def _check_point(point: list[float]) -> list[float]:
    if len(point) != 2:
        raise ValueError("a position is two numbers, [x, y]. For several users write [[x, y], [x, y], …]")
    return point


def _is_nested(value: Any) -> bool:
    return isinstance(value, list) and any(isinstance(item, list) for item in value)


_Point: TypeAlias = Annotated[list[Annotated[float, Field(ge=-1e7, le=1e7)]], AfterValidator(_check_point)]
PositionsM: TypeAlias = Annotated[
    Annotated[_Point, Tag(ONE)] | Annotated[list[_Point], Field(max_length=limits.MAX_USERS), Tag(MANY)],
    Discriminator(lambda value: MANY if _is_nested(value) else ONE),
]
