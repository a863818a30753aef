"""What the InP and the MVNOs see of the market."""

import math

from wnv_env.game.features import columns
from wnv_env.game.roles import bounded, log_feature
from wnv_env.markets.trilevel.rules import LINK, ORDER, SERVICE, Cell, ordered, prices_of
from wnv_env.numerics.arrays import Array
from wnv_env.numerics.compiling import bare_kernel

MVNO = columns("log_subchannel_price", "log_power_price")
DEMAND = columns(
    "log_load",
    "log_worth",
    "revenue_weight",
    "mean_log_snr",
    "spread_log_snr",
    "best_log_snr",
    "worst_log_snr",
    after=MVNO,
)
INP = columns(
    "has_history",
    "last_log_subchannel_price",
    "last_log_power_price",
    "last_log_subchannels",
    "last_log_power",
)
DEMANDS = columns(*DEMAND._fields, after=INP)  # the InP sees each MVNO's
LOG_SNR_UNIT, SPREAD_UNIT = 4.0, 2.0
KNEE = 1.0 / 64.0  # of the action maps, in the price scale of the features


@bare_kernel
def show_demand(
    start: int, stop: int, cell: Cell, price_scale: float, mvno_view: Array, inp_view: Array
) -> None:
    """Write a summary of each MVNO's users and service into its own view and the InP's."""
    links, service, first = cell.links, cell.service, cell.first
    for row in range(start, stop):
        for mvno in range(service.shape[1]):
            users = total = squares = 0.0
            best = worst = links[row, first[mvno], LINK.log_snr]
            for slot in range(first[mvno], first[mvno + 1]):
                count, log_snr = links[row, slot, LINK.count], links[row, slot, LINK.log_snr]
                users, total = users + count, total + count * log_snr
                squares += count * (log_snr - best) ** 2
                worst = log_snr if count > 0.0 else worst
            mean = total / users
            spread = math.sqrt(max(squares / users - (mean - best) ** 2, 0.0))
            top, satiation = service[row, mvno, SERVICE.max_utility], service[row, mvno, SERVICE.satiation]
            mvno_view[row, mvno, DEMAND.log_load] = log_feature(users / satiation / cell.capacity)
            mvno_view[row, mvno, DEMAND.log_worth] = log_feature(top * satiation / price_scale)
            mvno_view[row, mvno, DEMAND.revenue_weight] = service[row, mvno, SERVICE.weight]
            mvno_view[row, mvno, DEMAND.mean_log_snr] = bounded(mean / LOG_SNR_UNIT)
            mvno_view[row, mvno, DEMAND.spread_log_snr] = bounded(spread / SPREAD_UNIT)
            mvno_view[row, mvno, DEMAND.best_log_snr] = bounded(best / LOG_SNR_UNIT)
            mvno_view[row, mvno, DEMAND.worst_log_snr] = bounded(worst / LOG_SNR_UNIT)
            for feature in range(len(DEMAND)):
                column = mvno * len(DEMANDS) + DEMANDS[0] + feature
                inp_view[row, 0, column] = mvno_view[row, mvno, DEMAND[0] + feature]


@bare_kernel
def show_prices(start: int, stop: int, inp_moves: Array, share_w: float, scale: float, view: Array) -> None:
    """Write the wholesale prices into the MVNOs' view."""
    for row in range(start, stop):
        subchannel, power = prices_of(inp_moves, row, 0, share_w)
        subchannel, power = log_feature(subchannel / scale), log_feature(power / scale)
        for mvno in range(view.shape[1]):
            view[row, mvno, MVNO.log_subchannel_price] = subchannel
            view[row, mvno, MVNO.log_power_price] = power


@bare_kernel
def show_outcome(
    start: int, stop: int, orders: Array, capacity: float, mvno_view: Array, view: Array
) -> None:
    """Write the round's prices and loads into the InP's view."""
    for row in range(start, stop):
        view[row, 0, INP.has_history] = 1.0
        view[row, 0, INP.last_log_subchannel_price] = mvno_view[row, 0, MVNO.log_subchannel_price]
        view[row, 0, INP.last_log_power_price] = mvno_view[row, 0, MVNO.log_power_price]
        view[row, 0, INP.last_log_subchannels] = log_feature(
            ordered(orders, row, ORDER.subchannels) / capacity
        )
        view[row, 0, INP.last_log_power] = log_feature(ordered(orders, row, ORDER.power) / capacity)
