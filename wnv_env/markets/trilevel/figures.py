"""A cleared round in physical units: what is delivered to each user, to each MVNO's users, and in all."""

import math

from wnv_env.game.features import columns
from wnv_env.markets.trilevel.rules import LINK, ORDER, Cell, delivery, ordered, overload, prices_of
from wnv_env.numerics.arrays import Array
from wnv_env.numerics.compiling import bare_kernel

# The first axes of the tables that are filled in here.
TOTALS = columns("welfare", "revenue", "turnover", "mean_user_utility", "overload", after=())
DELIVERED = columns("subchannels", "power_w", "utility", "rate", after=())  # a rate in nat-subchannels


@bare_kernel
def sum_up(
    start: int, stop: int, cell: Cell, mvno_moves: Array, orders: Array, totals: Array, delivered: Array
) -> None:
    """Fill in `totals[:, row]`, and `delivered[:, row, mvno]`."""
    links, first = cell.links, cell.first
    for row in range(start, stop):
        excess, welfare, users = overload(orders, row, cell.capacity), 0.0, 0.0
        for mvno in range(orders.shape[1]):
            resale, utility, rate = prices_of(mvno_moves, row, mvno, cell.share_w), 0.0, 0.0
            for slot in range(first[mvno], first[mvno + 1]):
                count = links[row, slot, LINK.count]
                users += count
                if count > 0.0:
                    link = links[row, slot, LINK.log_snr], links[row, slot, LINK.inverse_snr]
                    _, _, own_utility, own_rate = delivery(cell, row, mvno, resale, link, excess)
                    utility, rate = utility + count * own_utility, rate + count * own_rate
            delivered[DELIVERED.subchannels, row, mvno] = orders[row, mvno, ORDER.subchannels] / excess
            delivered[DELIVERED.power_w, row, mvno] = orders[row, mvno, ORDER.power] / excess * cell.share_w
            delivered[DELIVERED.utility, row, mvno], delivered[DELIVERED.rate, row, mvno] = utility, rate
            welfare += utility
        totals[TOTALS.welfare, row], totals[TOTALS.mean_user_utility, row] = welfare, welfare / users
        totals[TOTALS.revenue, row] = revenue = ordered(orders, row, ORDER.payment)
        totals[TOTALS.turnover, row] = revenue + ordered(orders, row, ORDER.sales)
        totals[TOTALS.overload, row] = excess


@bare_kernel
def deliver(
    start: int, stop: int, cell: Cell, snr: Array, mvno_moves: Array, orders: Array, delivered: Array
) -> None:
    """Fill in `delivered[:, row, slot]` with what one user in that slot of the network would receive."""
    for row in range(start, stop):
        excess = overload(orders, row, cell.capacity)
        for mvno in range(orders.shape[1]):
            resale = prices_of(mvno_moves, row, mvno, cell.share_w)
            for slot in range(cell.first[mvno], cell.first[mvno + 1]):
                link = math.log(snr[row, 0, slot]), 1.0 / snr[row, 0, slot]
                subchannels, power, utility, rate = delivery(cell, row, mvno, resale, link, excess)
                delivered[DELIVERED.subchannels, row, slot] = subchannels
                delivered[DELIVERED.power_w, row, slot] = power * cell.share_w
                delivered[DELIVERED.utility, row, slot], delivered[DELIVERED.rate, row, slot] = utility, rate
