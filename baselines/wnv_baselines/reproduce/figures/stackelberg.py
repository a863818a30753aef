"""Figs. 3 and 4 of Ho et al., and the cost of their rounding."""

import numpy as np

from wnv_baselines.reproduce.figures.drawing import MEANS, Album, curves, errors, under
from wnv_baselines.reproduce.papers import stackelberg
from wnv_baselines.reproduce.papers.stackelberg import BOTH, CONTRACTS, OMEGA, SUBCHANNELS

_PRESET = stackelberg.PAPER.preset
_SHOWN = np.arange(1, 16)


def draw(album: Album) -> None:
    """Draw every figure."""
    _convergence(album)
    _revenue(album)
    draw_rounding(album)


def draw_rounding(album: Album) -> None:
    """Draw what (27) costs, which the paper does not show."""
    losses = np.stack([stackelberg.rounding(_PRESET, count) for count in SUBCHANNELS], axis=1)
    with album.figure(
        "Eq. 27", f"the cost of rounding down ({MEANS})", "subchannels", "share of users, or of revenue (%)"
    ) as (panel,):
        curves(panel, SUBCHANNELS, ("users left with nothing", "revenue lost"), 100.0 * losses)
        panel.set_ylim(0.0, 100.0)


def _convergence(album: Album) -> None:
    setups, buyers = (_PRESET, CONTRACTS.setup), ("requests least", "in between", "requests most")
    titles = "no contracts", under(CONTRACTS), "the median drop, and 95% of drops"
    title, price = f"convergence of Algorithm 1 (prices are {MEANS})", "price of a subchannel (nat/s/Hz)"
    with album.figure("Fig. 3", title, "iteration", price, titles, 3) as (*panels, last):
        for panel, setup in zip(panels, setups, strict=True):
            curves(panel, _SHOWN, buyers, stackelberg.convergence(setup)[0][:, : len(_SHOWN)])
        distances = [stackelberg.price_errors(setup)[: len(_SHOWN)] for setup in setups]
        errors(last, _SHOWN, ("no contracts", "contracts"), distances, stackelberg.SETTLED)
        last.set_ylabel("distance from the exact prices (%)")


def _revenue(album: Album) -> None:
    powers = [f"{watts} W" for watts in stackelberg.POWERS_W]
    rows = {"": _PRESET, ", with ω0": OMEGA.setup, ", with ω0 and contracts": BOTH.setup}
    titles = [f"{count} subchannels{words}" for words in rows for count in SUBCHANNELS]
    title = f'revenue ({MEANS}). "With ω0": {OMEGA.words}'
    with album.figure("Fig. 4", title, "", "", titles, 4) as panels:
        for index, setup in enumerate(rows.values()):
            row, unit = panels[4 * index : 4 * index + 4], "Mnat/s" if setup.keeps_omega else "nat/s/Hz"
            for panel, own in zip(row, stackelberg.revenue(setup), strict=True):
                curves(panel, stackelberg.CAPS, powers, own)
                panel.set(xlabel=f"price cap ({unit})", ylabel=f"revenue ({unit})")
