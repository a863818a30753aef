"""Utilities, demand and trade. Party 0 is the InP.

`log_snr` holds the logarithm of each user's `G` (11), its SNR on one subchannel. A party's users are the
active slots from `first` to `stop`.
"""

import math

from wnv_env.arrays import Array
from wnv_env.numerics.compiling import bare_kernel, inline
from wnv_env.numerics.curves import log_rate_demand
from wnv_env.numerics.rationing import ration
from wnv_env.roles import bounded, log_feature

TRADER_FEATURES = ("log_users", "log_wanted_if_cheap", "log_wanted_if_dear", "log_price")
CONTROLLER_FEATURES = (
    "has_history",
    "last_log_price",
    "last_log_pressure",
    "last_supply",
    "last_demand",
    "earlier_log_price",
    "earlier_log_pressure",
)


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
    """Return the sum of `ln(rate)` (4) when `held` subchannels are split at best. Rates count from 1 bit/s.

    `log_bps` is the log of a subchannel's bit rate at one nat.
    """
    if held < 1e-20:
        return 0.0
    log_price, total = log_shadow_price(log_snr, users, row, first, stop, held), 0.0
    for slot in range(first, stop):
        if users[row, slot] > 0.0:
            total += max(log_rate_demand(log_snr[row, slot] + log_price)[1] - log_price + log_bps, 0.0)
    return total


@bare_kernel
def wanted(
    start: int, stop: int, log_snr: Array, users: Array, first: Array, prices: Array, amounts: Array
) -> None:
    """Fill in how many subchannels each party's users want at `prices[row]`, without any limit."""
    for row in range(start, stop):
        price = max(prices[row], 1e-300)
        for party in range(len(first) - 1):
            amounts[row, party] = (
                spending(log_snr, users, row, first[party], first[party + 1], math.log(price)) / price
            )


@bare_kernel
def appraise(
    start: int,
    stop: int,
    log_snr: Array,
    users: Array,
    first: Array,
    log_bps: float,
    held: Array,
    utilities: Array,
) -> None:
    """Fill in the utility of what each party holds."""
    for row in range(start, stop):
        for party in range(len(first) - 1):
            low, high = first[party], first[party + 1]
            utilities[row, party] = utility(log_snr, users, row, low, high, held[row, party], log_bps)


@inline
def _trade(
    start: int,
    stop: int,
    supply: Array,
    demand: Array,
    capacity: float,
    none: Array,
    held: Array,
    excess: Array,
) -> None:
    """Trade the smaller of supply and demand. `none` is all zeros: nobody has a guarantee."""
    for row in range(start, stop):
        held[row, 0] = total = 0.0
        for mvno in range(demand.shape[1]):
            held[row, mvno + 1] = demand[row, mvno, 0]
            total += demand[row, mvno, 0]
        ration(held, none, row, supply[row, 0, 0])
        held[row, 0] = capacity - min(total, supply[row, 0, 0])
        excess[row] = total - supply[row, 0, 0]


@bare_kernel
def settle(
    start: int,
    stop: int,
    log_snr: Array,
    users: Array,
    first: Array,
    log_bps: float,
    capacity: float,
    prices: Array,
    supply: Array,
    demand: Array,
    guarantees: Array,
    held: Array,
    excess: Array,
    payoffs: Array,
) -> None:
    """Trade, and fill in the payoffs of the InP (6), the MVNOs (7) and the controller, in that order."""
    _trade(start, stop, supply, demand, capacity, guarantees, held, excess)
    appraise(start, stop, log_snr, users, first, log_bps, held, payoffs)
    for row in range(start, stop):
        payoffs[row, -1] = -0.5 * users[row].sum() * (excess[row] / capacity) ** 2
        for party in range(held.shape[1]):
            payoffs[row, party] -= prices[row, 0, 0] * (held[row, party] - (capacity if party == 0 else 0.0))


@bare_kernel
def show_price(start: int, stop: int, prices: Array, scale: float, inp: Array, mvnos: Array) -> None:
    """Write the posted price into the traders' views."""
    for row in range(start, stop):
        inp[row, 0, 4] = log_feature(prices[row, 0, 0] / scale)
        for mvno in range(mvnos.shape[1]):
            mvnos[row, mvno, 4] = inp[row, 0, 4]


@bare_kernel
def show_outcome(
    start: int,
    stop: int,
    prices: Array,
    supply: Array,
    excess: Array,
    capacity: float,
    scale: float,
    view: Array,
) -> None:
    """Write the round into the controller's view. Pressure is what all parties want, over the capacity."""
    for row in range(start, stop):
        view[row, 0, 6], view[row, 0, 7] = view[row, 0, 2], view[row, 0, 3]
        view[row, 0, 1] = 1.0
        view[row, 0, 2] = log_feature(prices[row, 0, 0] / scale)
        view[row, 0, 3] = log_feature(1.0 + excess[row] / capacity)
        view[row, 0, 4] = supply[row, 0, 0] / capacity
        view[row, 0, 5] = bounded((supply[row, 0, 0] + excess[row]) / capacity)
