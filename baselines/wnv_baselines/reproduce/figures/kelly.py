"""Figs. 3 to 13 of Tun et al."""

import numpy as np

from wnv_baselines.reproduce.figures.drawing import MEANS, Album, bars, boxes, curves, errors, under
from wnv_baselines.reproduce.papers import kelly
from wnv_baselines.reproduce.papers.kelly import BANDWIDTH, MECHANISMS, POWER

_MVNOS = [f"MVNO {index + 1}" for index in range(len(kelly.USERS))]
_UNIT_BPS = kelly.PAPER.preset.rate_unit_bps
_VALUATION = "valuation, Σ ln(1 + bit/s)"
_BOXES = "quartiles, and 95% of drops"


def draw(album: Album) -> None:
    """Draw every figure."""
    mhz = kelly.outcome(BANDWIDTH, "gkm", _UNIT_BPS).of_operators("bandwidth_hz") / 1e6
    with album.figure("Fig. 3", "bandwidth under GKM", "", "bandwidth (MHz)") as (panel,):
        bars(panel, _MVNOS, mhz, kelly.BANDWIDTHS_MHZ, ".3f")
    _valuations(album, "Fig. 4", BANDWIDTH)
    _convergence(album, "Fig. 5", BANDWIDTH)
    _users_bandwidths(album)
    _network_size(album, "Fig. 7", "users", kelly.MORE_USERS, [sum(cell) for cell in kelly.MORE_USERS])
    _network_size(album, "Fig. 8", "MVNOs", kelly.MORE_MVNOS, [len(cell) for cell in kelly.MORE_MVNOS])
    title, names = f"rate under outage ({MEANS})", ("planned, as in (28)", "delivered")
    with album.figure("Fig. 9", title, "outage probability", "rate (Mbit/s)", names) as panels:
        for panel, rates in zip(panels, kelly.outage_rates_mbps(_UNIT_BPS), strict=True):
            curves(panel, kelly.OUTAGES, _MVNOS, rates)
    _power(album)
    _valuations(album, "Fig. 12", POWER)
    _convergence(album, "Fig. 13", POWER)


def _valuations(album: Album, source: str, task: str) -> None:
    values = np.stack(list(kelly.valuations(task, _UNIT_BPS).values()), axis=1)
    with album.figure(source, f"valuations ({_BOXES})", "mechanism", _VALUATION, _MVNOS) as panels:
        for panel, own in zip(panels, values, strict=True):
            boxes(panel, own, MECHANISMS.values())
        if task == BANDWIDTH:
            panels[0].plot(
                range(1, 5), list(kelly.MEDIANS.values()), "x", color="C0", label="the paper's median"
            )


def _convergence(album: Album, source: str, task: str) -> None:
    values, *distances = (own[..., :13, :] for own in kelly.convergence(task, _UNIT_BPS))
    title, names = "Algorithm 1 from random shares", (MEANS, "the median drop, and 95% of drops")
    with album.figure(source, title, "iteration", _VALUATION, names) as (left, right):
        curves(left, range(13), _MVNOS, values)
        errors(right, range(13), ("valuations", "shares of the whole"), distances, kelly.SETTLED)
        right.set_ylabel("distance from the equilibrium (%)")


def _users_bandwidths(album: Album) -> None:
    few = kelly.FEW_DROPS.setup
    names = [*_MVNOS, *(f"{name}, {under(kelly.FEW_DROPS)}" for name in _MVNOS)]
    with album.figure(
        "Fig. 6", f"each user's bandwidth ({_BOXES})", "user", "bandwidth (MHz)", names, 4
    ) as panels:
        for index, panel in enumerate(panels):
            setup = few if index >= len(_MVNOS) else kelly.PAPER.preset
            hertz = kelly.outcome(BANDWIDTH, "gkm", setup.rate_unit_bps).of_users(index % 4, "bandwidth_hz")
            boxes(panel, hertz[:, : setup.drops_per_median] / 1e6)
            panel.set_ylim(0.0, 0.7)


def _network_size(
    album: Album, source: str, label: str, cells: list[tuple[int, ...]], sizes: list[int]
) -> None:
    welfare = np.array([kelly.welfare(name, _UNIT_BPS, cells) for name in MECHANISMS])
    with album.figure(source, f"welfare ({MEANS})", label, "welfare, Σ ln(1 + bit/s)", ("", "")) as (
        left,
        right,
    ):
        curves(left, sizes, MECHANISMS.values(), welfare)
        curves(right, sizes, MECHANISMS.values(), 100.0 * (1.0 - welfare / welfare[0]))
        right.set_ylabel("gap to the optimum (%)")


def _power(album: Album) -> None:
    played = kelly.outcome(POWER, "gkm", _UNIT_BPS)
    watts, names = played.of_operators("power_w"), ("as printed", under(kelly.PARTS))
    with album.figure("Fig. 10", "power under GKM", "", "power (dBm)", names) as (left, right):
        bars(left, _MVNOS, 10.0 * np.log10(watts) + 30.0, kelly.POWERS_DBM, ".1f")
        bars(right, _MVNOS, 43.0 * watts / watts.sum(axis=0), kelly.POWERS_DBM, ".1f")
        right.set_ylabel("power (parts of 43)")
    title, x = f"each user's power ({_BOXES})", "user, from the weakest channel"
    with album.figure("Fig. 11", title, x, "power (W)", _MVNOS) as panels:
        for index, panel in enumerate(panels):
            boxes(panel, kelly.users_watts(_UNIT_BPS, index))
            panel.set_ylim(bottom=0.0)
