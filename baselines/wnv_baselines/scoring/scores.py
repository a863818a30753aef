"""From each episode's totals to figures with confidence intervals."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass
from typing import Any, TypeAlias

import numpy as np

from wnv_env import Market
from wnv_env.arrays import Array

Interval: TypeAlias = list[float] | None


@dataclass(frozen=True)
class Evaluation:
    """A policy's scores. Regrets are fractions of the reference's turnover in the same episodes.

    Attributes:
        informed: Whether any role reads more than its agents know.
        regret: What agents could have gained by deviating, with refusals to trade counted too.
        settled_regret: `regret` over the second half of each episode.
        nash_conv: What agents could have gained by deviating alone.
        welfare: The gross worth of what is delivered in a round.
        welfare_lost: The shortfall from the reference's welfare, as a fraction of it.
        revenue: What InPs are paid in a round.
        turnover: The reference's turnover in a round.
        fairness: Jain's index of the parties' holdings.
        utilisation: The share of the supply that is in use.
        roles: For each role, its part of the three regrets, one agent's mean `payoff` in a round, the
            `reference_payoff`, their difference `payoff_gap`, and their own `ci95`.
        ci95: Each figure's 95% interval over episodes, or None after a single episode.
    """

    market: str
    episodes: int
    rounds: int
    seed: int
    informed: bool
    regret: float
    settled_regret: float
    nash_conv: float
    welfare: float
    welfare_lost: float
    revenue: float
    turnover: float
    fairness: float
    utilisation: float
    roles: dict[str, dict[str, Any]]
    ci95: dict[str, Interval]

    def to_dict(self) -> dict[str, Any]:
        """Return the scores as plain data, fit for JSON."""
        return asdict(self)


def jain_fairness(holdings: Array) -> Array:
    """Return Jain's index of each row: 1 when all hold the same, nothing included."""
    squares = (holdings**2).sum(axis=1) * holdings.shape[1]
    return np.where(squares > 0.0, holdings.sum(axis=1) ** 2 / np.maximum(squares, 1e-300), 1.0)


def estimate(totals: Array, per: Array | float = 1.0) -> tuple[float, Interval]:
    """Return `Σ totals / Σ per` over independent samples, and its 95% interval by Student's t."""
    from scipy.special import stdtrit  # SciPy is slow to import, and `solve` does not need it

    scale = np.broadcast_to(per, totals.shape)
    ratio = float(totals.sum() / scale.sum())
    if len(totals) < 2:
        return ratio, None
    error = np.std(totals - ratio * scale, ddof=1) / np.sqrt(len(totals)) / scale.mean()
    half_width = float(stdtrit(len(totals) - 1, 0.975) * error)
    return ratio, [ratio - half_width, ratio + half_width]


def _with_intervals(ratios: Mapping[str, tuple[Array, Array | float]]) -> dict[str, Any]:
    estimates = {name: estimate(*ratio) for name, ratio in ratios.items()}
    intervals = {name: interval for name, (_, interval) in estimates.items()}
    return {name: value for name, (value, _) in estimates.items()} | {"ci95": intervals}


def score(
    market: Market, totals: Mapping[str, Array], reference: Mapping[str, Array], seed: int, informed: bool
) -> Evaluation:
    """Return the evaluation of a policy with these totals for each episode, beside the reference's."""
    rounds = market.scenario.rounds

    def regrets(roles: list[str]) -> dict[str, tuple[Array, Array | float]]:
        ratios: dict[str, tuple[Array, Array | float]] = {}
        for name, key, half in [
            ("regret", "regret", ""),
            ("settled_regret", "regret", ".settled"),
            ("nash_conv", "nash_conv", ""),
        ]:
            # Where the reference hardly trades, a floor keeps rounding errors from counting as regret.
            floor = 1e-6 * np.abs(reference[f"welfare{half}"]) + 1e-12
            gains = np.sum([totals[f"{role}.{key}{half}"] for role in roles], axis=0)
            ratios[name] = gains, np.maximum(reference[f"turnover{half}"], floor)
        return ratios

    roles = {}
    for role in market.roles:
        own, ideal = totals[f"{role}.payoff"], reference[f"{role}.payoff"]
        payoffs = {
            "payoff": (own, rounds),
            "reference_payoff": (ideal, rounds),
            "payoff_gap": (own - ideal, rounds),
        }
        roles[role] = _with_intervals({**regrets([role]), **payoffs})
    ratios = regrets(list(market.roles))
    ratios |= {name: (totals[name], rounds) for name in ("welfare", "revenue", "fairness", "utilisation")}
    ratios["turnover"] = reference["turnover"], rounds
    ratios["welfare_lost"] = reference["welfare"] - totals["welfare"], np.abs(reference["welfare"]) + 1e-12
    episodes = len(totals["welfare"])
    return Evaluation(market.name, episodes, rounds, seed, informed, roles=roles, **_with_intervals(ratios))
