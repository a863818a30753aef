"""One InP's auction, and the round of all of them.

A `book` has a row for each bid, with the columns below. `run_auction` fills in WON and PAID.
"""

import math

import numpy as np

from wnv_env.arrays import Array
from wnv_env.numerics.compiling import inline, kernel

BIDDER, BID, ASKED, WON, PAID = range(5)
VCG_DIVISIBLE, VCG_WHOLE, RANDOM_DIVISIBLE, RANDOM_WHOLE, PROPORTIONAL = range(5)  # mechanisms
_TOLERANCE = 1e-6  # a bid that equals the reserve still reaches it after rounding to float32


@inline
def reaches(bid: float, reserve: float) -> bool:
    """Return whether a bid takes part."""
    return bid >= reserve * (1.0 - _TOLERANCE)


@inline
def worth(value: float, need: float, won: float, whole: bool) -> float:
    """Return the value of the needed channels that a bidder won."""
    return 0.0 if whole and won < need else value * min(won, need)


@inline
def enter(book: Array, size: int, bidder: int, bid: float, asked: float) -> int:
    """Insert a bid into a book that runs from the highest bid down, ties by index. Return its row."""
    place = size
    while place > 0 and (book[place - 1, BID], -book[place - 1, BIDDER]) < (bid, -float(bidder)):
        for column in (BIDDER, BID, ASKED):
            book[place, column] = book[place - 1, column]
        place -= 1
    book[place, BIDDER], book[place, BID], book[place, ASKED] = bidder, bid, asked
    return place


@inline
def collect(book: Array, bids: Array, row: int, inp: int, reserve: float, absent: int) -> int:
    """Enter the bids at one InP that reach its reserve, but for that of `absent`. Return their number.

    `bids[row, mvno]` holds the chosen InP, the unit bid and the channels asked for.
    """
    size = 0
    for mvno in range(bids.shape[1]):
        if (
            bids[row, mvno, 0] == inp
            and mvno != absent
            and bids[row, mvno, 2] > 0.0
            and reaches(bids[row, mvno, 1], reserve)
        ):
            enter(book, size, mvno, bids[row, mvno, 1], bids[row, mvno, 2])
            size += 1
    return size


@inline
def _vcg_divisible(book: Array, size: int, channels: float, reserve: float) -> None:
    """Fill bids from the top. A winner pays for the best bids that its channels would have served."""
    left, marginal = channels, size
    for entry in range(size):
        book[entry, WON] = min(book[entry, ASKED], left)
        left -= book[entry, WON]
        if book[entry, WON] < book[entry, ASKED]:
            marginal = min(marginal, entry)
    for entry in range(size):
        freed, paid = book[entry, WON], 0.0
        for other in range(marginal, size):
            if freed == 0.0:
                break
            if other != entry:
                served = min(book[other, ASKED] - book[other, WON], freed)
                paid += served * max(book[other, BID], reserve)
                freed -= served
        book[entry, PAID] = paid + freed * reserve


@kernel
def _vcg_whole(book: Array, size: int, channels: int, reserve: float) -> None:
    """Solve the knapsack of surpluses exactly. Tables from both ends give the optimum without each winner."""
    later, earlier = np.zeros((size + 1, channels + 1)), np.zeros(channels + 1)
    surplus = np.maximum(book[:size, BID] - reserve, 0.0) * book[:size, ASKED]
    for entry in range(size - 1, -1, -1):
        asked = int(book[entry, ASKED])
        for room in range(channels + 1):
            taken = surplus[entry] + later[entry + 1, room - asked] if room >= asked else 0.0
            later[entry, room] = max(later[entry + 1, room], taken)
    left = channels
    for entry in range(size):
        asked = int(book[entry, ASKED])
        book[entry, WON] = book[entry, PAID] = 0.0
        if asked <= left and surplus[entry] + later[entry + 1, left - asked] >= later[entry + 1, left]:
            left -= asked
            without = 0.0
            for room in range(channels + 1):
                without = max(without, earlier[room] + later[entry + 1, channels - room])
            book[entry, WON] = asked
            book[entry, PAID] = reserve * asked + max(without - (later[0, channels] - surplus[entry]), 0.0)
        for room in range(channels, asked - 1, -1):
            earlier[room] = max(earlier[room], earlier[room - asked] + surplus[entry])


@kernel
def _at_reserve(book: Array, size: int, channels: float, reserve: float, mechanism: int, lots: Array) -> None:
    """Serve bids in the order of their lots, or in proportion with the largest remainders rounded up."""
    total = book[:size, ASKED].sum()
    turns = np.empty(size)
    for entry in range(size):
        quota = book[entry, ASKED] * min(channels / total, 1.0) if mechanism == PROPORTIONAL else 0.0
        book[entry, WON] = math.floor(quota + 1e-9)
        lot = lots[int(book[entry, BIDDER])]
        turns[entry] = round(book[entry, WON] - quota, 9) + 1e-10 * lot if mechanism == PROPORTIONAL else lot
    left = channels - book[:size, WON].sum()
    for _ in range(size):
        entry = int(turns.argmin())
        turns[entry] = math.inf
        more = min(book[entry, ASKED] - book[entry, WON], 1.0 if mechanism == PROPORTIONAL else math.inf)
        more = 0.0 if mechanism == RANDOM_WHOLE and more > left else min(more, left)
        left -= more
        book[entry, WON] += more
        book[entry, PAID] = reserve * book[entry, WON]


@inline
def run_auction(
    book: Array, size: int, channels: int, reserve: float, mechanism: int, lots: Array, row: int
) -> None:
    """Decide what each bid in the book wins and pays."""
    if mechanism == VCG_DIVISIBLE:
        _vcg_divisible(book, size, float(channels), reserve)
    elif mechanism == VCG_WHOLE:
        _vcg_whole(book, size, channels, reserve)
    else:
        _at_reserve(book, size, float(channels), reserve, mechanism, lots[row])


@kernel
def read_bids(start: int, stop: int, moves: Array, needs: Array, bids: Array) -> None:
    """Turn moves into bids: the InP of the highest score, and whole channels. Who needs none stays out."""
    inps = needs.shape[2]
    for row in range(start, stop):
        for mvno in range(moves.shape[1]):
            chosen = 0
            for inp in range(1, inps):
                chosen = inp if moves[row, mvno, inp] > moves[row, mvno, chosen] else chosen
            bids[row, mvno, 0], bids[row, mvno, 1] = chosen, moves[row, mvno, inps]
            bids[row, mvno, 2] = (
                math.floor(moves[row, mvno, inps + 1] + 0.5) if needs[row, mvno, chosen] > 0 else 0.0
            )


@kernel
def run_auctions(
    start: int,
    stop: int,
    bids: Array,
    values: Array,
    needs: Array,
    reserves: Array,
    lots: Array,
    channels: Array,
    mechanism: int,
    whole: bool,
    awards: Array,
    sales: Array,
) -> None:
    """Add MVNOs' channels, payments and worth to `awards`, and InPs' channels and revenue to `sales`."""
    book = np.empty((bids.shape[1], 5))
    for row in range(start, stop):
        for inp in range(len(channels)):
            size = collect(book, bids, row, inp, reserves[row, inp], -1)
            run_auction(book, size, channels[inp], reserves[row, inp], mechanism, lots, row)
            for entry in range(size):
                mvno, won, paid = int(book[entry, BIDDER]), book[entry, WON], book[entry, PAID]
                awards[row, mvno, 0], awards[row, mvno, 1] = won, paid
                awards[row, mvno, 2] = worth(values[row, mvno, inp], needs[row, mvno, inp], won, whole)
                sales[row, inp, 0] += won
                sales[row, inp, 1] += paid
