"""Figs. 6 to 15 of Kim et al."""

from collections.abc import Callable, Iterable
from typing import Any

from wnv_baselines.reproduce.figures.drawing import MEANS, Album, curves, under
from wnv_baselines.reproduce.judging import Reading
from wnv_baselines.reproduce.papers import auction
from wnv_baselines.reproduce.papers import auction_experiments as experiments
from wnv_baselines.reproduce.papers.auction_experiments import BIDDERS, CHANNELS, SIZES, Setup

_PRESET = auction.PAPER.preset
_SUPPLIES = [f"{channels} channels an InP" for channels in CHANNELS.values()]
_ADMITTED, _RATE, _WELFARE = "users admitted (%)", "sum rate (Mbit/s)", "welfare, the value won ($)"


def draw(album: Album) -> None:
    """Draw every figure."""
    for index, (what, label) in enumerate((("admission", _ADMITTED), ("sum rate", _RATE))):
        for number, title, names, measure, readings in (
            (6, "by bandwidth", CHANNELS, experiments.by_band, [auction.STRONG]),
            (
                9,
                "at 5 MHz",
                experiments.MATCHINGS.values(),
                experiments.by_matching,
                [auction.WEAK, auction.MODERATE],
            ),
        ):
            titles = ["no interference", *map(under, readings)]
            source = f"Fig. {number + index}"
            with album.figure(source, f"{what} {title} ({MEANS})", "users", label, titles, 3) as panels:
                for panel, setup in zip(panels, _setups(readings), strict=True):
                    curves(panel, SIZES, names, measure(setup)[index])
    _work(album)
    _prices(album)
    _welfare(album, "Fig. 13", _SUPPLIES, experiments.by_supply)
    _welfare(album, "Fig. 14", experiments.ALLOCATIONS.values(), experiments.by_allocation)
    title = f"users whose MVNO wins them no channel ({MEANS})"
    with album.figure("Fig. 15", title, "users", "unallocated users") as (panel,):
        curves(panel, SIZES, _SUPPLIES, experiments.unallocated(_PRESET, SIZES).swapaxes(0, 1))


def _setups(readings: list[Reading[Any]]) -> list[Setup]:
    return [_PRESET, *(reading.setup for reading in readings)]


def _work(album: Album) -> None:
    title, labels = f"Algorithm 1 in rounds of proposals ({MEANS})", ("time (ms)", "rounds", "proposals")
    with album.figure("Fig. 8", title, "users", "", [""] * 3, 3) as panels:
        for panel, label, work in zip(panels, labels, experiments.timed(_PRESET, SIZES), strict=True):
            curves(panel, SIZES, CHANNELS, work.swapaxes(0, 1))
            panel.set_ylabel(label)


def _prices(album: Album) -> None:
    sales, names = experiments.by_inps(_PRESET), [f"{size} users" for size in experiments.SIZES_PRICED]
    title, titles = f"the price with more InPs ({MEANS})", ("a channel's price", under(auction.TOTAL))
    with album.figure("Fig. 11", title, "InPs", "price of a channel ($)", titles) as (left, right):
        curves(left, experiments.INPS, names, sales.prices(_PRESET))
        curves(right, experiments.INPS, names, sales.payments)
        right.set_ylabel("sum of payments ($)")
    title, both = f"allocation and price ({MEANS})", ["three InPs", under(auction.ONE_INP)]
    with album.figure("Fig. 12", title, "MVNOs", "price of a channel ($)", both * 2) as panels:
        for column, setup in enumerate(_setups([auction.ONE_INP])):
            sales = experiments.by_supply(setup)
            curves(panels[column], BIDDERS, _SUPPLIES, sales.channels)
            curves(panels[2 + column], BIDDERS, _SUPPLIES, sales.prices(setup))
            panels[column].set_ylabel("channels sold")


def _welfare(
    album: Album, source: str, names: Iterable[str], measure: Callable[[Setup], experiments.Sales]
) -> None:
    readings = [auction.WEAK, auction.ONE_INP]
    titles = "three InPs, no interference", *map(under, readings)
    with album.figure(source, f"welfare ({MEANS})", "MVNOs", _WELFARE, titles, 3) as panels:
        for panel, setup in zip(panels, _setups(readings), strict=True):
            curves(panel, BIDDERS, names, measure(setup).welfare)
