"""What a training run does, and in which order. Only the recipes of the plain learners need torch."""

from dataclasses import dataclass
from numbers import Real
from typing import Any, NamedTuple

from wnv_env import InputError, Market
from wnv_env.engine.batch import whole_number
from wnv_env.guards import limits
from wnv_env.guards.errors import suggest
from wnv_training.extras import import_for


class Budget(NamedTuple):
    """An algorithm's appetite for data."""

    steps: int  # by default, shared evenly among a market's roles
    seats: int  # agents that act at once


PLAIN = ("plain_ppo", "plain_sac")  # these replay nothing, and their recipes hold their budgets
BUDGETS = {
    "pg": Budget(12_000_000, 512),
    "ppo": Budget(4_000_000, 512),
    "sac": Budget(600_000, 64),
    "td3": Budget(600_000, 64),
    "a2c": Budget(4_000_000, 128),
}
ALGORITHMS = (*PLAIN, *BUDGETS)
DEFAULT_ALGO = "pg"
METHOD = 2  # counts the default algorithms that there have been; a record without one had the first
TRAINING_STREAM = 2  # a spawn key, so that no evaluation seed gives the training episodes
_PATIENT_STEPS = 6_000_000  # the default of pg in a market that has a discount
_CYCLES = 8
_MYOPIC_ROLLOUT, _PATIENT_ROLLOUT = 16, 64  # a plain learner's steps in each seat between two updates
_MYOPIC_ROUNDS = 8  # an unchanging market has nothing new to teach after a few rounds


@dataclass(frozen=True)
class Plan:
    """A run is `cycles` cycles, in each of which all `roles` learn. Each cycle ends in a checkpoint.

    Attributes:
        steps: The actions to learn from, over all roles and agents.
        roles: Those that learn, from the last stage up.
        rounds: The length of a training episode, unless a recipe sets it.
        shares: Each role's part of the steps, if they are not even.
    """

    algo: str
    steps: int
    seed: int
    gamma: float
    roles: list[str]
    cycles: int
    rounds: int
    shares: dict[str, float] | None = None

    def settings(self) -> dict[str, Any]:
        """Return what, beside the scenario, makes two runs the same run."""
        return {
            "algo": self.algo,
            "steps": self.steps,
            "seed": self.seed,
            "gamma": self.gamma,
            "roles": self.roles,
        }

    def phase_steps(self, role: str) -> int:
        """Return one role's steps in one cycle."""
        steps = self.steps * self.shares[role] if self.shares else self.steps / len(self.roles)
        return max(round(steps / self.cycles), 1)

    @property
    def cycle_steps(self) -> int:
        """All roles' steps in one cycle."""
        return sum(map(self.phase_steps, self.roles))


def recipe_for(algo: str, market: Market, role: str, gamma: float) -> dict[str, Any]:
    """Return a plain learner's settings for a role, in the form of RL Baselines3 Zoo.

    A recipe has few environments, as the Zoo steps them one by one. Here a rollout is spread over many.
    """
    recipes = import_for("train", f"wnv_training.recipes.{algo.removeprefix('plain_')}")
    recipe: dict[str, Any] = recipes.recipe(type(market), role, gamma > 0.0) | {"gamma": gamma}
    if "n_steps" in recipe:
        each = min(recipe["n_steps"], _PATIENT_ROLLOUT if gamma > 0.0 else _MYOPIC_ROLLOUT)
        recipe |= {"n_envs": recipe["n_envs"] * recipe["n_steps"] // each, "n_steps": each}
    if not _may_shorten(market):
        recipe["env_kwargs"] = recipe["env_kwargs"] | {"rounds": market.rounds}
    return recipe


def _may_shorten(market: Market) -> bool:
    """Return whether short episodes teach the same game. A variant's later rounds may differ."""
    return not market.needs_horizon and (market.is_memoryless or not market.changes_rules())


def _choose_algo(market: Market, algo: str | None, gamma: float) -> str:
    suits_pg = gamma == 0.0 or market.discount > 0.0
    if algo is None:
        return DEFAULT_ALGO if suits_pg else "ppo"
    algo = str(algo).lower()
    if algo not in ALGORITHMS:
        raise InputError(f"There is no algorithm {algo!r}. {suggest(algo, ALGORITHMS)}")
    if algo == "pg" and not suits_pg:
        raise InputError(
            f"In {market.name}, pg learns for the present round alone. For a `gamma` above 0, choose "
            "plain_ppo or ppo."
        )
    return algo


def make_plan(
    market: Market, algo: str | None, steps: int | None, seed: int, role: str | None, gamma: float | None
) -> Plan:
    """Check the arguments of `train`, and fill in what they leave open."""
    if role is not None and role not in list(market.roles):
        raise InputError(f"This scenario has no role {role!r}. {suggest(str(role), market.roles)}")
    gamma = market.discount if gamma is None else gamma
    if not isinstance(gamma, Real) or not 0.0 <= float(gamma) < 1.0:
        raise InputError(f"`gamma` must be a number, at least 0 and below 1, but is {gamma!r}.")
    algo = _choose_algo(market, algo, float(gamma))
    roles = [name for stage in reversed(market.stages) for name in stage if role in (None, name)]
    if algo in PLAIN:
        budgets = {name: recipe_for(algo, market, name, float(gamma))["n_timesteps"] for name in roles}
        usual = sum(budgets.values())
        shares = {name: budget / usual for name, budget in budgets.items()}
    else:
        budget = _PATIENT_STEPS if algo == "pg" and market.discount > 0.0 else BUDGETS[algo].steps
        usual, shares = budget * len(roles) // len(market.roles), None
    steps = usual if steps is None else whole_number("steps", steps, 1, 10**12)
    cycles = max(min(_CYCLES, steps // 2048), steps // 1_000_000, 1)
    # Patience needs whole episodes, and analytic opponents are solved anew for each episode.
    is_short = gamma == 0.0 and _may_shorten(market) and len(roles) == len(market.roles)
    rounds = min(market.scenario.rounds, _MYOPIC_ROUNDS if is_short else limits.MAX_ROUNDS)
    seed = whole_number("seed", seed, 0, limits.MAX_SEED)
    return Plan(algo, steps, seed, float(gamma), roles, cycles, rounds, shares)
