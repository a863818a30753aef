"""What subchannels are worth to a party's users, and how it splits them.

A party's users are the active slots from `first` to `stop`.
"""

import math
from typing import NamedTuple

from wnv_env.arrays import Array
from wnv_env.features import columns
from wnv_env.numerics.compiling import bare_kernel, inline
from wnv_env.numerics.curves import log_rate_demand

SPLIT = columns("subchannels", "utility", after=())


class Cell(NamedTuple):
    """The users and the capacity.

    Attributes:
        log_snr: The logarithm of each user's `G` (11), its SNR on one subchannel.
        users: 1 in an active slot, and 0 in an idle one.
        first: Each party's first slot. Party 0 is the InP.
        log_bps: The log of a subchannel's bit rate at one nat.
        capacity: The number of subchannels.
    """

    log_snr: Array
    users: Array
    first: Array
    log_bps: float
    capacity: float


@inline
def user_utility(snr: float, subchannels: float, subchannel_hz: float) -> float:
    """Return `ln(rate)` (4) for one user, with the rate floored at 1 bit/s."""
    if subchannels <= 0.0:
        return 0.0
    return math.log(max(subchannels * subchannel_hz * math.log1p(snr / subchannels) / math.log(2.0), 1.0))


@inline
def spending(log_snr: Array, users: Array, row: int, first: int, stop: int, log_price: float) -> float:
    """Return what users would spend at a price: the price times the subchannels that they want."""
    total = 0.0
    for slot in range(first, stop):
        if users[row, slot] > 0.0:
            total += log_rate_demand(log_snr[row, slot] + log_price)[0]
    return total


@inline
def log_shadow_price(log_snr: Array, users: Array, row: int, first: int, stop: int, held: float) -> float:
    """Return the log of the price at which users want just `held` subchannels.

    Log demand falls with the log price at a slope between 1/2 and 1, so secant steps need no bracket.
    """
    log_held = math.log(held)
    x = math.log(0.7 * (stop - first)) - log_held
    move, excess = 0.0, 0.0
    for attempt in range(20):
        before, excess = excess, math.log(spending(log_snr, users, row, first, stop, x)) - x - log_held
        slope = min(max((before - excess) / move, 0.5), 1.0) if attempt > 0 else 0.9
        move = excess / slope
        x += move
        if abs(move) < 1e-6:  # the error left after a secant step is far below the step
            break
    return x


@inline
def utility(
    log_snr: Array, users: Array, row: int, first: int, stop: int, held: float, log_bps: float
) -> float:
    """Return the sum of `user_utility` when `held` subchannels are split at best."""
    if held < 1e-20:
        return 0.0
    log_price, total = log_shadow_price(log_snr, users, row, first, stop, held), 0.0
    for slot in range(first, stop):
        if users[row, slot] > 0.0:
            total += max(log_rate_demand(log_snr[row, slot] + log_price)[1] - log_price + log_bps, 0.0)
    return total


@bare_kernel
def wanted(start: int, stop: int, cell: Cell, prices: Array, amounts: Array) -> None:
    """Fill in how many subchannels each party's users want at `prices[row]`, up to the capacity."""
    log_snr, users, first, _, capacity = cell
    for row in range(start, stop):
        price = max(prices[row], 1e-300)
        log_price = math.log(price)
        for party in range(len(first) - 1):
            spent = spending(log_snr, users, row, first[party], first[party + 1], log_price)
            amounts[row, party] = min(spent / price, capacity) if prices[row] > 0.0 else capacity


@bare_kernel
def appraise(start: int, stop: int, cell: Cell, party: int, held: Array, utilities: Array) -> None:
    """Fill in the utility of what each party holds. The arrays hold the parties from `party` on."""
    log_snr, users, first, log_bps, _ = cell
    for row in range(start, stop):
        for index in range(held.shape[1]):
            low, high = first[party + index], first[party + index + 1]
            utilities[row, index] = utility(log_snr, users, row, low, high, held[row, index], log_bps)


@bare_kernel
def split_holdings(
    start: int, stop: int, cell: Cell, held: Array, subchannel_hz: float, split: Array
) -> None:
    """Fill in the subchannels and utility of each user in `split[row, slot]`, which starts as zeros."""
    log_snr, users, first, _, _ = cell
    for row in range(start, stop):
        for party in range(len(first) - 1):
            low, high, total = first[party], first[party + 1], 0.0
            log_price = log_shadow_price(log_snr, users, row, low, high, max(held[row, party], 1e-20))
            for slot in range(low, high):
                if users[row, slot] > 0.0:
                    split[row, slot, SPLIT.subchannels] = log_rate_demand(log_snr[row, slot] + log_price)[0]
                    total += split[row, slot, SPLIT.subchannels]
            for slot in range(low, high):
                if users[row, slot] > 0.0:
                    amount = held[row, party] * split[row, slot, SPLIT.subchannels] / total
                    snr = math.exp(log_snr[row, slot])
                    split[row, slot, SPLIT.subchannels] = amount
                    split[row, slot, SPLIT.utility] = user_utility(snr, amount, subchannel_hz)
