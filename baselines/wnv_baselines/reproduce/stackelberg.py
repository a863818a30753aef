"""Ho et al., "Dynamic Pricing for Resource Allocation in Wireless Network Virtualization"."""

import math
from typing import Any

import numpy as np

from wnv_baselines.reproduce.drops import play, settling_rounds
from wnv_baselines.reproduce.results import Results, curves, listed, near, rises
from wnv_env.arrays import Array

_TASK = "stackelberg/paper"
_SUBCHANNELS = (20, 30, 50, 100)
_POWERS_W = (5, 10, 20, 40)  # the paper's text gives no range
_CAPS = np.arange(0.5, 8.1, 0.5)
_SATURATED = 0.98  # of the revenue under the highest cap
_SUBCHANNEL_HZ = 180e3


def run(results: Results) -> None:
    """Reproduce Figs. 3 and 4."""
    _convergence(results)
    revenue = np.array([[_revenue(count, watts) for watts in _POWERS_W] for count in _SUBCHANNELS])
    with results.figure("Fig. 4", "revenue by price cap and power", "max_price", "revenue", 4) as panels:
        for panel, count, own in zip(panels, _SUBCHANNELS, revenue, strict=True):
            curves(panel, _CAPS, {f"{watts} W": curve for watts, curve in zip(_POWERS_W, own, strict=True)})
            panel.set_title(f"{count} subchannels")
    _saturation(results, revenue)
    _power(results, revenue)
    _noise(results)


def _convergence(results: Results) -> None:
    played, exact = play(_TASK, "dual", rounds=60), play(_TASK, "stackelberg")["prices"]
    prices = played.history("prices")
    errors = np.abs(prices / exact - 1.0).max(axis=2)
    rounds, shown = settling_rounds(errors, 1e-3), np.arange(1, 16)
    with results.figure("Fig. 3", "convergence of Algorithm 1", "round", "price", 2) as (left, right):
        first = prices[: len(shown), 0].T
        curves(left, shown, {f"MVNO {index + 1}": curve for index, curve in enumerate(first)})
        left.axhline(exact[0, 0], color="grey", linewidth=1, label="exact")
        left.set_title("the first drop")
        own = errors[: len(shown)]
        curves(right, shown, {"median drop": np.median(own, axis=1), "worst drop": own.max(axis=1)})
        right.set(ylabel="relative distance from the exact prices", title="all drops")
        right.set_yscale("symlog", linthresh=1e-6)
        right.set_ylim(bottom=0.0)
    results.claim(
        "Fig. 3",
        "Algorithm 1 reaches the optimal prices in under 15 iterations",
        f"prices stay within 0.1% of the exact ones from round {np.median(rounds):.0f} in the median drop, "
        f"{rounds.max():.0f} in the worst",
        np.median(rounds) < 15,
    )
    order = played["delivered"].argsort(axis=1)
    smallest, largest = np.take_along_axis(played["prices"], order, axis=1).mean(axis=0)[[0, -1]]
    results.claim(
        "Fig. 3",
        "The MVNO that buys most is charged more",
        f"the largest buyer pays {largest:.3f} and the smallest {smallest:.3f} (must differ by 1%)",
        rises([smallest, largest], 0.01),
        "Every MVNO's marginal revenue is its price less 1, so prices differ only where a contract binds.",
    )


def _revenue(subchannels: int, watts: float) -> list[float]:
    keys: dict[str, Any] = {"subchannels": subchannels, "tx_power_dbm": 10.0 * math.log10(watts) + 30.0}
    return [play(_TASK, "stackelberg", max_price=float(cap), **keys).revenue() for cap in _CAPS]


def _saturation(results: Results, revenue: Array) -> None:
    """Judge the curves, of shape `(subchannels, powers, caps)`."""
    thresholds = _CAPS[(revenue >= _SATURATED * revenue[:, :, -1:]).argmax(axis=2)]
    own, last_step = thresholds[:, _POWERS_W.index(20)], (revenue[..., -1] / revenue[..., -3] - 1.0).max()
    results.claim(
        "Fig. 4",
        "Revenue rises with the price cap, then saturates",
        f"from a cap of 7 to 8 no curve gains more than {last_step:.2%} (tolerance 1%)",
        rises(revenue, 1e-6) and last_step < 0.01,
    )
    results.claim(
        "Fig. 4",
        "With 20 and 30 subchannels, the threshold is a cap of about 4",
        f"at 20 W revenue reaches 98% of its top at caps of {listed(own[:2], 'g')} (tolerance 1); "
        f"at 5 W, {listed(thresholds[:2, 0], 'g')}",
        np.abs(own[:2] - 4.0).max() <= 1.0,
        "The threshold moves with the power, for which the paper's text gives no value. Ours is 20 W.",
    )
    results.claim(
        "Fig. 4",
        "With 50 and 100 subchannels, revenue goes on rising at higher caps",
        f"at 20 W it reaches 98% of its top at caps of {listed(own[2:], 'g')}",
        own[2:].min() > own[:2].max(),
        "More subchannels clear at a lower price, so the cap stops binding sooner.",
    )


def _power(results: Results, revenue: Array) -> None:
    low, high = (revenue[:2, -1] / revenue[:2, 0] - 1.0)[:, [0, -1]].mean(axis=0)
    results.claim(
        "Fig. 4",
        "With 20 and 30 subchannels, power raises revenue below the threshold, and not above it",
        f"40 W against 5 W adds {low:.0%} at a cap of 0.5, and {high:.0%} at a cap of 8 (tolerance 5%)",
        low > 0.05 > high,
        "Under a binding cap everything sells at the cap. Above it, power raises the clearing price.",
    )


def _noise(results: Results) -> None:
    density = -100.0 - 10.0 * math.log10(_SUBCHANNEL_HZ)
    as_power, as_density = (
        np.median(play(_TASK, "stackelberg", max_price=100.0, noise_dbm_per_hz=noise)["prices"])
        for noise in (density, -100.0)
    )
    results.claim(
        "Section V",
        "The noise power is 1e-13 W, with Fig. 4's threshold of about 4",
        f"the median clearing price is then {as_power:.1f} (tolerance a half); at 1e-13 W/Hz it is "
        f"{as_density:.1f}",
        near(as_power, 4.0, 0.5),
        "The figure fits a noise density of 1e-13 W/Hz, which our scenarios use.",
    )
