"""The scenario keys of `exchange`."""

from typing import Annotated, ClassVar

from pydantic import Field

from wnv_env.guards import limits
from wnv_env.scenario import (
    Exponent,
    Hertz,
    LossDb,
    Metres,
    NoiseDbmPerHz,
    PowerDbm,
    Scenario,
    SpreadDb,
    Subchannels,
    Users,
)


class ExchangeScenario(Scenario):
    """One uplink cell whose InP has users of its own, and sells what they can spare."""

    scales_with_users: ClassVar[bool] = True

    market: str = "exchange"
    subchannels: Subchannels = 50
    subchannel_hz: Hertz = 50e3
    tx_power_dbm: PowerDbm = 23.0
    noise_dbm_per_hz: NoiseDbmPerHz = -110.0
    cell_radius_m: Metres = 1000.0
    min_distance_m: Metres = 100.0
    reference_distance_m: Metres = 100.0
    reference_loss_db: LossDb = 31.54
    path_loss_exponent: Exponent = 3.71
    shadowing_db: SpreadDb = 1.0
    tatonnement_start: Annotated[float, Field(ge=0.0, le=1e6)] = 0.7
    tatonnement_step: Annotated[float, Field(gt=0.0, le=1e6)] = 1e-3
    tatonnement_tolerance: Annotated[float, Field(gt=0.0)] = 1e-3
    inp: Users
    operators: Annotated[list[Users], Field(min_length=1, max_length=limits.MAX_OPERATORS)]

    def parties(self) -> list[Users]:
        return [self.inp, *self.operators]
