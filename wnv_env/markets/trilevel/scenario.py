"""The scenario keys of `trilevel`."""

from typing import Annotated

from pydantic import Field

from wnv_env.guards import limits
from wnv_env.scenario import Hertz, PowerDbm, Scenario, Share, Subchannels, Table, Users, ranged


class Reseller(Users):
    """An MVNO, and the service that its users buy. One `gain_db` with `users` is a class with a count."""

    max_utility: ranged(float, ge=1e-6, le=1e9) = 200.0  # type: ignore[valid-type]
    required_rate_bps: ranged(float, ge=1.0, le=1e12) = 50e3  # type: ignore[valid-type]
    loss_fraction: ranged(float, ge=1e-9, le=0.999) = 0.1  # type: ignore[valid-type]
    revenue_weight: ranged(float, ge=1e-6, le=1.0) = 0.5  # type: ignore[valid-type]

    def slots(self) -> int:
        return 1 if isinstance(self.gain_db, float | int) else super().slots()


class Wholesaler(Table):
    """The InP."""

    revenue_weight: Share = 0.6


class TrilevelScenario(Scenario):
    """One cell whose subchannels and power are sold wholesale, then resold to users."""

    market: str = "trilevel"
    subchannels: Subchannels = 1200
    subchannel_hz: Hertz = 15e3
    tx_power_dbm: PowerDbm = 49.5
    de_population: Annotated[int, Field(ge=5, le=1000)] = 50
    de_generations: Annotated[int, Field(ge=1, le=1000)] = 50
    inp: Wholesaler = Wholesaler()
    operators: Annotated[list[Reseller], Field(min_length=1, max_length=limits.MAX_OPERATORS)]

    def parties(self) -> list[Users]:
        return list(self.operators)
