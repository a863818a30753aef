"""What subchannels are worth to a party's users, and how it splits them.

A party's users are the places `first` to `stop` of `log_snr[row]`.
"""

import math
from typing import NamedTuple

import numpy as np

from wnv_env.game.features import columns
from wnv_env.numerics.arrays import Array
from wnv_env.numerics.compiling import bare_kernel, inline
from wnv_env.numerics.curves import log_rate_demand, spending_slope

SPLIT = columns("subchannels", "utility", "rate_bps", after=())
_NOTHING = 1e-20  # subchannels


class Cell(NamedTuple):
    """The active users, party by party with no gaps, and the capacity.

    Attributes:
        log_snr: The logarithm of each user's `G` (11), its SNR on one subchannel.
        bounds: Where each party's users begin and the last one's end, in each row. Party 0 is the InP.
        log_bps: The log of a subchannel's bit rate at one nat.
        capacity: The number of subchannels.
    """

    log_snr: Array
    bounds: Array
    log_bps: float
    capacity: float


@inline
def user_rate_bps(snr: float, subchannels: float, subchannel_hz: float) -> float:
    """Return the rate of a user who spreads its power over `subchannels`."""
    if subchannels <= 0.0:
        return 0.0
    return subchannels * subchannel_hz * math.log1p(snr / subchannels) / math.log(2.0)


@inline
def user_utility(snr: float, subchannels: float, subchannel_hz: float) -> float:
    """Return `ln(rate)` (4) for one user, with the rate floored at 1 bit/s."""
    return math.log(max(user_rate_bps(snr, subchannels, subchannel_hz), 1.0))


@bare_kernel
def line_up(start: int, stop: int, users: Array, first: Array, log_snr: Array, bounds: Array) -> None:
    """Move the active slots of `log_snr` to the front, and fill in `bounds`."""
    for row in range(start, stop):
        bounds[row, 0] = place = 0
        for party in range(len(first) - 1):
            for slot in range(first[party], first[party + 1]):
                log_snr[row, place] = log_snr[row, slot]
                place += users[row, slot] > 0.0
            bounds[row, party + 1] = place


@inline
def spending(log_snr: Array, row: int, first: int, stop: int, log_price: float) -> tuple[float, float]:
    """Return the price times the subchannels that users want at it, and the slope in the log price."""
    total = slope = 0.0
    for user in range(np.uint64(first), np.uint64(stop)):  # unsigned, which spares Numba a test
        total += log_rate_demand(log_snr[row, user] + log_price)[0]
        slope += spending_slope(log_snr[row, user] + log_price)
    return total, slope


@inline
def log_shadow_price(log_snr: Array, row: int, first: int, stop: int, held: float) -> float:
    """Return the log of the price at which users want just `held` subchannels.

    Log demand falls with the log price at a slope between 1/2 and 1, so Newton's steps need no bracket.
    """
    log_price = math.log(0.7 * (stop - first) / held)
    for _ in range(20):
        spent, slope = spending(log_snr, row, first, stop, log_price)
        move = (math.log(spent / held) - log_price) * spent / (spent - slope)
        log_price += move
        if abs(move) < 3e-5:  # the error left is about the square of the step
            break
    return log_price


@inline
def utility(log_snr: Array, row: int, first: int, stop: int, held: float, log_bps: float) -> float:
    """Return the sum of `user_utility` when `held` subchannels are split at best.

    It takes the steps of `log_shadow_price`, but stops early and covers the last gap by a Taylor series.
    """
    if held < _NOTHING:
        return 0.0
    log_price = math.log(0.7 * (stop - first) / held)
    for _ in range(20):
        spent, slope, total, least = 0.0, 0.0, 0.0, math.inf
        for user in range(np.uint64(first), np.uint64(stop)):
            own, log_nats = log_rate_demand(log_snr[row, user] + log_price)
            spent, slope = spent + own, slope + spending_slope(log_snr[row, user] + log_price)
            total, least = total + log_nats, min(least, log_nats)
        gap = log_price - math.log(spent / held)  # the log of what is held over what is wanted
        if abs(gap) < 1e-3:  # the error left is under a tenth of its cube for each user
            if least - log_price + log_bps < 0.01:
                break
            total += (stop - first) * (log_bps - log_price)
            return total + spent * gap * (1.0 - 0.5 * gap * slope / (spent - slope))
        log_price -= gap * spent / (spent - slope)
    return _floored_utility(log_snr, row, first, stop, held, log_bps)


@bare_kernel
def _floored_utility(log_snr: Array, row: int, first: int, stop: int, held: float, log_bps: float) -> float:
    """Return `utility` where some user's rate is at the floor or near it."""
    log_price, total = log_shadow_price(log_snr, row, first, stop, held), 0.0
    for user in range(first, stop):
        total += max(log_rate_demand(log_snr[row, user] + log_price)[1] - log_price + log_bps, 0.0)
    return total


@bare_kernel
def wanted(start: int, stop: int, cell: Cell, prices: Array, amounts: Array) -> None:
    """Fill in how many subchannels each party's users want at `prices[row]`, up to the capacity."""
    log_snr, bounds, _, capacity = cell
    for row in range(start, stop):
        price = max(prices[row], 1e-300)
        log_price = math.log(price)
        for party in range(amounts.shape[1]):
            spent, _ = spending(log_snr, row, bounds[row, party], bounds[row, party + 1], log_price)
            amounts[row, party] = min(spent / price, capacity) if prices[row] > 0.0 else capacity


@bare_kernel
def split_holdings(
    start: int, stop: int, cell: Cell, users: Array, held: Array, subchannel_hz: float, split: Array
) -> None:
    """Fill in the subchannels, utility and rate of each active slot in `split[row, slot]`."""
    log_snr, bounds, _, _ = cell
    for row in range(start, stop):
        slot = 0
        for party in range(held.shape[1]):
            first, end = bounds[row, party], bounds[row, party + 1]
            log_price = log_shadow_price(log_snr, row, first, end, max(held[row, party], _NOTHING))
            spent, _ = spending(log_snr, row, first, end, log_price)
            for user in range(first, end):
                while users[row, slot] == 0.0:
                    slot += 1
                amount = held[row, party] * log_rate_demand(log_snr[row, user] + log_price)[0] / spent
                snr = math.exp(log_snr[row, user])
                split[row, slot, SPLIT.subchannels] = amount
                split[row, slot, SPLIT.utility] = user_utility(snr, amount, subchannel_hz)
                split[row, slot, SPLIT.rate_bps] = user_rate_bps(snr, amount, subchannel_hz)
                slot += 1
