"""What the controller and the traders observe. `scale` is the unit of prices."""

import math

from wnv_env.game.features import columns
from wnv_env.game.roles import bounded, exact_log_feature, log_feature
from wnv_env.markets.exchange.utility import Cell, spending
from wnv_env.numerics.arrays import Array
from wnv_env.numerics.compiling import bare_kernel

TRADER = columns("log_users", "log_wanted_if_cheap", "log_wanted_if_dear", "log_price")
CONTROLLER = columns(
    "has_history",
    "last_log_price",
    "last_log_pressure",
    "last_supply",
    "last_demand",
    "earlier_log_price",
    "earlier_log_pressure",
)
CHEAP, DEAR = 1.0, 3.0  # prices, over their unit


@bare_kernel
def show_needs(start: int, stop: int, cell: Cell, scale: float, inp: Array, mvnos: Array) -> None:
    """Show each trader its users, and what they would spend at two prices, over the cost of an even share."""
    log_snr, bounds, _, capacity = cell
    parties = bounds.shape[1] - 1
    unit = scale * (capacity / parties)
    cheap, dear = CHEAP * scale, DEAR * scale
    log_cheap, log_dear = math.log(cheap), math.log(dear)
    for row in range(start, stop):
        for party in range(parties):
            first, end = bounds[row, party], bounds[row, party + 1]
            if_cheap = min(spending(log_snr, row, first, end, log_cheap)[0], cheap * capacity)
            if_dear = min(spending(log_snr, row, first, end, log_dear)[0], dear * capacity)
            own = inp[row, 0] if party == 0 else mvnos[row, party - 1]
            own[TRADER.log_users] = exact_log_feature((end - first) / unit)
            own[TRADER.log_wanted_if_cheap] = exact_log_feature(if_cheap / unit)
            own[TRADER.log_wanted_if_dear] = exact_log_feature(if_dear / unit)


@bare_kernel
def show_price(start: int, stop: int, prices: Array, scale: float, inp: Array, mvnos: Array) -> None:
    """Show the traders the posted price."""
    for row in range(start, stop):
        inp[row, 0, TRADER.log_price] = log_price = log_feature(prices[row, 0, 0] / scale)
        for mvno in range(mvnos.shape[1]):
            mvnos[row, mvno, TRADER.log_price] = log_price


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
    """Show the controller the round that has cleared. Pressure is what all want, over the capacity."""
    for row in range(start, stop):
        seen = view[row, 0]
        seen[CONTROLLER.has_history] = 1.0
        seen[CONTROLLER.earlier_log_price] = seen[CONTROLLER.last_log_price]
        seen[CONTROLLER.earlier_log_pressure] = seen[CONTROLLER.last_log_pressure]
        seen[CONTROLLER.last_log_price] = log_feature(prices[row, 0, 0] / scale)
        seen[CONTROLLER.last_log_pressure] = log_feature(1.0 + excess[row] / capacity)
        seen[CONTROLLER.last_supply] = supply[row, 0, 0] / capacity
        seen[CONTROLLER.last_demand] = bounded((supply[row, 0, 0] + excess[row]) / capacity)
