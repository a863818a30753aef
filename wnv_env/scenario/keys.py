"""The common keys of scenarios, and the types of their values."""

from typing import Annotated, Any, ClassVar, Self, TypeAlias

import numpy as np
from pydantic import AfterValidator, BaseModel, ConfigDict, Discriminator, Field, Tag, model_validator

from wnv_env import limits
from wnv_env.arrays import Array

ONE, MANY = "<one>", "<many>"  # tags of the two forms of a key, left out of error messages


class Table(BaseModel):
    """A table of a scenario: immutable, with no unknown keys, no NaN and no conversion from text."""

    model_config = ConfigDict(extra="forbid", frozen=True, strict=True, allow_inf_nan=False, defer_build=True)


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


class Users(Table):
    """The users of one party: dropped at random (`users`), placed (`position_m`) or given (`gain_db`).

    A list has a position or a gain for each user. A single one, with `users`, holds for all of them.
    """

    users: UserCount | None = None
    gain_db: GainsDb | None = None
    position_m: PositionsM | None = None
    gain_offset_db: OffsetDb = 0.0

    @model_validator(mode="after")
    def _check_users(self) -> Self:
        if self.gain_db is not None and self.position_m is not None:
            raise ValueError("`gain_db` fixes the channel, so `position_m` would have no effect: drop one")
        if self.count() is None:
            raise ValueError("needs at least one user: give `users`, or list their `position_m` or `gain_db`")
        if self.users not in (None, listed := self.count()):
            key = "gain_db" if self.position_m is None else "position_m"
            raise ValueError(
                f"`{key}` lists {listed} users, but `users` is {self.users}: drop one, or set it to {listed}"
            )
        if self.slots() > limits.MAX_USERS:
            raise ValueError(f"`users` is {self.users}, above the limit of {limits.MAX_USERS}")
        return self

    def count(self) -> Any:
        """Return the number of users, or its range."""
        if self.position_m:
            return len(self.position_m) if isinstance(self.position_m[0], list) else self.users or 1
        return len(self.gain_db) if isinstance(self.gain_db, list) else self.users

    def positions_m(self) -> Array:
        """Return where each slot's user is placed, as `x + iy`, or NaN if it is dropped at random."""
        points_m = np.array(self.position_m or [np.nan, np.nan], float).reshape(-1, 2)
        return np.broadcast_to(points_m.view(complex)[:, 0], self.slots())

    def slots(self) -> int:
        """Return how many array entries these users take."""
        return int(ends(self.count())[1])


class Dynamics(Table):
    """How the network changes between rounds. The four names choose from `wnv_env.radio.PARTS`."""

    movement: str = "random_waypoint"
    shadowing: str = "correlated"
    fading: str = "correlated"
    traffic: str = "daily"
    round_s: Annotated[float, Field(gt=0.0, le=86_400.0)] = 1.0
    speed_m_per_s: ranged(float, ge=0.0, le=1e4) = [1.0, 15.0]  # type: ignore[valid-type]
    shadowing_distance_m: Metres = 50.0
    fading_correlation: Share = 0.95
    day_rounds: Annotated[int, Field(ge=1, le=limits.MAX_ROUNDS)] = 96
    night_load: Share = 0.4
    peak_load: Share = 1.0
    churn: Share = 0.1

    @model_validator(mode="after")
    def _check_loads(self) -> Self:
        if self.night_load > self.peak_load:
            raise ValueError("`night_load` must not exceed `peak_load`")
        return self


class Series(Table):
    """A measured column. Loading a scenario reads `file` into `values`, so the scenario carries its data."""

    file: str | None = None
    column: str | None = None
    where: dict[str, Any] | None = None
    decimal: str | None = None
    encoding: str | None = None
    values: Annotated[list[float], Field(min_length=1, max_length=limits.MAX_SERIES_VALUES, repr=False)]


class Measured(Table):
    """Series that replace the models of the channel (`snr`, in dB) and of traffic (`load`)."""

    snr: Series | None = None
    load: Series | None = None

    @model_validator(mode="after")
    def _check_load(self) -> Self:
        if self.load and (min(self.load.values) < 0.0 or max(self.load.values) == 0.0):
            raise ValueError("`load` must have no negative value and at least one above zero")
        return self


class Scenario(Table):
    """The settings of one market. Each market subclasses this, and gives the radio keys its own defaults.

    Attributes:
        has_square_cell: Whether users may be anywhere on the square around the cell's disc.
    """

    has_square_cell: ClassVar[bool] = False

    market: str
    description: str = ""
    rounds: Annotated[int, Field(ge=1, le=limits.MAX_ROUNDS)] = 32
    tx_power_dbm: PowerDbm = 43.0
    noise_dbm_per_hz: NoiseDbmPerHz = -174.0
    cell_radius_m: Metres = 500.0
    min_distance_m: Metres = 35.0
    reference_distance_m: Metres = 1000.0
    reference_loss_db: LossDb = 128.1
    path_loss_exponent: Exponent = 3.76
    shadowing_db: SpreadDb = 8.0
    rayleigh_fading: bool = False
    dynamics: Dynamics | None = None
    measured: Measured = Measured()

    @model_validator(mode="after")
    def _check_size(self) -> Self:
        if self.min_distance_m > self.cell_radius_m:
            raise ValueError("`min_distance_m` must not exceed `cell_radius_m`")
        if self.cells() > limits.MAX_MARKET_CELLS:
            raise ValueError(
                f"`users`, `operators` and `channels` together need {self.cells():,} array cells, "
                f"above the limit of {limits.MAX_MARKET_CELLS:,}: use fewer"
            )
        return self

    @model_validator(mode="after")
    def _check_positions(self) -> Self:
        for party in self.parties():
            if party.position_m is not None and (fault := self._misplacement(party.positions_m())):
                raise ValueError(f"{self._key_of(party)}position_m: {fault}")
        return self

    def _misplacement(self, points_m: Array) -> str | None:
        """Say why users cannot be at these points, if so. Points on an edge may be off it by rounding."""
        if self.measured.snr:
            return "has no effect, as `measured.snr` replaces the channel: drop one"
        reach_m = (
            np.maximum(abs(points_m.real), abs(points_m.imag)) if self.has_square_cell else abs(points_m)
        )
        if reach_m.max() > self.cell_radius_m * (1.0 + 1e-4):
            point_m = points_m[reach_m.argmax()]
            fault = f"outside the cell: move it, or raise `cell_radius_m` from {self.cell_radius_m:g}"
            fault += f" to {np.ceil(reach_m.max()):.0f}"
        elif not self.has_square_cell and reach_m.min() < self.min_distance_m * (1.0 - 1e-4):
            point_m = points_m[reach_m.argmin()]
            fault = (
                f"too near the base station: move it, or lower `min_distance_m` from {self.min_distance_m:g}"
            )
        else:
            return None
        return f"[{point_m.real:g}, {point_m.imag:g}], in metres from the centre, is {fault}"

    def _key_of(self, party: Users) -> str:
        """Return the start of the dotted keys of a party, which is empty if they are at the top level."""
        for name, value in self:
            if value is party:
                return f"{name}."
            for index, item in enumerate(value if isinstance(value, list) else ()):
                if item is party:
                    return f"{name}.{index}."
        return ""

    def parties(self) -> list[Users]:
        """Return the groups of users in the cell, in the order of their array entries."""
        raise NotImplementedError

    def cells(self) -> int:
        """Return the size that decides one market's memory: an entry for each user, and four for a party."""
        return sum(party.slots() + 4 for party in self.parties())

    @property
    def tx_power_w(self) -> float:
        """The transmit power in watts."""
        return float(10.0 ** (self.tx_power_dbm / 10.0 - 3.0))

    def snr_per_gain(self, bandwidth_hz: float) -> float:
        """Return the SNR of the whole transmit power over `bandwidth_hz`, on a channel of gain 1."""
        return float(10.0 ** ((self.tx_power_dbm - self.noise_dbm_per_hz) / 10.0) / bandwidth_hz)
