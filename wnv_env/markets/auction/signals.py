"""What bidders and sellers see of the market."""

from typing import NamedTuple

import numpy as np

from wnv_env.game.features import columns
from wnv_env.game.roles import bounded
from wnv_env.markets.auction.book import BOOK, new_book
from wnv_env.markets.auction.rules import SALE, Auctions, collect, mean_price
from wnv_env.numerics.arrays import Array
from wnv_env.numerics.compiling import bare_kernel, inline, kernel

# The rota marks one guest of each InP, in turn. Without it, bidders who see the same bargain all rush to it,
# or none dares.
MVNO = columns("has_history", "rota")
OFFER = columns(  # for each InP
    "is_host", "value", "need", "reserve_price", "last_price", "last_surplus", "last_advantage", after=MVNO
)
INP = columns(
    "has_history",
    "channels",
    "cost_per_channel",
    "guest_share",
    "last_reserve_price",
    "last_lowest_rival_reserve",
    "last_sold_share",
    "last_price",
)
PRICE_UNITS = 4.0  # in the top price of an action


class Sellers(NamedTuple):
    """What the InPs' view is made of: three keys of the state, and each InP's channels and cost."""

    hosts: Array
    reserves: Array
    sales: Array
    channels: Array
    costs: Array


@inline
def _quote(
    book: Array, size: int, mvno: int, channels: float, reserve: float, value: float, need: float
) -> tuple[float, float]:
    """Return the mean price of the cheapest `need` channels against the rivals' bids, and their surplus."""
    wanted = min(need, channels)
    position = cost = surplus = 0.0
    for entry in range(size + 1):
        if entry < size and book[entry, BOOK.bidder] == mvno:
            continue
        price, length = (
            (book[entry, BOOK.price], book[entry, BOOK.asked]) if entry < size else (reserve, channels)
        )
        displaced = max(min(position + length, channels) - max(position, channels - wanted), 0.0)
        cost += displaced * price
        surplus += displaced * max(value - price, 0.0)
        position += length
        if position >= channels:
            break
    return cost / max(wanted, 1.0), surplus


@kernel
def show_offers(
    start: int, stop: int, auctions: Auctions, hosts: Array, rounds: Array, price_unit: float, view: Array
) -> None:
    """Write each MVNO's view, with what its need would cost at each InP if the rivals repeated their bids."""
    bids, values, needs, channels = auctions.bids, auctions.values, auctions.needs, auctions.channels
    book, most, mvnos = new_book(bids), channels.max(), bids.shape[1]
    guests, ranks = np.empty(len(channels), np.int64), np.empty(mvnos, np.int64)
    for row in range(start, stop):
        guests[:] = 0
        for mvno in range(mvnos):
            ranks[mvno] = guests[hosts[row, mvno]]
            guests[hosts[row, mvno]] += 1
        for inp in range(len(channels)):
            reserve, block = auctions.reserves[row, inp], inp * len(OFFER)
            size = collect(book, bids, row, inp, reserve)
            for mvno in range(mvnos):
                value, need = values[row, mvno, inp], float(needs[row, mvno, inp])
                price, surplus = _quote(book, size, mvno, float(channels[inp]), reserve, value, need)
                view[row, mvno, block + OFFER.is_host] = hosts[row, mvno] == inp
                view[row, mvno, block + OFFER.value] = bounded(value / price_unit)
                view[row, mvno, block + OFFER.need] = bounded(2.0 * need / most)
                view[row, mvno, block + OFFER.reserve_price] = bounded(reserve / price_unit)
                view[row, mvno, block + OFFER.last_price] = bounded(price / price_unit)
                view[row, mvno, block + OFFER.last_surplus] = bounded(4.0 * surplus / (price_unit * most))
        for mvno in range(mvnos):
            view[row, mvno, MVNO.has_history] = rounds[row] > 0
            view[row, mvno, MVNO.rota] = (ranks[mvno] + rounds[row]) % guests[hosts[row, mvno]] == 0
            at_home = view[row, mvno, hosts[row, mvno] * len(OFFER) + OFFER.last_surplus]
            for inp in range(len(channels)):
                block = inp * len(OFFER)
                here = view[row, mvno, block + OFFER.last_surplus]
                view[row, mvno, block + OFFER.last_advantage] = here - at_home


@bare_kernel
def show_sales(
    start: int, stop: int, sellers: Sellers, rounds: Array, price_unit: float, view: Array
) -> None:
    """Write each InP's view."""
    hosts, reserves, sales, channels, costs = sellers
    most = 0
    for inp in range(len(channels)):
        most = max(most, channels[inp])
    for row in range(start, stop):
        for inp in range(len(channels)):
            guests, lowest = 0, PRICE_UNITS * price_unit
            for mvno in range(hosts.shape[1]):
                guests += hosts[row, mvno] == inp
            for rival in range(len(channels)):
                lowest = lowest if rival == inp else min(lowest, reserves[row, rival])
            view[row, inp, INP.has_history] = rounds[row] > 0
            view[row, inp, INP.channels] = channels[inp] / most
            view[row, inp, INP.cost_per_channel] = bounded(costs[inp] / price_unit)
            view[row, inp, INP.guest_share] = guests / hosts.shape[1]
            view[row, inp, INP.last_reserve_price] = bounded(reserves[row, inp] / price_unit)
            view[row, inp, INP.last_lowest_rival_reserve] = bounded(lowest / price_unit)
            view[row, inp, INP.last_sold_share] = sales[row, inp, SALE.channels] / channels[inp]
            view[row, inp, INP.last_price] = bounded(mean_price(sales, reserves, row, inp) / price_unit)
