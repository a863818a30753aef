"""Tun et al., "Wireless Network Slicing: Generalized Kelly Mechanism Based Resource Allocation"."""

from typing import NamedTuple

import numpy as np

from wnv_baselines.policies import make_policy
from wnv_baselines.reproduce.drops import DROPS, SEED, Played, experiment, play, play_out
from wnv_baselines.reproduce.judging import Finding, Paper, Reading
from wnv_baselines.reproduce.samples import (
    counted,
    exceeds,
    is_usual,
    listed,
    means,
    rises,
    settling_rounds,
    spanned,
)
from wnv_env import batch_env
from wnv_env.numerics.arrays import Array

BANDWIDTH, POWER = "kelly/paper", "kelly/power"
USERS = (10, 5, 4, 3)
MECHANISMS = {"optimal": "optimal", "gkm": "GKM", "kelly": "Kelly", "equal": "equal"}
BANDWIDTHS_MHZ = np.array([4.5455, 2.273, 1.812, 1.364])
MEDIANS = {"optimal": 120, "gkm": 119, "kelly": 117, "equal": 106}  # of MVNO 1's valuation
POWERS_DBM = np.array([19.625, 9.717, 7.83, 5.827])
MORE_USERS = [tuple(times * users for users in USERS) for times in range(1, 6)]
MORE_MVNOS = [USERS * times for times in range(1, 6)]
OUTAGES = (0.01, 0.05, 0.1, 0.2, 0.3, 0.4, 0.5)
SETTLED = 1e-3
_ITERATIONS = 20
_OPTIMAL = 1e-5  # of the welfare; the plain Kelly mechanism is sixty times as far off
_FLAT_UTILITY = "With rates in bit/s a user's utility is about 15, and doubling its band adds only ln 2."


class Setup(NamedTuple):
    """What the paper leaves open."""

    rate_unit_bps: float = 1.0
    drops_per_median: int = DROPS
    power_is_parts_of_43: bool = False


PAPER = Paper("kelly", Setup())
MEGABITS = Reading("rates are in Mbit/s", Setup(1e6))
FEW_DROPS = Reading("rates are in Mbit/s and a median is over five drops", Setup(1e6, 5))
PARTS = Reading("the figures in dBm are parts of 43", Setup(power_is_parts_of_43=True))


@experiment
def outcome(task: str, mechanism: str, unit_bps: float, users: tuple[int, ...] = USERS) -> Played:
    """Clear the market under one mechanism."""
    return play(task, mechanism, rate_unit_bps=unit_bps, operators=[{"users": count} for count in users])


@experiment
def iterated(task: str, unit_bps: float, users: tuple[int, ...] = USERS) -> Played:
    """Run Algorithm 1 from random bids, and so from random shares. Round 0 is that start."""
    operators = [{"users": count} for count in users]
    batch = batch_env(task, DROPS, rounds=_ITERATIONS + 1, rate_unit_bps=unit_bps, operators=operators)
    algorithm, rng = make_policy("gkm_iterative", batch), np.random.default_rng([SEED, 1])

    def policy(observations: dict[str, Array]) -> dict[str, Array]:
        actions = algorithm(observations)
        if batch.round == 0 and "mvno" in batch.movers:
            return {"mvno": batch.market.roles["mvno"].to_actions(rng.random(actions["mvno"].shape))}
        return actions

    return play_out(batch, policy)


def valuations(task: str, unit_bps: float) -> dict[str, Array]:
    """Return each mechanism's valuations, as `(MVNOs, drops)`."""
    return {name: outcome(task, name, unit_bps).of_operators("valuation") for name in MECHANISMS}


@experiment
def convergence(task: str, unit_bps: float) -> tuple[Array, Array, Array]:
    """Return Algorithm 1's valuations as `(MVNOs, rounds, drops)`, and their and the shares' worst error."""
    played, equilibrium = iterated(task, unit_bps), outcome(task, "gkm", unit_bps)
    values = np.stack([own.of_operators("valuation") for own in played.each_round()], axis=1)
    errors = np.abs(values / equilibrium.of_operators("valuation")[:, None] - 1.0).max(axis=0)
    return values, errors, np.abs(played.history("shares") - equilibrium["shares"]).max(axis=(2, 3))


def welfare(mechanism: str, unit_bps: float, cells: list[tuple[int, ...]]) -> Array:
    """Return the welfare in cells with these users per MVNO, as `(cells, drops)`. GKM runs Algorithm 1."""
    runs = (
        iterated(BANDWIDTH, unit_bps, cell)
        if mechanism == "gkm"
        else outcome(BANDWIDTH, mechanism, unit_bps, cell)
        for cell in cells
    )
    return np.array([played.measures.welfare for played in runs])


@experiment
def outage_rates_mbps(unit_bps: float) -> Array:
    """Return the planned and the delivered rates, each as `(MVNOs, thresholds, drops)`."""
    runs = [play("kelly/outage", "gkm", outage_probability=at, rate_unit_bps=unit_bps) for at in OUTAGES]
    keys = "rate_bps", "delivered_rate_bps"
    return np.array([[played.of_operators(key) / 1e6 for played in runs] for key in keys]).swapaxes(1, 2)


def users_watts(unit_bps: float, mvno: int) -> Array:
    """Return the power of an MVNO's users as `(users, drops)`, from the weakest channel to the strongest."""
    played = outcome(POWER, "gkm", unit_bps)
    by_snr = played["snr"][:, 0, played.market.network.owner == mvno].argsort(axis=1).T
    return np.take_along_axis(played.of_users(mvno, "power_w"), by_snr, axis=0)


def _gain(setup: Setup, other: str, claimed: float) -> Finding:
    values = valuations(BANDWIDTH, setup.rate_unit_bps)
    gains = values["gkm"] / values[other] - 1.0
    best, total = gains[gains.mean(axis=1).argmax()], values["gkm"].sum() / values[other].sum() - 1.0
    return Finding(
        f"{best.mean():.1%} for the MVNO that gains most ({spanned(best, '.1%')}), {total:.2%} in welfare",
        is_usual(claimed, 0.01, best),
    )


@PAPER.claim("Section I", "GKM gains up to 13% over equal sharing", _FLAT_UTILITY, MEGABITS)
def _gain_over_equal(setup: Setup) -> Finding:
    return _gain(setup, "equal", 0.13)


@PAPER.claim("Section I", "GKM gains up to 9% over Kelly", _FLAT_UTILITY, MEGABITS)
def _gain_over_kelly(setup: Setup) -> Finding:
    return _gain(setup, "kelly", 0.09)


@PAPER.claim("Fig. 3", "MVNOs of 10, 5, 4 and 3 users get 4.5455, 2.273, 1.812 and 1.364 MHz")
def _bandwidths(setup: Setup) -> Finding:
    mhz = outcome(BANDWIDTH, "gkm", setup.rate_unit_bps).of_operators("bandwidth_hz") / 1e6
    error = np.median(np.abs(mhz.T / BANDWIDTHS_MHZ - 1.0).max(axis=1))
    words = f"{means(mhz, '.3f')} MHz; the median drop is up to {error:.1%} off (1% allowed)"
    return Finding(words, True, error, 0.01)


@PAPER.claim(
    "Fig. 4",
    "MVNO 1's median valuation is 120 at the optimum, 119 under GKM, 117 under Kelly and 106 under equal "
    "sharing",
    "The level depends on path-loss constants that are not given. But with any channels and any unit, ten "
    "users gain at most 10 ln(4.545 / 2.5) = 6.0 from the paper's own bandwidths (8.6 with log2), "
    "and not 13.",
    MEGABITS,
)
def _medians(setup: Setup) -> Finding:
    first = np.array([own[0] for own in valuations(BANDWIDTH, setup.rate_unit_bps).values()])
    return Finding(listed(np.median(first, axis=1), ".1f"), is_usual(list(MEDIANS.values()), 1.0, first))


@PAPER.claim(
    "Figs. 4, 12",
    "Every MVNO's valuation is higher under GKM than under Kelly and under equal sharing",
    "Each mechanism shares out the whole band, so what one MVNO gains in bandwidth the others lose.",
)
def _everyone_gains(setup: Setup) -> Finding:
    words, holds = [], True
    for task in (BANDWIDTH, POWER):
        values = valuations(task, setup.rate_unit_bps)
        kelly, equal = (means(values["gkm"] / values[other] - 1.0, "+.1%") for other in ("kelly", "equal"))
        words.append(f"{kelly} against Kelly and {equal} against equal sharing")
        holds &= exceeds(values["gkm"], values["kelly"]) and exceeds(values["gkm"], values["equal"])
    return Finding("; with power on sale too, ".join(words), holds)


def _ranking(task: str, setup: Setup) -> Finding:
    sums = np.array([own.sum(axis=0) for own in valuations(task, setup.rate_unit_bps).values()])
    return Finding(
        f"{means(sums, '.2f')} at the optimum and under GKM, Kelly and equal sharing (0.001% is near)",
        exceeds(sums[1], sums[2:]),
        abs(sums[1].sum() / sums[0].sum() - 1.0),
        _OPTIMAL,
    )


@PAPER.claim("Fig. 4", "GKM's sum of valuations is near the optimum, and above Kelly's and equal sharing's")
def _ranking_with_bandwidth(setup: Setup) -> Finding:
    return _ranking(BANDWIDTH, setup)


def _converges(task: str, setup: Setup, most: int) -> Finding:
    errors = convergence(task, setup.rate_unit_bps)[1:]
    values, shares = (settling_rounds(own[1:], SETTLED) for own in errors)
    return Finding(
        f"iterations until they stay within 0.1%: {counted(values)}; for the shares, {counted(shares)}",
        np.median(values) <= most,
    )


@PAPER.claim("Fig. 5", "From a random allocation, valuations converge in 5 iterations")
def _converges_with_bandwidth(setup: Setup) -> Finding:
    return _converges(BANDWIDTH, setup, 5)


@PAPER.claim(
    "Fig. 6",
    "MVNO 1's users get different bandwidths, with medians from 0.43 to 0.49 MHz",
    "In bit/s an MVNO splits its band evenly to within hertz. And users are dropped alike, so over many "
    "drops their medians are equal in any unit.",
    FEW_DROPS,
)
def _users_bandwidths(setup: Setup) -> Finding:
    mhz = outcome(BANDWIDTH, "gkm", setup.rate_unit_bps).of_users(0, "bandwidth_hz") / 1e6
    medians = np.median(mhz.reshape(len(mhz), -1, setup.drops_per_median), axis=2)
    ends = np.array([medians.min(axis=0), medians.max(axis=0)])
    low, high = np.median(ends, axis=1)
    return Finding(f"medians from {low:.3f} to {high:.3f} MHz", is_usual([0.43, 0.49], 0.01, ends))


def _reaches_the_optimum(setup: Setup, cells: list[tuple[int, ...]], largest: str) -> Finding:
    best, gkm, kelly = (welfare(name, setup.rate_unit_bps, cells[-1:]).sum() for name in list(MECHANISMS)[:3])
    gap = abs(1.0 - gkm / best)
    words = (
        f"with {largest}, Algorithm 1 ends {gap:.4%} short (0.001% allowed), and Kelly {1 - kelly / best:.4%}"
    )
    return Finding(words, True, gap, _OPTIMAL)


@PAPER.claim("Fig. 7", "GKM reaches the optimal welfare with many users")
def _many_users(setup: Setup) -> Finding:
    return _reaches_the_optimum(setup, MORE_USERS, "110 users")


@PAPER.claim("Fig. 8", "GKM reaches the optimal welfare with many MVNOs")
def _many_mvnos(setup: Setup) -> Finding:
    return _reaches_the_optimum(setup, MORE_MVNOS, "20 MVNOs")


@PAPER.claim("Fig. 9", "Every MVNO's rate rises with the outage threshold")
def _outage(setup: Setup) -> Finding:
    planned, delivered = outage_rates_mbps(setup.rate_unit_bps)
    low, high = planned.sum(axis=0).mean(axis=1)[[0, -1]]
    return Finding(
        f"the rates of (28) add up to {low:.0f} Mbit/s at 0.01 and {high:.0f} at 0.5; what is delivered "
        f"peaks at {OUTAGES[delivered.sum(axis=(0, 2)).argmax()]}",
        rises(planned),
    )


@PAPER.claim(
    "Fig. 10",
    "The MVNOs get 19.625, 9.717, 7.83 and 5.827 dBm",
    "These add up to 43 as numbers, but to 0.11 W of the cell's 20 W as powers.",
    PARTS,
)
def _powers(setup: Setup) -> Finding:
    watts = outcome(POWER, "gkm", setup.rate_unit_bps).of_operators("power_w")
    parts = 43.0 * watts / watts.sum(axis=0)
    ours, unit = (parts, "parts") if setup.power_is_parts_of_43 else (10.0 * np.log10(watts) + 30.0, "dBm")
    return Finding(f"{means(ours, '.1f')} {unit} ({spanned(ours, '.1f')})", is_usual(POWERS_DBM, 0.001, ours))


@PAPER.claim("Fig. 10", "An MVNO with more users gets more power")
def _more_users_more_power(setup: Setup) -> Finding:
    watts = outcome(POWER, "gkm", setup.rate_unit_bps).of_operators("power_w")
    return Finding(f"{means(watts, '.1f')} W for 10, 5, 4 and 3 users", exceeds(watts[:-1], watts[1:]))


@PAPER.claim("Fig. 11", "A user's power depends on its channel")
def _users_powers(setup: Setup) -> Finding:
    weakest, strongest = users_watts(setup.rate_unit_bps, 0)[[0, -1]]
    return Finding(
        f"MVNO 1's weakest user gets {weakest.mean():.2f} W and its strongest {strongest.mean():.2f} W",
        exceeds(weakest, strongest) or exceeds(strongest, weakest),
    )


@PAPER.claim("Fig. 12", "With power on sale too, GKM's sum is near the optimum, and above the other two")
def _ranking_with_power(setup: Setup) -> Finding:
    return _ranking(POWER, setup)


@PAPER.claim("Fig. 13", "With power on sale too, valuations converge in fewer than 8 iterations")
def _converges_with_power(setup: Setup) -> Finding:
    return _converges(POWER, setup, 7)
