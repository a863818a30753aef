"""The keys that every market's scenario has."""

from copy import deepcopy
from itertools import cycle, islice
from typing import Annotated, Any, ClassVar, Self

import numpy as np
from pydantic import Field, model_validator

from wnv_env.guards import limits
from wnv_env.guards.arguments import whole
from wnv_env.numerics.arrays import Array
from wnv_env.scenario.measured import Measured
from wnv_env.scenario.values import (
    Exponent,
    GainsDb,
    LossDb,
    Metres,
    NoiseDbmPerHz,
    OffsetDb,
    PositionsM,
    PowerDbm,
    Share,
    SpreadDb,
    Table,
    UserCount,
    ends,
    ranged,
)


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
    speed_m_per_s: ranged(float, ge=0.0, le=1e4) = [1.0, 15.0]  # type: ignore[valid-type]  # noqa: RUF012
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


def counted_operators(keys: dict[str, Any]) -> dict[str, Any]:
    """Return a scenario's keys with `operators` repeated or cut to `num_operators`, if both are valid."""
    count, listed = whole(keys.get("num_operators")), keys.get("operators")
    if type(count) is not int or not 1 <= count <= limits.MAX_OPERATORS or not isinstance(listed, list):
        return keys
    return keys | {"operators": [*listed[:count], *map(deepcopy, islice(cycle(listed), len(listed), count))]}


class Scenario(Table):
    """The settings of one market. Each market subclasses this, and gives the radio keys its own defaults.

    Attributes:
        has_square_cell: Whether users may be anywhere on the square around the cell's disc.
        scales_with_users: Whether the market sizes its action maps or features by `users_to_scale`.
    """

    has_square_cell: ClassVar[bool] = False
    scales_with_users: ClassVar[bool] = False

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
    num_operators: Annotated[int, Field(ge=1, le=limits.MAX_OPERATORS)] | None = None
    scale_users: Annotated[int, Field(ge=1, le=limits.MAX_CLASS_USERS)] | None = None

    @model_validator(mode="before")
    @classmethod
    def _count_operators(cls, keys: Any) -> Any:
        return counted_operators(keys) if isinstance(keys, dict) else keys

    @model_validator(mode="after")
    def _check_counts(self) -> Self:
        is_common = type(self).model_fields["num_operators"].default is None  # not a market's own key
        if is_common and self.num_operators and not getattr(self, "operators", None):
            raise ValueError("`num_operators` needs a list of `operators` to repeat: give one, or drop it")
        most = max(party.slots() for party in self.parties()) if self.scales_with_users else 0
        if self.scale_users and most > self.scale_users:
            raise ValueError(
                f"a party has up to {most} `users`, and actions sized for `scale_users` = {self.scale_users} "
                f"may not reach what so many need: raise it to {most} or more"
            )
        return self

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

    def users_to_scale(self) -> list[int]:
        """Return for each party the number of users by which to size action maps and features."""
        return [self.scale_users or party.slots() for party in self.parties()]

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
