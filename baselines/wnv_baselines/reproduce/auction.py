"""Kim et al., "Distributed Radio Slice Allocation in Wireless Network Virtualization"."""

from typing import NamedTuple

import numpy as np

from wnv_baselines.reproduce.drops import Played, play
from wnv_baselines.reproduce.results import Results, curves, listed, rises
from wnv_env.arrays import Array

_CHANNELS = {"1.4 MHz": 6, "3 MHz": 15, "5 MHz": 25, "10 MHz": 50}  # LTE's resource blocks
_SIZES = [25, 50, 100, 150, 200, 250, 300]
_SITES_M = [[x * 5000.0 / 3.0, y * 5000.0 / 3.0] for x in (-1, 0, 1) for y in (-1, 0, 1)]
_BIDDERS = list(range(2, 10))
_CHANNEL_MHZ = 0.18
_NOISE = 0.03  # of a mean over drops: a trend is judged to within this
_ONE_CHANNEL = "With Table 2's free-space loss and no interference, nearly every user needs just one channel."


class _Matching(NamedTuple):
    """Means over drops, each for every network size."""

    admitted: Array  # percent
    rate_mbps: Array
    proposals: Array


def run(results: Results) -> None:
    """Reproduce Figs. 6 to 15."""
    by_band = {band: _match(channels, "deferred_acceptance") for band, channels in _CHANNELS.items()}
    _admission(results, by_band)
    _proposals(results, by_band)
    _matchings(results, by_band["5 MHz"])
    _more_inps(results)
    _more_bidders(results)
    _allocations(results)
    _unallocated(results)


def _nine_sites(channels: int, matching: str, users: int) -> Played:
    """Play Fig. 5's network: nine MVNOs, each with all the channels of its own site on a 3 × 3 grid."""
    inps = [{"channels": channels, "position_m": site} for site in _SITES_M]
    operators = [{"quota": channels}] * len(inps)
    return play("auction/paper", drops=100, users=users, inps=inps, operators=operators, matching=matching)


def _match(channels: int, matching: str) -> _Matching:
    means = []
    for size in _SIZES:
        played = _nine_sites(channels, matching, size)
        admitted, site = played["owners"] >= 0, np.maximum(played["owners"], 0)[:, None]
        snr, need = (np.take_along_axis(played[key], site, axis=1)[:, 0] for key in ("snr", "user_needs"))
        rates = admitted * need * _CHANNEL_MHZ * np.log2(1.0 + snr)
        # Under deferred acceptance a user has asked every MVNO that it likes at least as well as its own.
        asked = np.where(admitted, (played["snr"] >= snr[:, None]).sum(axis=1), len(_SITES_M))
        means.append((100.0 * admitted.mean(), rates.sum(axis=1).mean(), asked.sum(axis=1).mean()))
    return _Matching(*np.array(means).T)


def _admission(results: Results, by_band: dict[str, _Matching]) -> None:
    admitted = {band: own.admitted for band, own in by_band.items()}
    rates = {band: own.rate_mbps for band, own in by_band.items()}
    with results.figure("Fig. 6", "admitted users", "users", "admitted (%)") as (panel,):
        curves(panel, _SIZES, admitted)
    with results.figure("Fig. 7", "sum rate", "users", "sum rate (Mbit/s)") as (panel,):
        curves(panel, _SIZES, rates)
    most_admitted, top_rates = ([curve[-1] for curve in own.values()] for own in (admitted, rates))
    results.claim(
        "Fig. 6",
        "More bandwidth admits more users",
        f"of 300 users, {listed(most_admitted, '.0f')}% at 1.4, 3, 5 and 10 MHz",
        rises(most_admitted),
    )
    narrow, wide = (admitted[band][_SIZES.index(100)] for band in ("1.4 MHz", "5 MHz"))
    results.claim(
        "Fig. 6",
        "Of 100 users, about 20% are admitted at 1.4 MHz and 90% at 5 MHz",
        f"{narrow:.0f}% and {wide:.0f}% (tolerance 5 points)",
        abs(narrow - 20.0) <= 5.0 and abs(wide - 90.0) <= 5.0,
        _ONE_CHANNEL,
    )
    growth = rates["1.4 MHz"][-1] / rates["1.4 MHz"][_SIZES.index(150)] - 1.0
    results.claim(
        "Fig. 7",
        "The sum rate rises with bandwidth, and saturates once the channels are used up",
        f"{listed(top_rates, '.0f')} Mbit/s for 300 users; at 1.4 MHz, {growth:.0%} more than for 150 "
        "(tolerance 10%)",
        rises(top_rates) and abs(growth) < 0.1,
    )


def _proposals(results: Results, by_band: dict[str, _Matching]) -> None:
    """Count proposals, to which the paper puts its running time down, because time depends on the machine."""
    proposals = {band: own.proposals for band, own in by_band.items()}
    with results.figure("Fig. 8", "work of the matching", "users", "proposals") as (panel,):
        curves(panel, _SIZES, proposals)
    most = [curve[-1] for curve in proposals.values()]
    results.claim(
        "Fig. 8",
        "The matching takes longer with more bandwidth, as users send more proposals",
        f"300 users send {listed(most, '.0f')} proposals at 1.4, 3, 5 and 10 MHz",
        rises(most),
        "A user proposes again only when refused, and more channels mean fewer refusals.",
    )


def _matchings(results: Results, proposed: _Matching) -> None:
    """Compare matchings at 5 MHz. The paper names no band, and in a wider one everybody is admitted."""
    random, greedy = (_match(_CHANNELS["5 MHz"], name) for name in ("random", "greedy"))
    named = {"deferred acceptance": proposed, "random preferences": random, "greedy": greedy}
    with results.figure("Fig. 9", "admitted users at 5 MHz", "users", "admitted (%)") as (panel,):
        curves(panel, _SIZES, {name: own.admitted for name, own in named.items()})
    with results.figure("Fig. 10", "sum rate at 5 MHz", "users", "sum rate (Mbit/s)") as (panel,):
        curves(panel, _SIZES, {name: own.rate_mbps for name, own in named.items()})
    at = _SIZES.index(250)
    ours, theirs = proposed.admitted[at], random.admitted[at]
    results.claim(
        "Figs. 9, 10",
        "Deferred acceptance admits more users than random preferences, at a higher sum rate",
        f"of 250 users, {ours:.1f}% against {theirs:.1f}%, at {proposed.rate_mbps[at]:.0f} against "
        f"{random.rate_mbps[at]:.0f} Mbit/s",
        ours > theirs
        and (proposed.admitted >= random.admitted).all()
        and (proposed.rate_mbps > random.rate_mbps).all(),
    )
    results.claim(
        "Fig. 9",
        "Beyond 200 users it admits about 90%, and random preferences 80%",
        f"of 250 users, {ours:.0f}% and {theirs:.0f}% (tolerance 5 points)",
        abs(ours - 90.0) <= 5.0 and abs(theirs - 80.0) <= 5.0,
        "Even at a random site most users need one channel, so random preferences waste few.",
    )
    more, slower = (
        (greedy.admitted - proposed.admitted).max(),
        (1.0 - greedy.rate_mbps / proposed.rate_mbps).max(),
    )
    results.claim(
        "Figs. 9, 10",
        "Greedy matching admits more users at some sizes, but at a lower sum rate",
        f"at most {more:.1f} points more, and a rate at most {slower:.1%} lower (each must exceed 1)",
        more > 1.0 and slower > 0.01,
        "Users need one channel at their best sites, so ranking by need changes nothing.",
    )


def _channel_price(played: Played) -> float:
    sold, revenue = played["sales"].sum(axis=(0, 1))
    return float(revenue / sold)


def _more_inps(results: Results) -> None:
    counts, sizes = list(range(1, 10)), (100, 200, 300)
    runs = [[play("auction/paper", users=size, inps=[{}] * count) for count in counts] for size in sizes]
    payments = np.array([[played.revenue() for played in row] for row in runs])
    prices = np.array([[_channel_price(played) for played in row] for row in runs])
    names = [f"{size} users" for size in sizes]
    with results.figure("Fig. 11", "prices with more InPs", "InPs", "total payments", 2) as (left, right):
        curves(left, counts, dict(zip(names, payments, strict=True)))
        curves(right, counts, dict(zip(names, prices, strict=True)))
        right.set_ylabel("price per channel")
    results.claim(
        "Fig. 11",
        "The price rises with more InPs and more users (read as total payments)",
        f"from 1 to 9 InPs, {listed(payments[:, 0], '.0f')} become {listed(payments[:, -1], '.0f')} "
        "for 100, 200 and 300 users (dips under 5% allowed)",
        rises(payments, 0.05) and rises(payments.T, 0.05),
    )
    results.claim(
        "Fig. 11",
        "More InPs sharpen competition among MVNOs (read as the price per channel)",
        f"from 1 to 9 InPs, {listed(prices[:, 0], '.2f')} become {listed(prices[:, -1], '.2f')}",
        rises(prices, 0.05),
        "More InPs mean more supply, so the price falls to the reserve. Payments rise because more is sold.",
    )


def _more_bidders(results: Results) -> None:
    runs = {
        f"{channels} channels an InP": [
            play("auction/paper", operators=[{}] * count, inps=[{"channels": channels}] * 3)
            for count in _BIDDERS
        ]
        for channels in _CHANNELS.values()
    }
    prices = {name: [_channel_price(played) for played in row] for name, row in runs.items()}
    sold = {
        name: [played["sales"][:, :, 0].sum(axis=1).mean() for played in row] for name, row in runs.items()
    }
    welfare = {name: [played.welfare() for played in row] for name, row in runs.items()}
    with results.figure("Fig. 12", "allocation and price", "MVNOs", "channels sold", 2) as (left, right):
        curves(left, _BIDDERS, sold)
        curves(right, _BIDDERS, prices)
        right.set_ylabel("price per channel")
    with results.figure("Fig. 13", "welfare", "MVNOs", "value won") as (panel,):
        curves(panel, _BIDDERS, welfare)
    for source, what, named in (("Fig. 12", "The price", prices), ("Fig. 13", "Welfare", welfare)):
        table = np.array(list(named.values()))
        results.claim(
            source,
            f"{what} rises with more bidders",
            f"from 2 to 9 MVNOs, {listed(table[:, 0], '.3g')} become {listed(table[:, -1], '.3g')} "
            "for 6, 15, 25 and 50 channels (dips under 3% allowed)",
            rises(table, _NOISE),
        )


def _allocations(results: Results) -> None:
    welfare = {
        name: np.array(
            [play("auction/paper", operators=[{}] * count, allocation=name).welfare() for count in _BIDDERS]
        )
        for name in ("vcg", "random", "proportional")
    }
    with results.figure("Fig. 14", "welfare by allocation", "MVNOs", "value won") as (panel,):
        curves(panel, _BIDDERS, welfare)
    vcg, *others = table = np.array(list(welfare.values()))
    results.claim(
        "Fig. 14",
        "Welfare grows under each allocation, and the auction beats random and proportional",
        f"with 9 MVNOs: {listed(table[:, -1], '.0f')} for vcg, random and proportional "
        "(dips under 3% allowed)",
        rises(table, _NOISE) and all((vcg >= other - 1e-9).all() and vcg[-1] > other[-1] for other in others),
    )


def _unallocated(results: Results) -> None:
    def left_out(size: int, channels: int) -> float:
        reports = play("auction/paper", drops=30, users=size, inps=[{"channels": channels}] * 3).reports()
        return float(np.mean([report["admitted_users"] - report["served_users"] for report in reports]))

    named = {
        f"{channels} channels an InP": [left_out(size, channels) for size in _SIZES]
        for channels in _CHANNELS.values()
    }
    with results.figure("Fig. 15", "users whose MVNO wins them no channel", "users", "unallocated") as (
        panel,
    ):
        curves(panel, _SIZES, named)
    most = np.array([curve[-1] for curve in named.values()])
    results.claim(
        "Fig. 15",
        "More channels leave fewer users unallocated",
        f"in a network of 300, {listed(most, '.0f')} matched users for 6, 15, 25 and 50 channels",
        rises(-most),
    )
