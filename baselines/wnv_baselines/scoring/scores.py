"""From each episode's totals to figures with confidence intervals."""

import warnings
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict, dataclass, field, replace
from typing import Any, TypeAlias

import numpy as np

from wnv_baselines.scoring import wording
from wnv_baselines.scoring.regret import Scored
from wnv_baselines.scoring.tally import Totals
from wnv_baselines.scoring.wording import DELAY_PERCENTILES, REGRETS
from wnv_baselines.scoring.yardstick import least_turnover
from wnv_env import __version__
from wnv_env.numerics.arrays import Array

Interval: TypeAlias = list[float] | None
Ratios: TypeAlias = dict[str, tuple[Array, Array]]

HARDLY_TRADES = (
    "The market hardly trades here, even under the reference, so figures that are fractions of its turnover, "
    "as regrets are, mean nothing. Either the scenario leaves nothing worth buying, or the episodes are so "
    "few and short that they were idle by chance."
)
_IDLE_HALF = (
    "The market hardly trades in the second half of these episodes, even under the reference, so "
    "`settled_regret` means nothing. Score more or longer episodes."
)


class ScoreWarning(UserWarning):
    """A result's figures cannot be trusted. Its `notes` hold the same sentence."""


@dataclass(frozen=True)
class Evaluation:
    """A policy's scores. Regrets are fractions of the reference's turnover in the same episodes.

    Attributes:
        seed: The seed of the episodes, or None for those of `score_episodes`.
        informed: Whether any agent is played by a baseline that reads more than the agent knows.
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
        agents: The figures of `roles` for each agent, and the market's own, such as a slice's mean delay.
        scored: The agents over which the three regrets sum.
        notes: What a reader must know about these figures.
        sum_rate_bps: What all users receive together, as a mean over rounds. None if the market has no rates.
        delays: For each agent with a queue, the shares of its delivered bits that waited 0, 1, ... rounds.
        by_episode: Each figure of `ci95` for each episode. A fraction has one denominator for all, the mean
            over episodes, so that an array's mean is the figure itself.
        wnv_env: The version that measured all this.
    """

    market: str
    episodes: int
    rounds: int
    seed: int | None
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
    agents: dict[str, dict[str, Any]] = field(default_factory=dict)
    scored: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    sum_rate_bps: float | None = None
    delays: dict[str, list[float]] = field(default_factory=dict, repr=False)
    by_episode: dict[str, Array] = field(default_factory=dict, repr=False, compare=False)
    wnv_env: str = __version__

    def to_dict(self) -> dict[str, Any]:
        """Return the scores as plain data, fit for JSON, without `by_episode`."""
        scores = asdict(replace(self, by_episode={}))
        del scores["by_episode"]
        return scores

    def _repr_html_(self) -> str:
        return wording.evaluation_html(self.to_dict())


def warn_of(doubts: Iterable[str]) -> None:
    """Raise a warning for each reason not to trust a result."""
    for doubt in doubts:
        warnings.warn(doubt, ScoreWarning, stacklevel=3)


def _estimates(totals: Array, per: Array, nonnegative: bool) -> list[tuple[float, Interval]]:
    """Do what `estimate` does, for each column of `totals`."""
    from scipy.special import stdtrit  # SciPy is slow to import, and `solve` does not need it

    count = len(totals)
    ratios = totals.sum(axis=0) / per.sum(axis=0)
    if count < 2:
        return [(ratio, None) for ratio in ratios.tolist()]
    errors = np.std(totals - ratios * per, axis=0, ddof=1) / np.sqrt(count) / per.mean(axis=0)
    widths = stdtrit(count - 1, 0.975) * errors
    ends = ratios - widths, ratios + widths
    if nonnegative:
        factors = np.exp(np.minimum(widths / np.maximum(ratios, 1e-300), 30.0))
        ends = ratios / factors, ratios * factors
    return list(zip(ratios.tolist(), np.stack(ends, axis=1).tolist(), strict=True))


def estimate(totals: Array, per: Array | float = 1.0, nonnegative: bool = False) -> tuple[float, Interval]:
    """Return `Σ totals / Σ per` over independent samples, and its 95% interval by Student's t.

    With `nonnegative`, the interval is that of the ratio's logarithm, so it cannot reach below zero.
    """
    return _estimates(totals[:, None], np.broadcast_to(per, totals.shape)[:, None], nonnegative)[0]


def _with_intervals(ratios: Ratios) -> list[dict[str, Any]]:
    """Return the figures of each column, from numerators and denominators with a row for each episode."""
    found = {name: _estimates(*ratio, name in REGRETS) for name, ratio in ratios.items()}
    return [
        {name: own[column][0] for name, own in found.items()}
        | {"ci95": {name: own[column][1] for name, own in found.items()}}
        for column in range(len(found["regret"]))
    ]


def _own_ratios(totals: Totals, role: str, agents: Sequence[int]) -> Ratios:
    """Return the ratios of a role's agents, with a column for each."""
    own = {name: totals[f"{role}.{name}"][:, agents] for name in ("payoff", "reference_payoff")}
    own["payoff_gap"] = own["payoff"] - own["reference_payoff"]
    ratios = {}
    for name, key, half in zip(REGRETS, ("regret", "regret", "nash_conv"), ("", ".settled", ""), strict=True):
        floor = least_turnover(totals[f"reference_welfare{half}"])
        scale = np.maximum(totals[f"reference_turnover{half}"], floor)
        ratios[name] = totals[f"{role}.{key}{half}"][:, agents], scale[:, None]
    return ratios | {name: (values, totals["rounds"][:, None]) for name, values in own.items()}


def _add_service(figures: dict[str, Any], totals: Totals, role: str, agent: int) -> None:
    """Add the ratios of `Market.service`. One without a denominator, as a delay without traffic, is None."""
    for key in filter(lambda key: key.startswith(f"{role}.above."), totals):
        name = key.removeprefix(f"{role}.above.")
        above, below = totals[key][:, agent], totals[f"{role}.below.{name}"][:, agent]
        figures[name], figures["ci95"][name] = estimate(above, below) if below.sum() else (None, None)
        if np.count_nonzero(below) < 2:  # one episode shows no spread
            figures["ci95"][name] = None


def _add_delays(figures: dict[str, Any], bits: Array) -> list[float]:
    """Add the percentiles of an agent's delay, from its `bits` by episode and age. Return their distribution.

    An interval is Woodruff's: that of the share of bits within the percentile, read back as delays.
    """
    if not bits.sum():
        for name in DELAY_PERCENTILES:
            figures[name] = figures["ci95"][name] = None
        return []
    within = bits.cumsum(axis=1)
    shares = within.sum(axis=0) / bits.sum()

    def delay_at(share: float) -> float:
        return float(np.searchsorted(shares, min(max(share, 1e-9), 1.0 - 1e-9)))

    for name, share in DELAY_PERCENTILES.items():
        figures[name], figures["ci95"][name] = delay_at(share), None
        _, interval = estimate(within[:, int(figures[name])], within[:, -1])
        if interval and np.count_nonzero(within[:, -1]) > 1:
            reach = (interval[1] - interval[0]) / 2.0
            figures["ci95"][name] = [delay_at(share - reach), delay_at(share + reach)]
    return np.trim_zeros(bits.sum(axis=0) / bits.sum(), "b").tolist()


def score(
    market: str,
    totals: Totals,
    scored: Scored,
    seed: int | None,
    informed: bool,
    notes: Sequence[str],
    doubts: Sequence[str],
) -> Evaluation:
    """Return the evaluation of the `scored` agents. `doubts` are raised as warnings, and join the `notes`."""
    roles, agents, delays, summed = {}, {}, {}, []
    for role, indices in scored.items():
        ratios = _own_ratios(totals, role, list(indices))
        for index, figures in zip(indices, _with_intervals(ratios), strict=True):
            _add_service(figures, totals, role, index)
            if f"{role}.delays" in totals:
                delays[f"{role}_{index}"] = _add_delays(figures, totals[f"{role}.delays"][:, index])
            agents[f"{role}_{index}"] = figures
        pooled = {
            name: ((np.sum if name in REGRETS else np.mean)(above, axis=1, keepdims=True), below)
            for name, (above, below) in ratios.items()
        }
        roles[role] = _with_intervals(pooled)[0]
        summed.append(pooled)
    whole: Ratios = {
        name: (np.sum([own[name][0] for own in summed], axis=0), summed[0][name][1]) for name in REGRETS
    }
    column: Mapping[str, Array] = {name: values[:, None] for name, values in totals.items()}
    ideal, rounds = column["reference_welfare"], column["rounds"]
    whole |= {name: (column[name], rounds) for name in ("welfare", "revenue", "fairness", "utilisation")}
    if np.isfinite(column.get("sum_rate_bps", np.nan)).all():
        whole["sum_rate_bps"] = column["sum_rate_bps"], rounds
    whole["turnover"] = column["reference_turnover"], rounds
    whole["welfare_lost"] = ideal - column["welfare"], np.abs(ideal) + 1e-12
    if column["reference_turnover"].sum() <= least_turnover(ideal).sum():
        doubts = [HARDLY_TRADES]
    elif (
        totals["reference_turnover.settled"].sum()
        <= least_turnover(totals["reference_welfare.settled"]).sum()
    ):
        doubts = [*doubts, _IDLE_HALF]
    warn_of(doubts)
    return Evaluation(
        market,
        len(rounds),
        round(float(rounds.mean())),
        seed,
        informed,
        roles=roles,
        agents=agents,
        scored=list(agents),
        notes=list(dict.fromkeys([*doubts, *notes])),
        delays=delays,
        by_episode={name: above[:, 0] / below.mean() for name, (above, below) in whole.items()},
        **_with_intervals(whole)[0],
    )
