"""The scenario keys of `auction`."""

from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import Field, model_validator

from wnv_env.guards import limits
from wnv_env.scenario import (
    Exponent,
    Hertz,
    LossDb,
    Metres,
    NoiseDbmPerHz,
    PositionsM,
    PowerDbm,
    Scenario,
    SpreadDb,
    Table,
    Users,
    ends,
    ranged,
)

Price = Annotated[float, Field(ge=0.0, le=1e9)]
Coordinate = Annotated[float, Field(ge=-1e7, le=1e7)]


class Seller(Table):
    """An InP with one base station."""

    channels: Annotated[int, Field(ge=1, le=limits.MAX_AUCTION_CHANNELS)] = 50
    reserve_price: Price = 3.0
    cost_per_channel: Price = 3.0
    position_m: Annotated[list[Coordinate], Field(min_length=2, max_length=2)] | None = None


class Bidder(Table):
    """An MVNO. With a `demand` it takes no part in the matching, and needs that many channels anywhere."""

    value: ranged(float, ge=0.0, le=1e9) = [2.0, 8.0]  # type: ignore[valid-type]  # noqa: RUF012
    demand: ranged(int, ge=0, le=limits.MAX_SUBCHANNELS) | None = None  # type: ignore[valid-type]
    quota: ranged(int, ge=0, le=limits.MAX_SUBCHANNELS) = 25  # type: ignore[valid-type]
    host: Annotated[int, Field(ge=0)] | None = None


class AuctionScenario(Scenario):
    """Several InPs in one square area, whose half-width is `cell_radius_m`."""

    has_square_cell: ClassVar[bool] = True

    market: str = "auction"
    bundles: Literal["divisible", "all_or_nothing"] = "divisible"
    matching: Literal["deferred_acceptance", "random", "greedy"] = "deferred_acceptance"
    allocation: Literal["vcg", "random", "proportional"] = "vcg"
    fixed_reserves: bool = True
    users: ranged(int, ge=1, le=limits.MAX_USERS) = 200  # type: ignore[valid-type]
    position_m: PositionsM | None = None
    user_demand_bps_per_hz: ranged(float, ge=1e-3, le=1e3) = [1.0, 15.0]  # type: ignore[valid-type]  # noqa: RUF012
    objective_weight: Price = 0.5  # the paper's ω
    interference_dbm_per_hz: NoiseDbmPerHz | None = None
    subchannel_hz: Hertz = 180e3
    tx_power_dbm: PowerDbm = 46.0
    cell_radius_m: Metres = 2500.0
    reference_distance_m: Metres = 1.0
    reference_loss_db: LossDb = 38.47  # free space at 2 GHz
    path_loss_exponent: Exponent = 2.0
    shadowing_db: SpreadDb = 3.0
    inps: Annotated[list[Seller], Field(min_length=1, max_length=limits.MAX_INPS)]
    operators: Annotated[list[Bidder], Field(min_length=1, max_length=limits.MAX_OPERATORS)]

    @model_validator(mode="before")
    @classmethod
    def _count_placed_users(cls, keys: Any) -> Any:
        points = keys.get("position_m") if isinstance(keys, dict) else None
        is_list = isinstance(points, list) and points and isinstance(points[0], list)
        return {"users": len(points)} | keys if is_list else keys  # type: ignore[arg-type]

    @model_validator(mode="after")
    def _check_hosts(self) -> Self:
        for index, operator in enumerate(self.operators):
            if operator.host is not None and operator.host >= len(self.inps):
                raise ValueError(
                    f"operators.{index}.host is {operator.host}, but `inps` end at {len(self.inps) - 1}"
                )
        return self

    @model_validator(mode="after")
    def _check_interference(self) -> Self:
        if self.interference_dbm_per_hz is not None and self.measured.snr:
            raise ValueError(
                "`interference_dbm_per_hz` has no effect on `measured.snr`, which is replayed as it is: "
                "drop one, or start from a preset without interference"
            )
        return self

    def snr_per_gain(self, bandwidth_hz: float) -> float:
        """Count the other InPs' fixed interference as noise (section II-A)."""
        quiet = super().snr_per_gain(bandwidth_hz)
        if self.interference_dbm_per_hz is None:
            return quiet
        return float(quiet / (1.0 + 10.0 ** ((self.interference_dbm_per_hz - self.noise_dbm_per_hz) / 10.0)))

    def parties(self) -> list[Users]:
        return [Users(users=self.users, position_m=self.position_m)]

    def cells(self) -> int:
        users, inps, operators = ends(self.users)[1], len(self.inps), len(self.operators)
        knapsack = max(inp.channels for inp in self.inps) if self.bundles == "all_or_nothing" else 0
        # Tie-breaks and knapsack tables take one number an entry, where a link takes about sixteen.
        return int(inps * (users + operators) + operators * (users + knapsack) // 16)
