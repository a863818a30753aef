"""Ho et al., "Dynamic Pricing for Resource Allocation in Wireless Network Virtualization"."""

import math
from typing import Any, NamedTuple

import numpy as np

from wnv_baselines.reproduce.drops import Played, experiment, play
from wnv_baselines.reproduce.judging import Finding, Paper, Reading
from wnv_baselines.reproduce.samples import (
    counted,
    exceeds,
    listed,
    means,
    never_falls,
    rises,
    settling_rounds,
)
from wnv_env.numerics.arrays import Array

SUBCHANNELS = (20, 30, 50, 100)
POWERS_W = (5, 10, 20, 40)  # the paper's text gives no range
CAPS = np.arange(0.5, 8.1, 0.5)
SETTLED = 1e-3
_THRESHOLD = CAPS.tolist().index(4.0)
_FLAT = 0.01  # a change of revenue that a plot would not show
_SUBCHANNEL_MHZ = 0.18


class Setup(NamedTuple):
    """What the paper leaves open. The presets have no contracts, and take its noise as a density."""

    has_contracts: bool = False
    keeps_omega: bool = False

    @property
    def price_unit(self) -> float:
        """The paper's price for one of the market's, which are in units of `ω0`."""
        return _SUBCHANNEL_MHZ if self.keeps_omega else 1.0

    def play(self, baseline: str, cap: float = 8.0, **keys: Any) -> Played:
        """Play the paper's cell, with a cap in the paper's units."""
        if self.has_contracts:
            keys["operators"] = [{"users": 5, "min_share": 0.1, "max_rate_bps": 20e6}] * 3
        if self.keeps_omega:
            keys["noise_dbm_per_hz"] = -100.0 - 10.0 * math.log10(_SUBCHANNEL_MHZ * 1e6)
        return play("stackelberg/paper", baseline, max_price=float(cap) / self.price_unit, **keys)


PAPER = Paper("stackelberg", Setup())
CONTRACTS = Reading("contracts (7) and (9) are on, at a tenth of the band and 20 Mbit/s", Setup(True))
OMEGA = Reading("the noise is 1e-13 W on a subchannel and (13) keeps ω0 = 0.18 MHz", Setup(keeps_omega=True))
BOTH = Reading(f"{OMEGA.words}, and {CONTRACTS.words}", Setup(True, True))


@experiment
def convergence(setup: Setup) -> tuple[Array, Array]:
    """Return Algorithm 1's prices as `(MVNOs, rounds, drops)`, and the exact ones as `(MVNOs, drops)`.

    In each drop the MVNOs are ranked by what they would request at one price, the least first.
    """
    dual, exact = setup.play("dual", rounds=60), setup.play("stackelberg")
    ranks = exact.by_party(exact["snr"][:, 0]).argsort(axis=0)
    prices = np.stack([own.of_operators("price") for own in (*dual.each_round(), exact)], axis=1)
    ranked = setup.price_unit * np.take_along_axis(prices, ranks[:, None], axis=0)
    return ranked[:, :-1], ranked[:, -1]


def price_errors(setup: Setup) -> Array:
    """Return the worst error of Algorithm 1's prices, over the highest exact price, as `(rounds, drops)`."""
    prices, exact = convergence(setup)
    return np.abs(prices - exact[:, None]).max(axis=0) / exact.max(axis=0)


@experiment
def revenue(setup: Setup) -> Array:
    """Return the revenue as `(subchannels, powers, caps, drops)`."""

    def by_cap(subchannels: int, watts: float) -> list[Array]:
        keys: dict[str, Any] = {"subchannels": subchannels, "tx_power_dbm": 10.0 * math.log10(watts) + 30.0}
        return [setup.play("stackelberg", cap, **keys).measures.revenue for cap in CAPS]

    return setup.price_unit * np.array(
        [[by_cap(count, watts) for watts in POWERS_W] for count in SUBCHANNELS]
    )


@experiment
def rounding(setup: Setup, subchannels: int) -> Array:
    """Return the parts of users that (27) leaves with nothing and of the mean revenue that it loses."""
    played = setup.play("stackelberg", subchannels=subchannels)
    whole = played.users["whole_subchannels"]
    kept = (played.by_party(whole) * played.of_operators("price")).sum(axis=0)
    due = played.measures.revenue
    return np.array([(whole == 0).mean(axis=1), (due - kept) / due.mean()])


def _thresholds(setup: Setup) -> Array:
    """Return the cap at which revenue is within 1% of its top, as `(subchannels, powers)`."""
    curves = revenue(setup).mean(axis=-1)
    return CAPS[(curves >= (1.0 - _FLAT) * curves[:, :, -1:]).argmax(axis=2)]


@PAPER.claim(
    "Section IV",
    "Algorithm 1, which ends by rounding down (27), allocates optimally",
    "Subchannels are split in proportion to gain, so most users are due less than one, and the remainders "
    "stay unsold.",
    CONTRACTS,
)
def _rounding(setup: Setup) -> Finding:
    starved, lost = rounding(setup, 30).mean(axis=1)
    words = f"with 30 subchannels, {starved:.0%} of users get nothing and {lost:.0%} of the revenue is lost"
    return Finding(f"{words} (1% allowed)", True, lost, _FLAT)


@PAPER.claim("Fig. 3", "Algorithm 1 converges in under 15 iterations")
def _converges(setup: Setup) -> Finding:
    rounds = settling_rounds(price_errors(setup), SETTLED)
    return Finding(
        f"iterations until within 0.1% of the exact prices: {counted(rounds)}", np.median(rounds) < 15
    )


@PAPER.claim(
    "Fig. 3",
    "The MVNO that requests most is charged more than the others",
    "Every MVNO's marginal revenue is its price less 1, so prices differ only where a contract binds.",
    CONTRACTS,
)
def _largest_pays_more(setup: Setup) -> Finding:
    prices = convergence(setup)[0][:, -1]
    return Finding(
        f"{means(prices[::-1], '.2f')}, from the largest to the smallest", exceeds(prices[2], prices[:2])
    )


@PAPER.claim("Fig. 4", "Revenue rises with the price cap")
def _rises_with_the_cap(setup: Setup) -> Finding:
    own = revenue(setup)
    return Finding(
        f"at 20 W from {means(own[:, 2, 0], '.0f')} to {means(own[:, 2, -1], '.0f')} for 20, 30, 50 and 100 "
        "subchannels, as the cap goes from 0.5 to 8",
        rises(own),
    )


@PAPER.claim(
    "Fig. 4",
    "With 20 and 30 subchannels, revenue is saturated beyond a cap of 4",
    "The clearing price differs from drop to drop, and is above 4 in many.",
    OMEGA,
)
def _saturates(setup: Setup) -> Finding:
    curves, thresholds = revenue(setup)[:2].mean(axis=-1), _thresholds(setup)[:2]
    gain = (curves[..., -1] / curves[..., _THRESHOLD] - 1.0).max()
    return Finding(
        f"from 4 to 8 it gains up to {gain:.0%} (1% allowed), and it levels off at caps of "
        f"{thresholds.min():g} to {thresholds.max():g}",
        True,
        gain,
        _FLAT,
    )


@PAPER.claim("Fig. 4", "With 20 and 30 subchannels, more power raises revenue below that cap")
def _power_helps_below(setup: Setup) -> Finding:
    own = revenue(setup)[:2, :, :_THRESHOLD]
    gains = own[:, -1].mean(axis=(0, 2)) / own[:, 0].mean(axis=(0, 2)) - 1.0
    return Finding(
        f"40 W against 5 W adds {listed(gains[::3], '.0%')} at caps of {listed(CAPS[:_THRESHOLD:3], 'g')}",
        never_falls(own.swapaxes(1, 2)) and rises(own.mean(axis=2)),
    )


@PAPER.claim(
    "Fig. 4",
    "At high caps, power does not affect revenue",
    "Once the cap no longer binds, more power raises the clearing price, unless the rate limit (9) binds.",
    BOTH,
)
def _power_is_idle_above(setup: Setup) -> Finding:
    top = revenue(setup)[:, :, -1].mean(axis=-1)
    gains = top[:, -1] / top[:, 0] - 1.0
    words = f"at a cap of 8, 40 W against 5 W adds {gains.min():.2%} to {gains.max():.2%} (1% allowed)"
    return Finding(words, True, np.abs(gains).max(), _FLAT)


@PAPER.claim(
    "Fig. 4",
    "With 100 subchannels, revenue still rises at caps where that of 20 and 30 is saturated",
    "More subchannels clear at a lower price, so the cap stops binding sooner.",
    BOTH,
)
def _more_subchannels(setup: Setup) -> Finding:
    thresholds = _thresholds(setup)
    return Finding(
        f"at 20 W it levels off at caps of {listed(thresholds[:, 2], 'g')} for 20, 30, 50 and 100",
        (thresholds[-1] > thresholds[:2]).all(),
    )
