"""Each InP's auction: who takes part, what each bid wins and pays, and what that is worth.

An InP's `book` has a row for each bid that takes part, from the highest down.
"""

import math
from typing import NamedTuple

import numpy as np

from wnv_env.arrays import Array
from wnv_env.features import columns
from wnv_env.numerics.compiling import bare_kernel, inline, kernel

BID = columns("inp", "price", "channels", after=())  # of `bids[row, mvno]`
AWARD = columns("channels", "payment", "worth", after=())  # of `awards[row, mvno]`
SALE = columns("channels", "revenue", after=())  # of `sales[row, inp]`
BOOK = columns("bidder", "price", "asked", "won", "paid", after=())
MOVE = columns("unit_bid", "channels", after=())  # an MVNO's move, counted from the end of its scores

VCG_DIVISIBLE, VCG_WHOLE, RANDOM_DIVISIBLE, RANDOM_WHOLE, PROPORTIONAL = range(5)  # mechanisms
_TOLERANCE = 1e-6  # a bid that equals the reserve still reaches it after rounding to float32


class Auctions(NamedTuple):
    """A batch of rounds: five keys of the state, each InP's channels, and how they are sold."""

    bids: Array
    values: Array
    needs: Array
    reserves: Array
    lots: Array
    channels: Array
    mechanism: int
    whole: bool  # whether a part of a need is worth nothing


@bare_kernel
def read_bids(start: int, stop: int, moves: Array, needs: Array, bids: Array) -> None:
    """Turn moves into bids: the InP of the highest score, and whole channels. Who needs none stays out."""
    inps = needs.shape[2]
    for row in range(start, stop):
        for mvno in range(moves.shape[1]):
            chosen = 0
            for inp in range(1, inps):
                chosen = inp if moves[row, mvno, inp] > moves[row, mvno, chosen] else chosen
            asked = math.floor(moves[row, mvno, inps + MOVE.channels] + 0.5)
            bids[row, mvno, BID.inp] = chosen
            bids[row, mvno, BID.price] = moves[row, mvno, inps + MOVE.unit_bid]
            bids[row, mvno, BID.channels] = asked if needs[row, mvno, chosen] > 0 else 0.0


@inline
def takes_part(price: float, asked: float, reserve: float) -> bool:
    """Return whether a bid asks for something, and reaches the reserve."""
    return asked > 0.0 and price >= reserve * (1.0 - _TOLERANCE)


@inline
def worth(value: float, need: float, won: float, whole: bool) -> float:
    """Return the value of the needed channels that a bidder won."""
    return 0.0 if whole and won < need else value * min(won, need)


@inline
def new_book(bids: Array) -> Array:
    """Return a book with room for every MVNO."""
    return np.empty((bids.shape[1], len(BOOK)))


@inline
def _copy_bid(source: Array, entry: int, target: Array, place: int) -> None:
    for column in (BOOK.bidder, BOOK.price, BOOK.asked):
        target[place, column] = source[entry, column]


@inline
def _enter(book: Array, size: int, bidder: int, price: float, asked: float) -> int:
    """Insert a bid into a book, ties by index. Return its row."""
    place = size
    while place > 0 and (book[place - 1, BOOK.price], -book[place - 1, BOOK.bidder]) < (
        price,
        -float(bidder),
    ):
        _copy_bid(book, place - 1, book, place)
        place -= 1
    book[place, BOOK.bidder], book[place, BOOK.price], book[place, BOOK.asked] = bidder, price, asked
    return place


@inline
def collect(book: Array, bids: Array, row: int, inp: int, reserve: float) -> int:
    """Enter the bids that take part at one InP. Return their number."""
    size = 0
    for mvno in range(bids.shape[1]):
        price, asked = bids[row, mvno, BID.price], bids[row, mvno, BID.channels]
        if bids[row, mvno, BID.inp] == inp and takes_part(price, asked, reserve):
            _enter(book, size, mvno, price, asked)
            size += 1
    return size


@inline
def _vcg_divisible(book: Array, size: int, channels: float, reserve: float) -> None:
    """Fill bids from the top. A winner pays for the best bids that its channels would have served."""
    left, marginal = channels, size
    for entry in range(size):
        book[entry, BOOK.won] = min(book[entry, BOOK.asked], left)
        left -= book[entry, BOOK.won]
        if book[entry, BOOK.won] < book[entry, BOOK.asked]:
            marginal = min(marginal, entry)
    for entry in range(size):
        freed, paid = book[entry, BOOK.won], 0.0
        for other in range(marginal, size):
            if freed == 0.0:
                break
            if other != entry:
                served = min(book[other, BOOK.asked] - book[other, BOOK.won], freed)
                paid += served * max(book[other, BOOK.price], reserve)
                freed -= served
        book[entry, BOOK.paid] = paid + freed * reserve


@kernel
def _vcg_whole(book: Array, size: int, channels: int, reserve: float) -> None:
    """Solve the knapsack of surpluses exactly. Tables from both ends give the optimum without each winner."""
    later, earlier = np.zeros((size + 1, channels + 1)), np.zeros(channels + 1)
    surplus = np.maximum(book[:size, BOOK.price] - reserve, 0.0) * book[:size, BOOK.asked]
    for entry in range(size - 1, -1, -1):
        asked = int(book[entry, BOOK.asked])
        for room in range(channels + 1):
            taken = surplus[entry] + later[entry + 1, room - asked] if room >= asked else 0.0
            later[entry, room] = max(later[entry + 1, room], taken)
    left = channels
    for entry in range(size):
        asked = int(book[entry, BOOK.asked])
        book[entry, BOOK.won] = book[entry, BOOK.paid] = 0.0
        if asked <= left and surplus[entry] + later[entry + 1, left - asked] >= later[entry + 1, left]:
            left -= asked
            without = 0.0
            for room in range(channels + 1):
                without = max(without, earlier[room] + later[entry + 1, channels - room])
            book[entry, BOOK.won] = asked
            book[entry, BOOK.paid] = reserve * asked + max(
                without - (later[0, channels] - surplus[entry]), 0.0
            )
        for room in range(channels, asked - 1, -1):
            earlier[room] = max(earlier[room], earlier[room - asked] + surplus[entry])


@kernel
def _at_reserve(book: Array, size: int, channels: float, reserve: float, mechanism: int, lots: Array) -> None:
    """Serve bids in the order of their lots, or in proportion with the largest remainders rounded up."""
    total = book[:size, BOOK.asked].sum()
    turns = np.empty(size)
    for entry in range(size):
        quota = book[entry, BOOK.asked] * min(channels / total, 1.0) if mechanism == PROPORTIONAL else 0.0
        book[entry, BOOK.won] = math.floor(quota + 1e-9)
        lot = lots[int(book[entry, BOOK.bidder])]
        turns[entry] = (
            round(book[entry, BOOK.won] - quota, 9) + 1e-10 * lot if mechanism == PROPORTIONAL else lot
        )
    left = channels - book[:size, BOOK.won].sum()
    for _ in range(size):
        entry = int(turns.argmin())
        turns[entry] = math.inf
        more = min(
            book[entry, BOOK.asked] - book[entry, BOOK.won], 1.0 if mechanism == PROPORTIONAL else math.inf
        )
        more = 0.0 if mechanism == RANDOM_WHOLE and more > left else min(more, left)
        left -= more
        book[entry, BOOK.won] += more
        book[entry, BOOK.paid] = reserve * book[entry, BOOK.won]


@inline
def _allocate(auctions: Auctions, row: int, inp: int, book: Array, size: int) -> None:
    """Decide what each bid in an InP's book wins and pays."""
    channels, reserve = auctions.channels[inp], auctions.reserves[row, inp]
    if auctions.mechanism == VCG_DIVISIBLE:
        _vcg_divisible(book, size, float(channels), reserve)
    elif auctions.mechanism == VCG_WHOLE:
        _vcg_whole(book, size, channels, reserve)
    else:
        _at_reserve(book, size, float(channels), reserve, auctions.mechanism, auctions.lots[row])


@kernel
def run_auctions(start: int, stop: int, auctions: Auctions, awards: Array, sales: Array) -> None:
    """Hold every InP's auction, and add the outcome to `awards` and `sales`."""
    bids, values, needs, book = auctions.bids, auctions.values, auctions.needs, new_book(auctions.bids)
    for row in range(start, stop):
        for inp in range(len(auctions.channels)):
            size = collect(book, bids, row, inp, auctions.reserves[row, inp])
            _allocate(auctions, row, inp, book, size)
            for entry in range(size):
                mvno, won, paid = int(book[entry, BOOK.bidder]), book[entry, BOOK.won], book[entry, BOOK.paid]
                awards[row, mvno, AWARD.channels], awards[row, mvno, AWARD.payment] = won, paid
                awards[row, mvno, AWARD.worth] = worth(
                    values[row, mvno, inp], needs[row, mvno, inp], won, auctions.whole
                )
                sales[row, inp, SALE.channels] += won
                sales[row, inp, SALE.revenue] += paid


@bare_kernel
def payoff_of_bid(
    auctions: Auctions, row: int, mvno: int, bid: tuple[int, float, float], book: Array, trial: Array
) -> float:
    """Return what an MVNO would earn with another bid, at an InP whose bids fill `book`.

    The auction is held in `trial`, which needs room for every MVNO.
    """
    inp, price, asked = bid
    if not takes_part(price, asked, auctions.reserves[row, inp]):
        return 0.0
    size, left = 0, float(auctions.channels[inp])
    for entry in range(len(book)):
        if book[entry, BOOK.bidder] != mvno:
            _copy_bid(book, entry, trial, size)
            size, left = size + 1, left - book[entry, BOOK.asked]
            if left <= 0.0 and auctions.mechanism == VCG_DIVISIBLE:
                break  # lower bids would lose even without this one, so they set no price for it
    own = _enter(trial, size, mvno, price, asked)
    _allocate(auctions, row, inp, trial, size + 1)
    value, need = auctions.values[row, mvno, inp], auctions.needs[row, mvno, inp]
    return worth(value, need, trial[own, BOOK.won], auctions.whole) - trial[own, BOOK.paid]


@kernel
def try_bids(start: int, stop: int, auctions: Auctions, others: Array, payoffs: Array) -> None:
    """Fill in what each MVNO would earn if it alone changed to its bid in `others`."""
    book, trial = new_book(others), new_book(others)
    for row in range(start, stop):
        for inp in range(len(auctions.channels)):
            standing = book[: collect(book, auctions.bids, row, inp, auctions.reserves[row, inp])]
            for mvno in range(others.shape[1]):
                if others[row, mvno, BID.inp] == inp:
                    bid = inp, others[row, mvno, BID.price], others[row, mvno, BID.channels]
                    payoffs[row, mvno] = payoff_of_bid(auctions, row, mvno, bid, standing, trial)


@inline
def mean_price(sales: Array, reserves: Array, row: int, inp: int) -> float:
    """Return an InP's mean price per channel sold, or its reserve if it sold none."""
    sold = sales[row, inp, SALE.channels]
    return float(sales[row, inp, SALE.revenue] / sold if sold > 0.0 else reserves[row, inp])


@bare_kernel
def move_hosts(start: int, stop: int, bids: Array, awards: Array, hosts: Array) -> None:
    """Move each MVNO that won a channel to the InP at which it did."""
    for row in range(start, stop):
        for mvno in range(hosts.shape[1]):
            if awards[row, mvno, AWARD.channels] > 0.0:
                hosts[row, mvno] = bids[row, mvno, BID.inp]
