"""The scenario keys of `queues`."""

from typing import Annotated, Any, Self

from pydantic import Field, field_validator, model_validator

from wnv_env.guards import limits
from wnv_env.scenario import Dynamics, Hertz, Scenario, Series, Users, ends, ranged
from wnv_env.scenario.measured import shaped_series

Seconds = Annotated[float, Field(ge=1e-6, le=3_600.0)]
_AGES_IN_A_CELL = 10
_MAX_RATE_BPS = 1e12


class Slice(Users):
    """An MVNO's users, and the terms of its traffic. The defaults are those of a video slice."""

    value_per_mbit: ranged(float, ge=1e-6, le=1e9) = 2.0  # type: ignore[valid-type]
    deadline_rounds: ranged(int, ge=1, le=limits.MAX_ROUNDS) = 8  # type: ignore[valid-type]
    mean_rate_bps: ranged(float, ge=0.0, le=_MAX_RATE_BPS) = 20e6  # type: ignore[valid-type]
    duty: ranged(float, ge=1e-3, le=1.0) = 0.4  # type: ignore[valid-type]
    burst_rounds: ranged(float, ge=1.0, le=limits.MAX_ROUNDS) = 8.0  # type: ignore[valid-type]
    packet_bits: ranged(float, ge=1.0, le=1e12) = 12_000.0  # type: ignore[valid-type]
    budget: ranged(float, ge=0.0, le=1e15) | None = None  # type: ignore[valid-type]
    arrivals: Series | None = None  # in bit/s, in place of the source that the four keys of traffic describe

    @field_validator("arrivals", mode="before")
    @classmethod
    def _shape(cls, series: Any) -> Any:
        return shaped_series(series, "load", "arrivals")

    @field_validator("arrivals")
    @classmethod
    def _check_arrivals(cls, series: Series | None) -> Series | None:
        if series and not 0.0 <= min(series.values) <= max(series.values) <= _MAX_RATE_BPS:
            raise ValueError(f"every value must be a rate from 0 to {_MAX_RATE_BPS:g} bit/s")
        return series


class QueuesDynamics(Dynamics):
    """`Dynamics`, whose users move by the scenario's own `round_s`."""

    round_s: Seconds | None = None  # type: ignore[assignment]


class QueuesScenario(Scenario):
    """One cell whose band is shared, round by round, among slices whose traffic can wait."""

    market: str = "queues"
    rounds: Annotated[int, Field(ge=1, le=limits.MAX_ROUNDS)] = 64
    round_s: Seconds = 0.01
    bandwidth_hz: Hertz = 20e6
    standing_bid: Annotated[float, Field(ge=1e-9, le=1e12)] = 0.2
    dynamics: QueuesDynamics | None = None
    operators: Annotated[list[Slice], Field(min_length=1, max_length=limits.MAX_OPERATORS)]

    @model_validator(mode="after")
    def _check_round_s(self) -> Self:
        if self.dynamics and self.dynamics.round_s not in (None, self.round_s):
            raise ValueError("`dynamics.round_s` differs from `round_s`: set only the top-level `round_s`")
        return self

    @model_validator(mode="after")
    def _check_size(self) -> Self:
        if self.cells(1) <= limits.MAX_MARKET_CELLS < self.cells():
            raise ValueError(
                f"an episode is held at once, and {self.rounds:,} `rounds` of these `users` and "
                f"`deadline_rounds` need {self.cells():,} array cells, above the limit of "
                f"{limits.MAX_MARKET_CELLS:,}: use fewer"
            )
        super()._check_size()  # type: ignore[operator]
        return self

    def parties(self) -> list[Users]:
        return list(self.operators)

    def cells(self, rounds: int | None = None) -> int:
        """Count, beside the network, each user and each queue in every round, as scoring keeps them all."""
        rounds = rounds or self.rounds
        queue = max(min(self.longest_deadline(), rounds) // _AGES_IN_A_CELL, 2)
        return super().cells() + rounds * sum(party.slots() + queue for party in self.operators)

    def longest_deadline(self) -> int:
        """Return the most rounds that any slice's traffic may wait."""
        return int(max(ends(party.deadline_rounds)[1] for party in self.operators))

    def for_network(self) -> Self:
        """Return the scenario as the radio reads it, with the length of a round among the dynamics."""
        if self.dynamics is None:
            return self
        return self.model_copy(
            update={"dynamics": self.dynamics.model_copy(update={"round_s": self.round_s})}
        )
