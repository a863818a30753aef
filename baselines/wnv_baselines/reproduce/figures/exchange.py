"""Figs. 4 to 10 and Table 4 of Zhang et al."""

import numpy as np

from wnv_baselines.reproduce.figures.drawing import MEANS, Album, bars, curves, under
from wnv_baselines.reproduce.papers import exchange
from wnv_baselines.reproduce.papers.exchange import GOOD_STEP, LARGE_STEP, QUIET, SMALL_STEP

_PRESET = exchange.PAPER.preset
_NOISE = _PRESET.noise_dbm_per_hz
_PARTIES = ["InP", "MVNO 1", "MVNO 2", "MVNO 3"]
_PRICE, _UTILITY = "price of a subcarrier (utility)", "utility, Σ ln(bit/s)"
_SHOWN = np.arange(1, 41)


def draw(album: Album) -> None:
    """Draw every figure."""
    _supply_and_demand(album, "Fig. 4", (1, 2))
    _supply_and_demand(album, "Fig. 5", (3, 4))
    steps = SMALL_STEP, GOOD_STEP, LARGE_STEP
    _convergence(album, "Fig. 6", 1, steps)
    _convergence(album, "Fig. 7", 4, (*steps, exchange.LARGER_STEP.setup.large_step_in_case_4))
    titles = [f"Case {case}" for case in exchange.CASES]
    with album.figure("Table 4", "whole subcarriers", "", "subcarriers", titles) as panels:
        for panel, (case, row) in zip(panels, exchange.TABLE_4.items(), strict=True):
            bars(panel, _PARTIES[: len(row)], exchange.whole_subcarriers(_PRESET, case), row, ".3g")
            panel.set_ylim(0, 28)
    _on_the_way(album)
    _rounding(album)


def _supply_and_demand(album: Album, source: str, cases: tuple[int, int]) -> None:
    title, titles = f"supply and demand ({MEANS})", ("Table 3's noise as a density", under(QUIET))
    names = [f"{side}, Case {case}" for case in cases for side in ("supply", "demand")]
    with album.figure(source, title, _PRICE, "subcarriers", titles) as panels:
        for panel, noise in zip(panels, (_NOISE, QUIET.setup.noise_dbm_per_hz), strict=True):
            both = np.concatenate([exchange.supply_and_demand(noise, case) for case in cases])
            curves(panel, exchange.PRICES, names, both)
            cleared = [exchange.equilibrium(noise, case) for case in cases]
            points = [(exchange.prices(own).mean(), exchange.orders(own).mean()) for own in cleared]
            panel.plot(*np.transpose(points), "o", color="black", label="equilibrium")


def _convergence(album: Album, source: str, case: int, steps: tuple[float, ...]) -> None:
    prices = [exchange.prices(exchange.groping(_NOISE, case, step))[: len(_SHOWN)] for step in steps]
    with album.figure(source, f"Algorithm 1 in Case {case} ({MEANS})", "iteration", _PRICE) as (panel,):
        curves(panel, _SHOWN, [f"step {step}" for step in steps], prices)


def _on_the_way(album: Album) -> None:
    runs, titles = [exchange.groping(_NOISE, case, SMALL_STEP) for case in (1, 4)], ("Case 1", "Case 4")
    with album.figure(
        "Fig. 8", f"supply meets demand ({MEANS})", "iteration", "subcarriers", titles
    ) as panels:
        for panel, played in zip(panels, runs, strict=True):
            curves(panel, _SHOWN, ("supply", "demand"), exchange.orders(played)[:, : len(_SHOWN)])
    with album.figure("Fig. 9", f"benefits ({MEANS})", "iteration", "benefit (utility)", titles) as panels:
        for panel, played in zip(panels, runs, strict=True):
            benefits = exchange.benefits(played)[:, : len(_SHOWN)]
            curves(panel, _SHOWN, _PARTIES[: len(benefits)], benefits)


def _rounding(album: Album) -> None:
    before, after = exchange.rounded_utilities(_NOISE)
    parties = "InP, 5 users", "MVNO, 6 users"
    titles = *parties, "what Algorithms 2 and 3 add"
    with album.figure(
        "Fig. 10", f"whole subcarriers ({MEANS})", "subcarriers", _UTILITY, titles, 3
    ) as panels:
        for index in range(2):
            names = "Algorithms 2 and 3", "rounded down"
            curves(panels[index], exchange.SIZES, names, (after[index], before[index]))
        curves(panels[2], exchange.SIZES, parties, after - before)
