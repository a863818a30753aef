"""The scenario keys of `stackelberg`."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from wnv_env.guards import limits
from wnv_env.scenario import (
    Exponent,
    Hertz,
    LossDb,
    Metres,
    NoiseDbmPerHz,
    Scenario,
    SpreadDb,
    Subchannels,
    Users,
    ends,
    ranged,
)


class Contract(Users):
    """An MVNO's users, and its contract with the InP."""

    min_share: ranged(float, ge=0.0, le=1.0) = 0.0  # type: ignore[valid-type]
    max_rate_bps: ranged(float, ge=1.0, le=1e15) | None = None  # type: ignore[valid-type]


class StackelbergScenario(Scenario):
    """One cell whose subchannels the InP prices for each MVNO."""

    market: str = "stackelberg"
    subchannels: Subchannels = 30
    subchannel_hz: Hertz = 180e3
    max_price: Annotated[float, Field(ge=1e-3, le=1e3)] = 8.0
    rate_model: Literal["shannon", "high_snr"] = "shannon"
    noise_dbm_per_hz: NoiseDbmPerHz = -100.0
    reference_distance_m: Metres = 1.0
    reference_loss_db: LossDb = 0.0
    path_loss_exponent: Exponent = 3.0
    shadowing_db: SpreadDb = 0.0
    operators: Annotated[list[Contract], Field(min_length=1, max_length=limits.MAX_OPERATORS)]

    @model_validator(mode="after")
    def _check_guarantees(self) -> Self:
        total = sum(ends(operator.min_share)[1] for operator in self.operators)
        if total > 1.0 + 1e-12:
            raise ValueError(f"the operators' `min_share` can add up to {total:g}, but must not exceed 1")
        return self

    def parties(self) -> list[Users]:
        return list(self.operators)
