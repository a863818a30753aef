"""What bidders and sellers see of the market."""

import numpy as np

from wnv_env.arrays import Array
from wnv_env.markets.auction.rules import ASKED, BID, BIDDER, collect
from wnv_env.numerics.compiling import inline, kernel
from wnv_env.roles import bounded

# An MVNO's view: the turn flag, `has_history`, `rota`, then these columns for each InP. The rota marks one
# guest of each InP, in turn. Without it, bidders who see the same bargain all rush to it, or none dares.
OFFER_FEATURES = ("is_host", "value", "need", "reserve_price", "last_price", "last_surplus", "last_advantage")
SELLER_FEATURES = (
    "has_history",
    "channels",
    "cost_per_channel",
    "guest_share",
    "last_reserve_price",
    "last_lowest_rival_reserve",
    "last_sold_share",
    "last_price",
)


@inline
def _quote(
    book: Array, size: int, mvno: int, channels: float, reserve: float, value: float, need: float
) -> tuple[float, float]:
    """Return the mean price of the cheapest `need` channels against the rivals' bids, and their surplus."""
    wanted = min(need, channels)
    position = cost = surplus = 0.0
    for entry in range(size + 1):
        if entry < size and book[entry, BIDDER] == mvno:
            continue
        price, length = (book[entry, BID], book[entry, ASKED]) if entry < size else (reserve, channels)
        displaced = max(min(position + length, channels) - max(position, channels - wanted), 0.0)
        cost += displaced * price
        surplus += displaced * max(value - price, 0.0)
        position += length
        if position >= channels:
            break
    return cost / max(wanted, 1.0), surplus


@kernel
def show_offers(
    start: int,
    stop: int,
    bids: Array,
    hosts: Array,
    values: Array,
    needs: Array,
    reserves: Array,
    channels: Array,
    rounds: Array,
    price_unit: float,
    view: Array,
) -> None:
    """Write each MVNO's view, with what its need would cost at each InP if the rivals repeated their bids."""
    book, width, most = np.empty((bids.shape[1], 5)), len(OFFER_FEATURES), channels.max()
    guests, ranks = np.empty(len(channels), np.int64), np.empty(bids.shape[1], np.int64)
    for row in range(start, stop):
        guests[:] = 0
        for mvno in range(bids.shape[1]):
            ranks[mvno] = guests[hosts[row, mvno]]
            guests[hosts[row, mvno]] += 1
        for inp in range(len(channels)):
            reserve, block = reserves[row, inp], 3 + inp * width
            size = collect(book, bids, row, inp, reserve, -1)
            for mvno in range(bids.shape[1]):
                value, need = values[row, mvno, inp], float(needs[row, mvno, inp])
                price, surplus = _quote(book, size, mvno, float(channels[inp]), reserve, value, need)
                view[row, mvno, block] = hosts[row, mvno] == inp
                view[row, mvno, block + 1] = bounded(value / price_unit)
                view[row, mvno, block + 2] = bounded(2.0 * need / most)
                view[row, mvno, block + 3] = bounded(reserve / price_unit)
                view[row, mvno, block + 4] = bounded(price / price_unit)
                view[row, mvno, block + 5] = bounded(4.0 * surplus / (price_unit * most))
        for mvno in range(bids.shape[1]):
            view[row, mvno, 1] = rounds[row] > 0
            view[row, mvno, 2] = (ranks[mvno] + rounds[row]) % guests[hosts[row, mvno]] == 0
            at_home = view[row, mvno, 3 + hosts[row, mvno] * width + 5]
            for inp in range(len(channels)):
                view[row, mvno, 3 + inp * width + 6] = view[row, mvno, 3 + inp * width + 5] - at_home
