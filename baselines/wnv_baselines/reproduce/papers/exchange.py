"""Zhang et al., "Equilibrium Price and Dynamic Virtual Resource Allocation"."""

from typing import Any, NamedTuple

import numpy as np

from wnv_baselines.policies import make_policy
from wnv_baselines.reproduce.drops import DROPS, Played, experiment, play, play_out
from wnv_baselines.reproduce.judging import Finding, Paper, Reading
from wnv_baselines.reproduce.samples import counted, exceeds, is_usual, listed, means, rises, spanned
from wnv_env import batch_env
from wnv_env.markets.exchange.utility import user_utility
from wnv_env.numerics.arrays import Array

CASES = {1: (3, 2, 3), 2: (3, 3, 4), 3: (5, 2, 3), 4: (5, 3, 4)}  # the InP's users, MVNOs, users of each
TABLE_4 = {1: (16, 17, 17), 2: (10, 13, 13, 14), 3: (24, 13, 13), 4: (15, 11, 12, 12)}
PRICES = np.geomspace(0.06, 0.7, 25)
SMALL_STEP, GOOD_STEP, LARGE_STEP = 1e-3, 3e-3, 7e-3  # the paper names the first and the last
SIZES = range(100, 301, 50)
_TASK = "exchange/paper"
_ROUNDS = 100
_STOP = 1e-3  # the ε of (22)
_SUBCARRIER_HZ = 50e3


class Setup(NamedTuple):
    """What the paper leaves open. Table 3 calls its noise a density, and gives no unit."""

    noise_dbm_per_hz: float = -110.0
    large_step_in_case_4: float = LARGE_STEP


PAPER = Paper("exchange", Setup())
QUIET = Reading("Table 3's noise is a power on a subcarrier, which is −157 dBm/Hz", Setup(-157.0))
LARGER_STEP = Reading("the large step in Case 4 is 0.013", Setup(large_step_in_case_4=0.013))


def _keys(noise_dbm_per_hz: float, own_users: int, mvnos: int, users: int) -> dict[str, Any]:
    return {
        "noise_dbm_per_hz": noise_dbm_per_hz,
        "inp.users": own_users,
        "operators": [{"users": users}] * mvnos,
    }


@experiment
def equilibrium(noise_dbm_per_hz: float, case: int) -> Played:
    """Clear the market at the equilibrium price."""
    return play(_TASK, "equilibrium_price", **_keys(noise_dbm_per_hz, *CASES[case]))


@experiment
def groping(noise_dbm_per_hz: float, case: int, step: float) -> Played:
    """Run Algorithm 1 from the price of 0.7."""
    keys = _keys(noise_dbm_per_hz, *CASES[case])
    return play(_TASK, "tatonnement", rounds=_ROUNDS, tatonnement_step=step, **keys)


def prices(played: Played) -> Array:
    """Return the price as `(rounds, drops)`."""
    return played.history("controller.moves")[:, :, 0, 0]


def orders(played: Played) -> Array:
    """Return the supply and the demand, each as `(rounds, drops)`."""
    return np.array([played.history(f"{role}.moves").sum(axis=(2, 3)) for role in ("inp", "mvno")])


def benefits(played: Played) -> Array:
    """Return the traders' payoffs as `(parties, rounds, drops)`, the InP's first."""
    return np.concatenate([played.history(f"{role}.reward").transpose(2, 0, 1) for role in ("inp", "mvno")])


@experiment
def supply_and_demand(noise_dbm_per_hz: float, case: int) -> Array:
    """Return the supply and the demand at each of `PRICES`, each as `(prices, drops)`."""
    batch = batch_env(_TASK, DROPS, rounds=len(PRICES), **_keys(noise_dbm_per_hz, *CASES[case]))
    traders, controller = make_policy("equilibrium_price", batch), batch.market.roles["controller"]

    def policy(observations: dict[str, Array]) -> dict[str, Array]:
        if "controller" in batch.movers:
            return {"controller": controller.to_actions(np.full((DROPS, 1, 1), PRICES[batch.round]))}
        return traders(observations)

    return orders(play_out(batch, policy))


def whole_subcarriers(setup: Setup, case: int) -> Array:
    """Return the result of Algorithms 1 to 3, as `(parties, drops)`."""
    played = equilibrium(setup.noise_dbm_per_hz, case)
    return played.by_party(played.users["whole_subchannels"])


@experiment
def rounded_utilities(noise_dbm_per_hz: float) -> Array:
    """Return the utility rounded down, and after Algorithms 2 and 3, each as `(parties, sizes, drops)`."""
    table = []
    for size in SIZES:
        played = play(_TASK, "equilibrium_price", subchannels=size, **_keys(noise_dbm_per_hz, 5, 1, 6))
        floors = np.floor(played.users["subchannels"])
        floored = np.vectorize(user_utility)(played["snr"][:, 0], floors, _SUBCARRIER_HZ)
        table.append([played.by_party(floored), played.by_party(played.users["whole_utility"])])
    return np.moveaxis(np.array(table), 0, 2)


def _stopping_rounds(setup: Setup, case: int, step: float) -> Array:
    """Return the round in which each drop first meets (22), or infinity."""
    supply, demand = orders(groping(setup.noise_dbm_per_hz, case, step))
    meets = step * np.abs(demand - supply) < _STOP
    return np.where(meets.any(axis=0), meets.argmax(axis=0) + 1.0, np.inf)


def _curves(setup: Setup) -> Array:
    return np.stack([supply_and_demand(setup.noise_dbm_per_hz, case) for case in CASES], axis=1)


@PAPER.claim("Section 4.6", "With a well-chosen step, Algorithm 1 converges in under 15 iterations")
def _good_step(setup: Setup) -> Finding:
    first, fourth = (np.median(_stopping_rounds(setup, case, GOOD_STEP)) for case in (1, 4))
    words = f"at step 0.003 the median drop takes {first:g} in Case 1 and {fourth:g} in Case 4"
    return Finding(words, max(first, fourth) < 15)


@PAPER.claim("Figs. 4, 5", "Supply rises and demand falls with the price, and they cross")
def _curves_cross(setup: Setup) -> Finding:
    supply, demand = _curves(setup)
    crossings = np.array([prices(equilibrium(setup.noise_dbm_per_hz, case))[0] for case in CASES])
    return Finding(
        f"they cross at {means(crossings, '.3f')} in Cases 1 to 4",
        rises(supply)
        and rises(-demand)
        and exceeds(demand[:, 0], supply[:, 0])
        and exceeds(supply[:, -1], demand[:, -1]),
    )


@PAPER.claim("Figs. 4, 5", "Cases 2 and 4 have almost the supply of Cases 1 and 3, and more demand")
def _more_mvnos(setup: Setup) -> Finding:
    supply, demand = _curves(setup)
    apart = np.abs((supply[1::2] - supply[::2]).mean(axis=-1)).max()
    ratio = (demand[1::2].mean(axis=-1) / demand[::2].mean(axis=-1)).min()
    return Finding(
        f"supplies differ by at most {apart:.1f} subcarriers (1 allowed), and demand is at least {ratio:.1f} "
        "times as high",
        exceeds(demand[1::2], demand[::2]),
        apart,
        1.0,
    )


@PAPER.claim(
    "Fig. 4",
    "The equilibrium price in Case 1 is about 0.17",
    "0.17 is near 9 users / 50 subcarriers, the limit at infinite SNR. With Table 3's noise as a density, "
    "channels are weaker.",
    QUIET,
)
def _price(setup: Setup) -> Finding:
    price = prices(equilibrium(setup.noise_dbm_per_hz, 1))[0]
    return Finding(f"{price.mean():.3f} ({spanned(price, '.3f')})", is_usual(0.17, 0.01, price))


def _converges(setup: Setup, case: int, limit: int) -> Finding:
    rounds = _stopping_rounds(setup, case, SMALL_STEP)
    return Finding(f"iterations until (22) stops it: {counted(rounds)}", np.median(rounds) < limit)


def _oscillates(setup: Setup, case: int, step: float) -> Finding:
    unsettled = np.isinf(_stopping_rounds(setup, case, step)).mean()
    words = f"at step {step}, {unsettled:.0%} of drops have not stopped after {_ROUNDS} iterations"
    return Finding(words, unsettled > 0.5)


@PAPER.claim("Fig. 6", "From 0.7, Case 1 converges in under 30 iterations at step 0.001")
def _case_1_converges(setup: Setup) -> Finding:
    return _converges(setup, 1, 30)


@PAPER.claim("Fig. 6", "Case 1 oscillates at step 0.007")
def _case_1_oscillates(setup: Setup) -> Finding:
    return _oscillates(setup, 1, LARGE_STEP)


@PAPER.claim("Fig. 7", "Case 4 converges too, at step 0.001")
def _case_4_converges(setup: Setup) -> Finding:
    return _converges(setup, 4, _ROUNDS)


@PAPER.claim(
    "Fig. 7",
    "Case 4 oscillates too, at a large step",
    "The paper names no such step for Case 4, so we try Case 1's. A step oscillates above 2 over the "
    "slope of excess demand, which is lower in Case 4.",
    LARGER_STEP,
)
def _case_4_oscillates(setup: Setup) -> Finding:
    return _oscillates(setup, 4, setup.large_step_in_case_4)


@PAPER.claim(
    "Table 4", f"Subcarriers in Cases 1 to 4: {'; '.join(listed(row, 'd') for row in TABLE_4.values())}"
)
def _allocation(setup: Setup) -> Finding:
    ours = {case: whole_subcarriers(setup, case) for case in CASES}
    inp = np.array([own[0] for own in ours.values()])
    return Finding(
        f"{'; '.join(means(own, '.1f') for own in ours.values())} (the InP's: {spanned(inp, 'd')})",
        all(is_usual(row, 1.0, ours[case]) for case, row in TABLE_4.items()),
    )


@PAPER.claim("Fig. 8", "Supply and demand start far apart and come to coincide, in Cases 1 and 4")
def _orders_meet(setup: Setup) -> Finding:
    supply, demand = np.stack(
        [orders(groping(setup.noise_dbm_per_hz, case, SMALL_STEP)) for case in (1, 4)], 1
    )
    first, last = np.abs(supply - demand).mean(axis=-1).T[[0, -1]]
    words = f"gaps of {listed(first, '.1f')} subcarriers are {listed(last, '.3f')} after {_ROUNDS} iterations"
    return Finding(f"{words} (1% of them allowed)", True, (last / first).max(), 0.01)


@PAPER.claim("Fig. 9", "Benefits converge, to a Pareto-optimal point")
def _benefits_converge(setup: Setup) -> Finding:
    gap, outdone = 0.0, 0
    for case in (1, 4):
        own = benefits(groping(setup.noise_dbm_per_hz, case, SMALL_STEP))
        best = benefits(equilibrium(setup.noise_dbm_per_hz, case))
        gap = max(gap, np.abs(own[:, -1:] / best - 1.0).max())
        outdone += (own.sum(axis=0) > (1.0 + 1e-6) * best.sum(axis=0)).sum()
    return Finding(
        f"they end within {gap:.3%} of the equilibrium's (0.1% allowed), and {outdone} prices on the way "
        "give a higher sum",
        outdone == 0,
        gap,
        1e-3,
    )


@PAPER.claim("Fig. 10", "Algorithms 2 and 3 raise the InP's and the MVNO's utility")
def _handing_out_helps(setup: Setup) -> Finding:
    before, after = rounded_utilities(setup.noise_dbm_per_hz)
    least = (after - before).mean(axis=-1).min(axis=1)
    return Finding(f"by at least {listed(least, '.2f')}, for 100 to 300 subcarriers", exceeds(after, before))


@PAPER.claim("Fig. 10", "Their effect diminishes with more subcarriers")
def _and_less_so(setup: Setup) -> Finding:
    before, after = rounded_utilities(setup.noise_dbm_per_hz)
    gains = after - before
    return Finding(f"together they gain {means(gains.sum(axis=0), '.2f')} at 100 to 300", rises(-gains))
