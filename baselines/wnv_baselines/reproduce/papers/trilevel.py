"""Hu et al., "Tri-level Stackelberg Game for Resource Allocation in Radio Access Network Slicing"."""

from typing import Any, NamedTuple, cast

import numpy as np

from wnv_baselines.markets.trilevel.baselines import TrilevelBaselines
from wnv_baselines.policies import make_policy
from wnv_baselines.registry import baselines_of
from wnv_baselines.reproduce.drops import SEED, experiment
from wnv_baselines.reproduce.judging import Finding, Paper
from wnv_baselines.reproduce.samples import listed, never_falls, rises
from wnv_baselines.scoring.solving import solve
from wnv_env import batch_env
from wnv_env.numerics.arrays import Array

MVNO_WEIGHTS = (0.2, 0.4, 0.6, 0.8)
INP_WEIGHTS = np.linspace(0.0, 1.0, 21)
_TASK = "trilevel/paper"
_OPTIMAL = 1e-3


class Setup(NamedTuple):
    """The setting of Fig. 2, from its caption and Table I."""

    inp_weight: float = 0.3
    members: int = 50

    def keys(self) -> dict[str, Any]:
        """Return scenario keys. Two identical MVNOs answer alike, so one with all users halves the work."""
        return {"inp.revenue_weight": self.inp_weight, "operators": [{"users": 2000, "gain_db": -132.24}]}


PAPER = Paper("trilevel", Setup())


def inp_payoffs(setup: Setup, prices: Array) -> Array:
    """Return the InP's payoff against the MVNOs' best answers, for prices of shape `(..., 2)`."""
    batch = batch_env(_TASK, prices.size // 2, **setup.keys())
    followers = make_policy("stackelberg", batch)
    batch.reset(SEED)
    observations = batch.step({"inp": batch.market.roles["inp"].to_actions(prices.reshape(-1, 1, 2))})[0]
    return batch.step(followers(observations))[1]["inp"].reshape(prices.shape[:-1])


@experiment
def optimum(setup: Setup) -> dict[str, float]:
    """Return the InP's prices and payoff by backward induction."""
    return solve(_TASK, "stackelberg", **setup.keys())["inp"]


@experiment
def ends(setup: Setup) -> Array:
    """Return the prices at which the descent from each member of the evolution ends."""
    batch = batch_env(_TASK, 1, de_population=setup.members, **setup.keys())
    batch.reset(SEED)
    return cast(TrilevelBaselines, baselines_of(batch.market)).evolved_members(batch.state)[1]


@experiment
def by_weights() -> Array:
    """Return the InP's revenue and the users' mean utility, each as `(λ, μ, 1)`."""
    weights: list[list[dict[str, Any]]] = [
        [{"operators.revenue_weight": mvno, "inp.revenue_weight": float(inp)} for inp in INP_WEIGHTS]
        for mvno in MVNO_WEIGHTS
    ]
    table = [[solve(_TASK, "stackelberg", **keys) for keys in row] for row in weights]
    return np.array(
        [[[[own[key]] for own in row] for row in table] for key in ("revenue", "mean_user_utility")]
    )


@PAPER.claim("Fig. 2", "Nested evolution with local descent finds the InP's best payoff")
def finds_the_optimum(setup: Setup) -> Finding:
    """Choose among the ends by the MVNOs' exact answers, which the paper's Newton steps would give.

    Our evolution's own answers are inexact, and near a price of zero that hides an overload.
    """
    payoffs, best = inp_payoffs(setup, ends(setup)), optimum(setup)["payoff"]
    gaps = np.abs(1.0 - payoffs / best)
    return Finding(
        f"the best end earns {payoffs.max():,.0f}, against {best:,.0f} by backward induction (0.1% allowed); "
        f"{(gaps <= _OPTIMAL).sum()} of {len(gaps)} ends are as near",
        True,
        gaps[payoffs.argmax()],
        _OPTIMAL,
    )


@PAPER.claim(
    "Fig. 2",
    "The descents end on a curve, on which one price is about inversely proportional to the other",
    "For μ ≤ λ/(1 + λ) the InP gives resources away while capacity lasts, and the figure's λ = 0.5, μ = 0.3 "
    "is such a point.",
)
def ends_on_a_curve(setup: Setup) -> Finding:
    """Ask only that the prices spread, and that one falls as the other rises."""
    subchannel, watt = ends(setup).T
    spreads = min(subchannel.max() / subchannel.min(), watt.max() / watt.min()) > 1.1
    correlation = np.corrcoef(np.log(ends(setup).T))[0, 1] if spreads else 0.0
    return Finding(
        f"they end at {subchannel.min():.2g} to {subchannel.max():.2g} a subchannel and {watt.min():.2g} to "
        f"{watt.max():.2g} a watt; the logarithms have a correlation of {correlation:+.1f} "
        "(under −0.8 is a curve)",
        correlation < -0.8,
    )


@PAPER.claim("Fig. 3", "The more the InP weighs revenue, the higher its revenue")
def _revenue_by_inp(setup: Setup) -> Finding:
    revenue = by_weights()[0]
    first, last = (listed(revenue[:, at] / 1e3, ".0f") for at in (0, -1))
    return Finding(f"from μ = 0 to 1, {first} thousand become {last} for λ = 0.2 to 0.8", rises(revenue))


@PAPER.claim("Fig. 4", "The more the InP weighs revenue, the lower the users' utility")
def _utility_by_inp(setup: Setup) -> Finding:
    utility = by_weights()[1]
    first, last = (listed(utility[:, at], ".0f") for at in (0, -1))
    return Finding(f"from μ = 0 to 1, {first} become {last} for λ = 0.2 to 0.8", rises(-utility))


def _falls_with_lambda(table: Array) -> Finding:
    by_inp = -table.swapaxes(0, 1)
    holding = sum(map(never_falls, by_inp))
    return Finding(
        f"true or tied at {holding} of {len(by_inp)} values of μ; "
        f"at μ = 0.4 it is {listed(table[:, 8], '.0f')} for λ = 0.2 to 0.8",
        holding == len(by_inp) and rises(by_inp[-1]),
    )


@PAPER.claim("Fig. 3", "The more the MVNOs weigh revenue, the lower the InP's revenue")
def _revenue_by_mvnos(setup: Setup) -> Finding:
    return _falls_with_lambda(by_weights()[0])


@PAPER.claim(
    "Fig. 4",
    "The more the MVNOs weigh revenue, the lower the users' utility",
    "All curves cross at μ = 0.5, where the InP's best rate does not depend on λ. Below that, it cuts its "
    "price by more than greedier MVNOs add, until the price is zero.",
)
def _utility_by_mvnos(setup: Setup) -> Finding:
    return _falls_with_lambda(by_weights()[1])
