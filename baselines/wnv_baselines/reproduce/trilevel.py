"""Hu et al., "Tri-level Stackelberg Game for Resource Allocation in Radio Access Network Slicing"."""

from typing import Any, NamedTuple

import numpy as np

from wnv_baselines.policies import make_policy
from wnv_baselines.reproduce.drops import SEED
from wnv_baselines.reproduce.results import Results, curves, listed, near, rises
from wnv_baselines.scoring.solving import solve
from wnv_env import batch_env
from wnv_env.arrays import Array

_TASK = "trilevel/paper"
_MVNO_WEIGHTS = (0.2, 0.4, 0.6, 0.8)
_INP_WEIGHTS = np.linspace(0.0, 1.0, 21)
_SUBCHANNEL_PRICES = np.geomspace(0.1, 3e3, 120)
_WATT_PRICES = np.geomspace(1.0, 1.378e4, 240)  # up to the top of the InP's actions


class _Surface(NamedTuple):
    """The InP's payoff on the grid of prices, and its part of two baselines' solutions."""

    payoffs: Array  # (watt prices, subchannel prices)
    exact: dict[str, Any]
    evolved: dict[str, Any]


def run(results: Results) -> None:
    """Reproduce Figs. 2 to 4."""
    surfaces = {weight: _surface(weight) for weight in (0.3, 0.6)}
    _draw_surfaces(results, surfaces)
    for weight, surface in surfaces.items():
        _judge_surface(results, weight, surface)
    _weights(results)


def _surface(inp_weight: float) -> _Surface:
    keys: dict[str, Any] = {"inp.revenue_weight": inp_weight}
    grid = np.stack(np.meshgrid(_SUBCHANNEL_PRICES, _WATT_PRICES), axis=2)
    batch = batch_env(_TASK, grid[:, :, 0].size, **keys)
    followers = make_policy("stackelberg", batch)
    batch.reset(SEED)
    observations = batch.step({"inp": batch.market.roles["inp"].to_actions(grid.reshape(-1, 1, 2))})[0]
    payoffs = batch.step(followers(observations))[1]["inp"].reshape(grid.shape[:2])
    return _Surface(payoffs, *(solve(_TASK, name, **keys)["inp"] for name in ("stackelberg", "nested_de")))


def _draw_surfaces(results: Results, surfaces: dict[float, _Surface]) -> None:
    title = "the InP's payoff at λ = 0.5, against the MVNOs' best answers"
    with results.figure("Fig. 2", title, "price of a subchannel", "price of a watt", 2) as panels:
        for panel, (weight, surface) in zip(panels, surfaces.items(), strict=True):
            levels = np.linspace(0.0, 1.001 * surface.payoffs.max() / 1e3, 21)
            shown = panel.contourf(_SUBCHANNEL_PRICES, _WATT_PRICES, surface.payoffs / 1e3, levels)
            panel.figure.colorbar(shown, ax=panel, label="thousands (white: fined below 0)", format="%.0f")
            panel.plot(*_ridge(surface), ".", color="red", markersize=3, label="within 0.1% of the best")
            for name, marker, found in (
                ("stackelberg", "o", surface.exact),
                ("nested_de", "x", surface.evolved),
            ):
                prices = found["subchannel_price"], found["watt_price"]
                if prices[0] >= _SUBCHANNEL_PRICES[0] and prices[1] >= _WATT_PRICES[0]:
                    panel.plot(*prices, marker, color="black", fillstyle="none", label=name)
            panel.set(xscale="log", yscale="log", title=f"μ = {weight}")
            panel.legend(fontsize=8, loc="lower right")


def _ridge(surface: _Surface) -> tuple[Array, Array]:
    """Return the subchannel prices that can be nearly optimal, and the best watt price for each."""
    near_best = surface.payoffs.max(axis=0) >= 0.999 * surface.exact["payoff"]
    return _SUBCHANNEL_PRICES[near_best], _WATT_PRICES[surface.payoffs.argmax(axis=0)][near_best]


def _judge_surface(results: Results, weight: float, surface: _Surface) -> None:
    exact, evolved, gridded = surface.exact["payoff"], surface.evolved["payoff"], surface.payoffs.max()
    results.claim(
        "Fig. 2",
        f"Nested evolution with local descent finds the InP's best payoff (μ = {weight})",
        f"{evolved:,.0f}, against {exact:,.0f} by backward induction and {gridded:,.0f} on the figure's grid "
        "(tolerance 0.1%)",
        evolved >= 0.999 * max(exact, gridded),
    )
    subchannel, watt = _ridge(surface)
    ends = [f"({subchannel[at]:.3g}, {watt[at]:.3g})" for at in (0, -1)] if len(watt) else []
    results.claim(
        "Fig. 2",
        f"The best prices form a curve on which one falls as the other rises (μ = {weight})",
        f"near-best prices of a subchannel and a watt run from {' to '.join(ends)}; the best are "
        f"({surface.exact['subchannel_price']:.3g}, {surface.exact['watt_price']:.3g})",
        len(watt) > 1 and rises(-watt),
        "For μ ≤ λ/(1 + λ) the InP gives resources away while capacity lasts, and the paper's point is one.",
    )


def _weights(results: Results) -> None:
    solutions = [
        [solve(_TASK, "stackelberg", **_keys(mvno, inp)) for inp in _INP_WEIGHTS] for mvno in _MVNO_WEIGHTS
    ]
    revenue, utility = (
        np.array([[solution[key] for solution in row] for row in solutions])
        for key in ("revenue", "mean_user_utility")
    )
    names, x = [f"λ = {weight}" for weight in _MVNO_WEIGHTS], "the InP's weight on revenue, μ"
    with results.figure("Fig. 3", "the InP's revenue", x, "revenue (thousands)") as (panel,):
        curves(panel, _INP_WEIGHTS, dict(zip(names, revenue / 1e3, strict=True)))
    with results.figure("Fig. 4", "the users' mean utility", x, "utility") as (panel,):
        curves(panel, _INP_WEIGHTS, dict(zip(names, utility, strict=True)))
    results.claim(
        "Figs. 3, 4",
        "The more the InP weighs revenue, the higher its revenue and the lower users' utility",
        f"from μ = 0 to 1 at λ = 0.4, revenue goes from {revenue[1, 0]:,.0f} to {revenue[1, -1]:,.0f} and "
        f"utility from {utility[1, 0]:.0f} to {utility[1, -1]:.0f} (every λ is checked, to 0.1%)",
        rises(revenue, 1e-3) and rises(-utility, 1e-3),
    )
    results.claim(
        "Fig. 3",
        "The more the MVNOs weigh revenue, the lower the InP's revenue",
        f"true at {_falls(revenue).sum()} of {len(_INP_WEIGHTS)} values of μ (ties within 0.1% allowed)",
        _falls(revenue).all() and rises(-revenue[:, -1]),
    )
    results.claim(
        "Fig. 4",
        "The more the MVNOs weigh revenue, the lower users' utility",
        f"true at {_falls(utility).sum()} of {len(_INP_WEIGHTS)} values of μ (ties within 0.1% allowed); "
        f"at μ = 0.4 it is {listed(utility[:, 8], '.0f')}",
        _falls(utility).all() and rises(-utility[:, -1]),
        "All curves cross at μ = 0.5, where the InP's best rate does not depend on λ. Below that, it cuts "
        "its price by more than greedier MVNOs add, until the price is zero.",
    )
    results.claim(
        "Fig. 3",
        "At μ = 1, revenue is 604, 251, 142 and 91.8 thousand (from its model; the axis ends at 600)",
        f"{listed(revenue[:, -1] / 1e3, '.1f')} thousand for λ = 0.2, 0.4, 0.6 and 0.8 (tolerance 1%)",
        near(revenue[:, -1], [6.04e5, 2.51e5, 1.42e5, 9.18e4], 0.01),
    )
    results.claim(
        "Fig. 4",
        "At μ = 1, mean utility is 111, 96, 82 and 72 (from its model)",
        f"{listed(utility[:, -1], '.1f')} (tolerance 1%)",
        near(utility[:, -1], [111.0, 96.0, 82.0, 72.0], 0.01),
    )


def _falls(table: Array) -> Array:
    """Return for each μ whether no step up in λ raises the value by 0.1% of the table's largest."""
    return (np.diff(table, axis=0) < 1e-3 * table.max()).all(axis=0)


def _keys(mvno_weight: float, inp_weight: float) -> dict[str, Any]:
    return {"operators.revenue_weight": mvno_weight, "inp.revenue_weight": inp_weight}
