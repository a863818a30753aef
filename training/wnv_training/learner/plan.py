"""What a training run does, and in which order. Nothing here needs torch."""

from dataclasses import dataclass
from numbers import Real
from typing import Any, NamedTuple

from wnv_env import InputError, Market, limits
from wnv_env.batch import whole_number
from wnv_env.errors import suggest


class Budget(NamedTuple):
    """An algorithm's appetite for data."""

    steps: int  # by default, shared evenly among a market's roles
    seats: int  # agents that act at once


ALGORITHMS = {
    "ppo": Budget(4_000_000, 512),
    "sac": Budget(600_000, 64),
    "td3": Budget(600_000, 64),
    "a2c": Budget(4_000_000, 128),
}
DEFAULT_ALGO = "ppo"
METHOD = 1  # counts the default algorithms that there have been; a record without one had the first
_CYCLES = 8
_MYOPIC_ROUNDS = 8  # an unchanging market has nothing new to teach after a few rounds


@dataclass(frozen=True)
class Plan:
    """A run is `cycles` passes over `roles`, from the last stage up. Each pass ends in a checkpoint.

    Attributes:
        steps: The actions to learn from, over all roles and agents.
        roles: Those that learn, each from as many steps.
        rounds: The length of a training episode.
    """

    algo: str
    steps: int
    seed: int
    gamma: float
    roles: list[str]
    cycles: int
    rounds: int

    def settings(self) -> dict[str, Any]:
        """Return what, beside the scenario, makes two runs the same run."""
        return {
            "algo": self.algo,
            "steps": self.steps,
            "seed": self.seed,
            "gamma": self.gamma,
            "roles": self.roles,
        }

    @property
    def phase_steps(self) -> int:
        """One role's steps in one cycle."""
        return max(round(self.steps / len(self.roles) / self.cycles), 1)


def make_plan(
    market: Market, algo: str, steps: int | None, seed: int, role: str | None, gamma: float | None
) -> Plan:
    """Check the arguments of `train`, and fill in what they leave open."""
    algo = str(algo).lower()
    if algo not in ALGORITHMS:
        raise InputError(f"There is no algorithm {algo!r}. {suggest(algo, ALGORITHMS)}")
    if role is not None and role not in list(market.roles):
        raise InputError(f"This scenario has no role {role!r}. {suggest(str(role), market.roles)}")
    gamma = market.discount if gamma is None else gamma
    if not isinstance(gamma, Real) or not 0.0 <= float(gamma) < 1.0:
        raise InputError(f"`gamma` must be a number, at least 0 and below 1, but is {gamma!r}.")
    roles = [name for stage in reversed(market.stages) for name in stage if role in (None, name)]
    usual = ALGORITHMS[algo].steps * len(roles) // len(market.roles)
    steps = usual if steps is None else whole_number("steps", steps, 1, 10**12)
    cycles = max(min(_CYCLES, steps // 2048), steps // 1_000_000, 1)
    # Patience needs whole episodes, and analytic opponents are solved anew for each episode.
    is_short = gamma == 0.0 and len(roles) == len(market.roles)
    rounds = min(market.scenario.rounds, _MYOPIC_ROUNDS if is_short else limits.MAX_ROUNDS)
    return Plan(
        algo, steps, whole_number("seed", seed, 0, limits.MAX_SEED), float(gamma), roles, cycles, rounds
    )
