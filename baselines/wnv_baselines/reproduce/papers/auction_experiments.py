"""The experiments of Kim et al.: matching on nine sites, and the first round's auctions."""

import math
from collections.abc import Sequence
from time import perf_counter
from typing import Any, NamedTuple

import numpy as np

from wnv_baselines.reproduce.drops import Played, experiment, play
from wnv_baselines.reproduce.papers.proposals import match_in_rounds
from wnv_env.numerics.arrays import Array

CHANNELS = {"1.4 MHz": 6, "3 MHz": 15, "5 MHz": 25, "10 MHz": 50}  # LTE's resource blocks
SIZES = (25, 50, 100, 150, 200, 250, 300)
MATCHINGS = {"deferred_acceptance": "deferred acceptance", "random": "random preferences", "greedy": "greedy"}
ALLOCATIONS = {"vcg": "VCG auction", "random": "random", "proportional": "proportional"}
INPS, SIZES_PRICED, BIDDERS = range(1, 10), (100, 200, 300), range(2, 10)
_TASK = "auction/paper"
_SITES_M = [[x * 5000.0 / 3.0, y * 5000.0 / 3.0] for x in (-1, 0, 1) for y in (-1, 0, 1)]
_CHANNEL_MHZ = 0.18
_TIMED_DROPS, _TIMINGS = 20, 3  # the best timing of a drop is the least disturbed by other programs
_COMPARED = 25  # channels in Figs. 9 and 10: the paper names no band, and with 50 everybody is admitted


class Setup(NamedTuple):
    """What the paper leaves open. Section II-A counts a fixed interference as noise, but gives no level."""

    interference_dbm_per_hz: float | None = None
    interference_follows_power: bool = False  # the level is then that at 25 channels
    inps: int = 3  # in Figs. 12 to 15
    price_is_total: bool = False

    def interference(self, channels: int) -> float | None:
        """Return the interference at InPs that spread their power over so many channels."""
        if self.interference_dbm_per_hz is None or not self.interference_follows_power:
            return self.interference_dbm_per_hz
        return self.interference_dbm_per_hz + 10.0 * math.log10(25 / channels)


def _play(drops: int, interference: float | None, **keys: Any) -> Played:
    levels: dict[str, Any] = {} if interference is None else {"interference_dbm_per_hz": interference}
    return play(_TASK, drops=drops, **levels, **keys)


def nine_sites(interference: float | None, channels: int, matching: str, users: int, drops: int) -> Played:
    """Play Fig. 5's network: nine MVNOs, each with all the channels of its own site on a 3 × 3 grid."""
    inps = [{"channels": channels, "position_m": site} for site in _SITES_M]
    operators = [{"quota": channels}] * len(inps)
    return _play(drops, interference, users=users, inps=inps, operators=operators, matching=matching)


@experiment
def _matched(interference: float | None, channels: int, matching: str, users: int) -> Array:
    played = nine_sites(interference, channels, matching, users, 100)
    admitted, site = played["owners"] >= 0, np.maximum(played["owners"], 0)[:, None]
    snr, need = (np.take_along_axis(played[key], site, axis=1)[:, 0] for key in ("snr", "user_needs"))
    rates_mbps = admitted * need * _CHANNEL_MHZ * np.log2(1.0 + snr)
    return np.array([100.0 * admitted.mean(axis=1), rates_mbps.sum(axis=1)])


def matched(setup: Setup, channels: int, matching: str) -> Array:
    """Return the per cent of users admitted and their sum rate in Mbit/s, each as `(sizes, drops)`."""
    return np.stack([_matched(setup.interference(channels), channels, matching, size) for size in SIZES], 1)


def by_band(setup: Setup) -> Array:
    """Return what `matched` does, each as `(bands, sizes, drops)`."""
    return np.stack([matched(setup, channels, "deferred_acceptance") for channels in CHANNELS.values()], 1)


def by_matching(setup: Setup) -> Array:
    """Return what `matched` does, each as `(matchings, sizes, drops)`."""
    return np.stack([matched(setup, _COMPARED, matching) for matching in MATCHINGS], axis=1)


@experiment
def _timed(levels: tuple[float | None, ...], sizes: tuple[int, ...]) -> Array:
    cells = [
        (nine_sites(level, channels, "deferred_acceptance", size, _TIMED_DROPS), channels)
        for size in sizes
        for level, channels in zip(levels, CHANNELS.values(), strict=True)
    ]
    work = np.empty((_TIMINGS, 3, len(cells), _TIMED_DROPS))
    # The cells take turns, so that a machine whose speed drifts slows them all alike.
    for timing, drop, cell in np.ndindex(_TIMINGS, _TIMED_DROPS, len(cells)):
        played, channels = cells[cell]
        start = perf_counter()
        found = match_in_rounds(played["snr"][drop], played["user_needs"][drop], channels)
        work[timing, :, cell, drop] = 1e3 * (perf_counter() - start), found.rounds, found.proposals
    return work.min(axis=0).reshape(3, len(sizes), len(CHANNELS), _TIMED_DROPS)


def timed(setup: Setup, sizes: Sequence[int]) -> Array:
    """Return Algorithm 1's milliseconds, rounds and proposals, each as `(sizes, bands, drops)`."""
    return _timed(tuple(map(setup.interference, CHANNELS.values())), tuple(sizes))


class Sales(NamedTuple):
    """What the first round's auctions came to, with drops along the last axis."""

    channels: Array
    payments: Array
    welfare: Array

    def prices(self, setup: Setup) -> Array:
        """Return the paper's "price". Where nothing sells, a channel's is the reserve of 3."""
        per_channel = np.where(self.channels > 0, self.payments / np.maximum(self.channels, 1.0), 3.0)
        return self.payments if setup.price_is_total else per_channel


@experiment
def _sold(level: float | None, inps: int, channels: int, users: int, bidders: int, allocation: str) -> Array:
    # MVNOs that stay out have a quota of 0, so that every number of bidders meets the same drops.
    operators: list[dict[str, int]] = [{}] * bidders + [{"quota": 0}] * (BIDDERS[-1] - bidders)
    sellers = [{"channels": channels}] * inps
    outcome = _play(
        500, level, users=users, inps=sellers, operators=operators, allocation=allocation
    ).measures
    return np.array([outcome.holdings.sum(axis=1) * inps * channels, outcome.revenue, outcome.welfare])


def _sales(table: list[list[Array]]) -> Sales:
    return Sales(*np.moveaxis(np.array(table), 2, 0))


def by_inps(setup: Setup) -> Sales:
    """Return sales as `(network sizes, InPs, drops)`."""
    level = setup.interference(50)
    return _sales([[_sold(level, count, 50, size, 9, "vcg") for count in INPS] for size in SIZES_PRICED])


def _by_bidders(setup: Setup, channels: int, allocation: str) -> list[Array]:
    return [_sold(setup.interference(channels), setup.inps, channels, 200, n, allocation) for n in BIDDERS]


def by_supply(setup: Setup) -> Sales:
    """Return sales as `(channels an InP, bidders, drops)`."""
    return _sales([_by_bidders(setup, channels, "vcg") for channels in CHANNELS.values()])


def by_allocation(setup: Setup) -> Sales:
    """Return sales as `(allocations, bidders, drops)`."""
    return _sales([_by_bidders(setup, 50, allocation) for allocation in ALLOCATIONS])


@experiment
def _left_out(interference: float | None, inps: int, channels: int, users: int) -> Array:
    figures = _play(100, interference, users=users, inps=[{"channels": channels}] * inps).figures.market
    return figures["admitted_users"] - figures["served_users"]


def unallocated(setup: Setup, sizes: Sequence[int]) -> Array:
    """Return how many matched users get no channel, as `(sizes, channels an InP, drops)`."""
    return np.array(
        [
            [_left_out(setup.interference(own), setup.inps, own, size) for own in CHANNELS.values()]
            for size in sizes
        ]
    )
