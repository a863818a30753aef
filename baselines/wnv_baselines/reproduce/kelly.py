"""Tun et al., "Wireless Network Slicing: Generalized Kelly Mechanism Based Resource Allocation"."""

from typing import Any, cast

import numpy as np

from wnv_baselines.reproduce.drops import Played, play, settling_rounds
from wnv_baselines.reproduce.results import Results, bars, curves, listed, near, rises
from wnv_env.arrays import Array
from wnv_env.markets.kelly.market import KellyMarket

_USERS = (10, 5, 4, 3)
_MVNOS = [f"MVNO {index + 1}" for index in range(len(_USERS))]
_MECHANISMS = ("optimal", "gkm", "kelly", "equal")
_BANDWIDTHS_MHZ = (4.5455, 2.273, 1.812, 1.364)
_POWERS_DBM = np.array([19.625, 9.717, 7.83, 5.827])
_SETTLED = 1e-3  # of the band, or of the power
_FLAT_UTILITY = "With rates in bit/s a user's utility is about 15, and doubling its band adds only ln 2."


def run(results: Results) -> None:
    """Reproduce Figs. 3 to 13."""
    _bandwidth(results)
    values = _valuations(results, "Fig. 4", "kelly/paper")
    _gains(results, values)
    _convergence(results, "Fig. 5", "kelly/paper", 5)
    _network_size(results)
    _outage(results)
    _power(results)
    _valuations(results, "Fig. 12", "kelly/power")
    _convergence(results, "Fig. 13", "kelly/power", 8)


def _of_operators(reports: list[dict[str, Any]], key: str) -> Array:
    return np.array([[operator[key] for operator in report["operators"]] for report in reports])


def _draw_users(
    results: Results, source: str, reports: list[dict[str, Any]], key: str, label: str, unit: float
) -> list[Array]:
    """Draw what each user gets, and return it for each MVNO with the shape `(drops, users)`."""
    amounts = [
        np.array([[user[key] / unit for user in report["operators"][index]["users"]] for report in reports])
        for index in range(len(_USERS))
    ]
    with results.figure(source, "what each user gets, over drops", "user", label, 4) as panels:
        for panel, name, own in zip(panels, _MVNOS, amounts, strict=True):
            panel.boxplot(own, showfliers=False)
            panel.set(title=name, ylim=(0.0, 1.2 * panel.get_ylim()[1]))
    return amounts


def _bandwidth(results: Results) -> None:
    reports = play("kelly/paper", "gkm").reports()
    mhz = _of_operators(reports, "bandwidth_hz").mean(axis=0) / 1e6
    with results.figure("Fig. 3", "bandwidth under GKM", "", "bandwidth (MHz)") as (panel,):
        bars(panel, _MVNOS, {"ours": mhz, "paper": _BANDWIDTHS_MHZ}, ".3f")
    results.claim(
        "Fig. 3",
        "MVNOs of 10, 5, 4 and 3 users get 4.5455, 2.273, 1.812 and 1.364 MHz",
        f"{listed(mhz, '.3f')} MHz (tolerance 0.5%)",
        near(mhz, _BANDWIDTHS_MHZ, 0.005),
    )
    medians = np.median(_draw_users(results, "Fig. 6", reports, "bandwidth_hz", "bandwidth (MHz)", 1e6)[0], 0)
    results.claim(
        "Fig. 6",
        "MVNO 1's users get different bandwidths, with medians from 0.43 to 0.49 MHz",
        f"medians from {medians.min():.4f} to {medians.max():.4f} MHz (tolerance 2%)",
        near([medians.min(), medians.max()], [0.43, 0.49], 0.02),
        "In bit/s the channel term of (23) is of the order of a hertz, so an MVNO splits its band evenly.",
    )


def _values(played: Played) -> Array:
    """Return the MVNOs' valuations of their shares, as `(rounds, drops, MVNOs)`."""
    market = cast(KellyMarket, played.market)
    return np.stack([market.appraise(state, state["shares"])[0] for state in played.rounds])


def _valuations(results: Results, source: str, task: str) -> dict[str, Array]:
    values = {name: _values(play(task, name))[-1] for name in _MECHANISMS}
    with results.figure(source, "valuation by mechanism, over drops", "", "valuation", 4) as panels:
        for index, panel in enumerate(panels):
            panel.boxplot([own[:, index] for own in values.values()], showfliers=False)
            panel.set_xticks(np.arange(len(values)) + 1, list(values))
            panel.set_title(_MVNOS[index])
    optimal, gkm, kelly, equal = welfare = [own.sum(axis=1).mean() for own in values.values()]
    results.claim(
        source,
        "GKM's welfare is near the optimum, above Kelly's and equal sharing's",
        f"optimal, gkm, kelly, equal: {listed(welfare, '.2f')} (tolerance 0.001%)",
        near(gkm, optimal, 1e-5) and rises([equal, kelly, gkm], 1e-5),
    )
    return values


def _gains(results: Results, values: dict[str, Array]) -> None:
    means = {name: own.mean(axis=0) for name, own in values.items()}
    for other, name, claimed in (("equal", "equal sharing", 0.13), ("kelly", "Kelly", 0.09)):
        total, best = means["gkm"].sum() / means[other].sum() - 1.0, (means["gkm"] / means[other]).max() - 1.0
        results.claim(
            "Section I",
            f"GKM gains up to {claimed:.0%} over {name}",
            f"{total:.2%} in welfare, {best:.1%} for the MVNO that gains most (tolerance: a quarter)",
            near(total, claimed, 0.25) or near(best, claimed, 0.25),
            _FLAT_UTILITY,
        )
    changes = means["gkm"] / means["equal"] - 1.0
    results.claim(
        "Fig. 4",
        "Every MVNO's valuation is higher under GKM than under equal sharing",
        f"GKM changes them by {listed(changes, '+.1%')}",
        (changes > 0.0).all(),
        "The three small MVNOs get less than a quarter of the band, and valuation rises with bandwidth.",
    )


def _convergence(results: Results, source: str, task: str, claimed: int) -> None:
    played, optimum = play(task, "gkm_iterative", rounds=20), play(task, "optimal")["shares"]
    errors = np.abs(played.history("shares") - optimum).max(axis=(2, 3))
    rounds, shown = settling_rounds(errors, _SETTLED), np.arange(1, 13)
    with results.figure(source, "convergence of Algorithm 1", "round", "valuation", 2) as (left, right):
        values = _values(played)[: len(shown)].mean(axis=1)
        curves(left, shown, dict(zip(_MVNOS, values.T, strict=True)))
        own = errors[: len(shown)]
        curves(right, shown, {"median drop": np.median(own, axis=1), "worst drop": own.max(axis=1)})
        right.axhline(_SETTLED, color="grey", linewidth=1, label="0.1%")
        right.set(ylabel="distance from the optimal shares", yscale="log")
    results.claim(
        source,
        f"Algorithm 1 converges within {claimed} iterations",
        f"shares stay within 0.1% of the optimum from round {np.median(rounds):.0f} in the median drop, "
        f"{rounds.max():.0f} in the worst",
        np.median(rounds) <= claimed,
    )


def _draw_sizes(
    results: Results, source: str, label: str, sizes: list[int], cells: list[list[int]]
) -> dict[str, Array]:
    """Draw the welfare in cells with these users per MVNO. Return each mechanism's gap to the optimum."""
    operators = [[{"users": users} for users in cell] for cell in cells]
    welfare = {
        name: np.array([play("kelly/paper", name, operators=own).welfare() for own in operators])
        for name in _MECHANISMS
    }
    gaps = {name: 1.0 - own / welfare["optimal"] for name, own in welfare.items()}
    with results.figure(source, f"welfare against {label}", label, "sum of valuations", 2) as (left, right):
        curves(left, sizes, welfare)
        curves(right, sizes, {name: 100.0 * gap for name, gap in gaps.items()})
        right.set_ylabel("gap to the optimum (%)")
    return gaps


def _network_size(results: Results) -> None:
    cells = [[times * users for users in _USERS] for times in range(1, 6)]
    gap = np.abs(_draw_sizes(results, "Fig. 7", "users", [sum(cell) for cell in cells], cells)["gkm"]).max()
    results.claim(
        "Fig. 7",
        "GKM reaches the optimum in a large network",
        f"its gap is at most {gap:.4%} from 22 to 110 users (tolerance 0.001%)",
        gap < 1e-5,
    )
    cells = [list(_USERS) * times for times in range(1, 6)]
    gaps = _draw_sizes(results, "Fig. 8", "MVNOs", [len(cell) for cell in cells], cells)
    results.claim(
        "Fig. 8",
        "The gap to the optimum closes with more MVNOs",
        f"from 4 to 20 MVNOs Kelly's falls from {gaps['kelly'][0]:.4%} to {gaps['kelly'][-1]:.4%}; "
        f"GKM's is at most {np.abs(gaps['gkm']).max():.4%}",
        rises(-gaps["kelly"]) and abs(gaps["gkm"][-1]) < 1e-5,
    )


def _outage(results: Results) -> None:
    thresholds = [0.01, 0.05, 0.1, 0.2, 0.3, 0.4, 0.5]
    reports = [play("kelly/outage", "gkm", 50, outage_probability=value).reports() for value in thresholds]
    planned, delivered = (
        np.array([_of_operators(own, key).mean(axis=0) for own in reports]).T / 1e6
        for key in ("rate_bps", "delivered_rate_bps")
    )
    with results.figure("Fig. 9", "rate under outage", "outage probability", "rate (Mbit/s)", 2) as panels:
        for panel, name, rates in zip(panels, ("planned", "delivered"), (planned, delivered), strict=True):
            curves(panel, thresholds, dict(zip(_MVNOS, rates, strict=True)))
            panel.set_title(name)
    results.claim(
        "Fig. 9",
        "Every MVNO's rate rises with the outage threshold",
        f"planned rates add up to {planned[:, 0].sum():.0f} Mbit/s at 0.01 and {planned[:, -1].sum():.0f} at "
        f"0.5; delivered rates peak at {thresholds[delivered.sum(axis=0).argmax()]}",
        rises(planned),
    )


def _power(results: Results) -> None:
    played = play("kelly/power", "gkm")
    reports = played.reports()
    watts = _of_operators(reports, "power_w").mean(axis=0)
    shares, claimed = watts / watts.sum(), _POWERS_DBM / _POWERS_DBM.sum()
    with results.figure("Fig. 10", "power under GKM", "", "share of the power") as (panel,):
        bars(panel, _MVNOS, {"ours": shares, "paper, as parts of 43": claimed}, ".3f")
    results.claim(
        "Fig. 10",
        f"Power is split as bandwidth is: in parts of 43, {listed(claimed, '.3f')}",
        f"{listed(shares, '.3f')} (tolerance 3%)",
        near(shares, claimed, 0.03),
    )
    dbm = 10.0 * np.log10(watts) + 30.0
    results.claim(
        "Fig. 10",
        "The MVNOs get 19.625, 9.717, 7.83 and 5.827 dBm",
        f"{listed(dbm, '.1f')} dBm (tolerance 1 dB)",
        np.abs(dbm - _POWERS_DBM).max() <= 1.0,
        "The paper's figures add up to 43 in dBm, which is 0.11 W of the cell's 20 W. We split watts.",
    )
    first = _draw_users(results, "Fig. 11", reports, "power_w", "power (W)", 1.0)[0]
    snr = played["snr"][:, 0, : _USERS[0]]
    weakest, strongest = np.take_along_axis(first, snr.argsort(axis=1), axis=1).mean(axis=0)[[0, -1]]
    results.claim(
        "Fig. 11",
        "A user's power depends on its channel",
        f"MVNO 1's weakest user gets {weakest:.2f} W and its strongest {strongest:.2f} W "
        "(must differ by 10%)",
        not near(weakest, strongest, 0.1),
    )
