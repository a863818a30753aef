"""Kim et al., "Distributed Radio Slice Allocation in Wireless Network Virtualization"."""

import numpy as np

from wnv_baselines.reproduce.judging import Finding, Paper, Reading
from wnv_baselines.reproduce.papers.auction_experiments import (
    BIDDERS,
    SIZES,
    SIZES_PRICED,
    Setup,
    by_allocation,
    by_band,
    by_inps,
    by_matching,
    by_supply,
    timed,
    unallocated,
)
from wnv_baselines.reproduce.samples import exceeds, half_width, lead, listed, means, never_falls, rises
from wnv_env.numerics.arrays import Array

_LARGE = (250, 300)
_BANDS, _SUPPLIES = "at 1.4, 3, 5 and 10 MHz", "for 6, 15, 25 and 50 channels"

PAPER = Paper("auction", Setup())
WEAK = Reading("interference is −165 dBm/Hz", Setup(-165.0))
MODERATE = Reading("interference is −150 dBm/Hz", Setup(-150.0))
STRONG = Reading("interference is −127 dBm/Hz at 5 MHz and follows a channel's power", Setup(-127.0, True))
ONE_INP = Reading("there is one InP", Setup(inps=1))  # only drawn: the text speaks of several
TOTAL = Reading("the price is the sum of all payments", Setup(price_is_total=True))


def _rounds_to(samples: Array, percents: list[int]) -> Finding:
    """Compare with figures that the paper reads off a plot in round tens."""
    ours = samples.mean(axis=-1)
    return Finding(f"{ours[0]:.1f}% and {ours[1]:.1f}%", (np.round(ours, -1) == percents).all())


@PAPER.claim("Fig. 6", "More bandwidth admits more users")
def _admission(setup: Setup) -> Finding:
    admitted = by_band(setup)[0].swapaxes(0, 1)
    return Finding(
        f"of 300 users, {means(admitted[-1], '.0f')}% {_BANDS}", never_falls(admitted) and rises(admitted[-1])
    )


@PAPER.claim(
    "Fig. 6",
    "Of 100 users, about 20% are admitted at 1.4 MHz and 90% at 5 MHz",
    "With Table 2's free-space loss and thermal noise alone, nearly every user needs just one channel.",
    STRONG,
)
def _admitted_of_100(setup: Setup) -> Finding:
    return _rounds_to(by_band(setup)[0, [0, 2], SIZES.index(100)], [20, 90])


@PAPER.claim(
    "Fig. 7",
    "The sum rate rises with bandwidth",
    "While all users are admitted, a wider band only spreads the power more thinly.",
    STRONG,
)
def _sum_rate(setup: Setup) -> Finding:
    rates = by_band(setup)[1].swapaxes(0, 1)
    return Finding(
        f"{means(rates[-1], '.0f')} Mbit/s {_BANDS} for 300 users, and {means(rates[0], '.0f')} for 25",
        never_falls(rates) and rises(rates[-1]),
    )


@PAPER.claim("Fig. 7", "The sum rate saturates once the channels are used up")
def _saturation(setup: Setup) -> Finding:
    slopes = np.diff(by_band(setup)[1, 0].mean(axis=1), prepend=0.0) / np.diff(SIZES, prepend=0)
    part = abs(slopes[-1] / slopes[0])
    words = (
        f"at 1.4 MHz each of the last 50 of 300 users adds {part:.1%} of what the first 25 do (10% allowed)"
    )
    return Finding(words, True, part, 0.1)


@PAPER.claim(
    "Fig. 8",
    "Algorithm 1 takes longer with more bandwidth, because users send more proposals",
    "A user proposes again only when refused, and more channels mean fewer refusals.",
    STRONG,
)
def _running_time(setup: Setup) -> Finding:
    times_ms, rounds, proposals = timed(setup, _LARGE)[:, -1]
    return Finding(
        f"300 users send {means(proposals, '.0f')} proposals {_BANDS}, in {means(rounds, '.0f')} rounds and "
        f"{means(times_ms, '.2f')} ms",
        rises(proposals) and rises(times_ms),
    )


@PAPER.claim("Fig. 8", "Algorithm 1 takes under 450 ms for 250 users or more")
def _fast_enough(setup: Setup) -> Finding:
    slowest = timed(setup, _LARGE)[0].mean(axis=-1).max()
    return Finding(f"{slowest:.1f} ms in the slowest band, in plain Python", True, slowest, 450.0)


@PAPER.claim(
    "Figs. 9, 10", "Deferred acceptance admits more users than random preferences, at a higher sum rate"
)
def _beats_random(setup: Setup) -> Finding:
    (admitted, rates), at = by_matching(setup), SIZES.index(250)
    leads = lead(admitted[0], admitted[1])
    return Finding(
        f"of 250 users, {admitted[0, at].mean():.1f}% against {admitted[1, at].mean():.1f}%, at "
        f"{rates[0, at].mean():.0f} against {rates[1, at].mean():.0f} Mbit/s",
        leads.min() >= 0 and leads.max() > 0 and exceeds(rates[0], rates[1]),
    )


@PAPER.claim(
    "Fig. 9",
    "Beyond 200 users it admits 90%, and random preferences about 80%",
    "Without interference most users need one channel even at a random site, so few channels are wasted.",
    WEAK,
)
def _admitted_of_250(setup: Setup) -> Finding:
    admitted = by_matching(setup)[0, :2]
    found = _rounds_to(admitted[:, SIZES.index(250)], [90, 80])
    return found._replace(ours=f"{found.ours} of 250 (of 300, {means(admitted[:, -1], '.0f')}%)")


@PAPER.claim(
    "Figs. 9, 10",
    "Greedy matching admits more users at some sizes, but at a lower sum rate",
    "Without interference users need one channel at their best sites, so ranking by need changes nothing.",
    MODERATE,
)
def _greedy(setup: Setup) -> Finding:
    admitted, rates = by_matching(setup)
    more, slower = (admitted[2] - admitted[0]).mean(axis=1), 1.0 - rates[2].mean(1) / rates[0].mean(1)
    return Finding(
        f"up to {more.max():.1f} points more (over 1 is needed), at a rate up to {slower.max():.1%} lower",
        ((more > 1.0) & (lead(rates[0], rates[2]) > 0)).any(),
    )


@PAPER.claim(
    "Fig. 11",
    "The price rises with more InPs, and with more users",
    "More InPs mean more supply, so the price of a channel falls to the reserve.",
    TOTAL,
)
def _price_by_inps(setup: Setup) -> Finding:
    prices = by_inps(setup).prices(setup)
    return Finding(
        f"from 1 to 9 InPs, {means(prices[:, 0], '.3g')} become {means(prices[:, -1], '.3g')} for 100, "
        "200 and 300 users",
        rises(prices) and rises(prices.swapaxes(0, 1)),
    )


def _worst_step(samples: Array) -> str:
    steps = np.diff(samples, axis=1) / samples[:, :-1].mean(axis=-1, keepdims=True)
    curve, at = np.unravel_index(steps.mean(axis=-1).argmin(), steps.shape[:2])
    worst = steps[curve, at]
    return f"the worst step is {worst.mean():+.1%} ± {half_width(worst):.1%}, to {BIDDERS[at + 1]} MVNOs"


def _rises_with_bidders(samples: Array) -> Finding:
    first, last = (means(samples[:, at], ".3g") for at in (0, -1))
    return Finding(
        f"from 2 to 9 MVNOs, {first} become {last} {_SUPPLIES}; {_worst_step(samples)}", rises(samples)
    )


_THIN_SPREAD = (
    "Without interference, eight MVNOs of quota 25 already hold all 200 users. A ninth only splits the same "
    "demand anew, and fewer channels are sold."
)


@PAPER.claim("Fig. 12", "The price rises with more bidders")
def _price_by_bidders(setup: Setup) -> Finding:
    return _rises_with_bidders(by_supply(setup).prices(setup))


@PAPER.claim("Fig. 13", "Welfare rises with more bidders", _THIN_SPREAD, WEAK)
def _welfare_by_bidders(setup: Setup) -> Finding:
    return _rises_with_bidders(by_supply(setup).welfare)


@PAPER.claim("Fig. 14", "Welfare never falls with more bidders, under any allocation", _THIN_SPREAD, WEAK)
def _welfare_never_falls(setup: Setup) -> Finding:
    welfare = by_allocation(setup).welfare
    return Finding(
        f"the auction's goes from {welfare[0, 0].mean():.0f} to {welfare[0, -1].mean():.0f}; "
        f"{_worst_step(welfare)}",
        never_falls(welfare),
    )


@PAPER.claim("Fig. 14", "The auction's welfare is above that of random and of proportional allocation")
def _auction_wins(setup: Setup) -> Finding:
    welfare = by_allocation(setup).welfare
    leads = lead(welfare[:1], welfare[1:])
    return Finding(
        f"with 9 MVNOs, {means(welfare[:, -1], '.0f')}; they tie while channels suffice",
        leads.min() >= 0 and leads[:, -1].min() > 0,
    )


@PAPER.claim("Fig. 15", "More channels leave fewer users unallocated")
def _fewer_unallocated(setup: Setup) -> Finding:
    left_out = unallocated(setup, SIZES_PRICED)
    return Finding(f"of 300 users, {listed(left_out[-1].mean(axis=1), '.0f')} {_SUPPLIES}", rises(-left_out))
