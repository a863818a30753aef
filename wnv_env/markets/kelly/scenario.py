"""The scenario keys of `kelly`."""

from typing import Annotated, ClassVar, Literal

from pydantic import Field, field_validator

from wnv_env.guards import limits
from wnv_env.scenario import Hertz, Scenario, Users


class KellyScenario(Scenario):
    """One cell whose bandwidth, and perhaps power, is shared in proportion to bids."""

    scales_with_users: ClassVar[bool] = True

    market: str = "kelly"
    bandwidth_hz: Hertz = 10e6
    rate_unit_bps: Annotated[float, Field(ge=1e-3, le=1e12)] = 1.0
    resources: list[Literal["bandwidth", "power"]] = ["bandwidth"]  # noqa: RUF012
    fixed_penalties: bool = False
    outage_probability: Annotated[float, Field(ge=1e-9, lt=1.0)] | None = None
    operators: Annotated[list[Users], Field(max_length=limits.MAX_OPERATORS)]

    @field_validator("operators")
    @classmethod
    def _check_operators(cls, operators: list[Users]) -> list[Users]:
        if len(operators) < 2:
            raise ValueError(
                "at least 2 operators are needed, as a lone one would win everything for nothing"
            )
        return operators

    @field_validator("resources")
    @classmethod
    def _check_resources(cls, resources: list[str]) -> list[str]:
        if resources not in (["bandwidth"], ["bandwidth", "power"]):
            raise ValueError('should be ["bandwidth"] or ["bandwidth", "power"]')
        return resources

    def parties(self) -> list[Users]:
        return self.operators
