"""Figs. 2 to 4 of Hu et al. Their users are identical, so the curves are exact and have no intervals."""

from typing import TYPE_CHECKING

import numpy as np

from wnv_baselines.reproduce.figures.drawing import Album, curves
from wnv_baselines.reproduce.papers import trilevel
from wnv_baselines.reproduce.papers.trilevel import INP_WEIGHTS, Setup

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_TOP_WATT_PRICE = 1.378e4  # the top of the InP's actions


def draw(album: Album) -> None:
    """Draw every figure."""
    paper = trilevel.PAPER.preset
    title, x = (
        "the InP's payoff at λ = 0.5 (white where it is below 0)",
        "price of a subchannel (utility)",
    )
    titles = "μ = 0.3, as in the paper", "μ = 0.6, as in our preset"
    with album.figure("Fig. 2", title, x, "price of a watt (utility)", titles) as (left, right):
        _surface(left, paper, (1e-4, 1e-3))
        _surface(right, paper._replace(inp_weight=0.6), (10.0, 10.0))
    (revenue, utility), x = trilevel.by_weights(), "the InP's weight on revenue, μ"
    names = [f"λ = {weight}" for weight in trilevel.MVNO_WEIGHTS]
    with album.figure("Fig. 3", "the InP's revenue (exact)", x, "revenue (utility, thousands)") as (panel,):
        curves(panel, INP_WEIGHTS, names, revenue / 1e3)
    with album.figure("Fig. 4", "the users' mean utility (exact)", x, "utility (at most 200)") as (panel,):
        curves(panel, INP_WEIGHTS, names, utility)


def _surface(panel: "Axes", setup: Setup, lowest: tuple[float, float]) -> None:
    grid = np.meshgrid(np.geomspace(lowest[0], 3e3, 90), np.geomspace(lowest[1], _TOP_WATT_PRICE, 90))
    payoffs, best = trilevel.inp_payoffs(setup, np.stack(grid, axis=2)) / 1e3, trilevel.optimum(setup)
    shown = panel.contourf(*grid, payoffs, np.arange(0.0, payoffs.max() + 10.0, 10.0))
    panel.figure.colorbar(shown, ax=panel, label="payoff (utility, thousands)", format="%.0f")
    panel.plot(
        *trilevel.ends(setup).T, ".", color="red", label="where each member's descent ends", clip_on=False
    )
    prices = best["subchannel_price"], best["watt_price"]
    panel.plot(*prices, "o", color="black", fillstyle="none", label="backward induction", clip_on=False)
    panel.set(xscale="log", yscale="log")
