"""Each InP's auction: who takes part, what each bid wins and pays, and what that is worth."""

import math
from typing import NamedTuple

from wnv_env.game.features import columns
from wnv_env.markets.auction.book import BOOK, copy_bid, enter, new_book
from wnv_env.markets.auction.mechanisms import VCG_DIVISIBLE, VCG_WHOLE, at_reserve, vcg_divisible, vcg_whole
from wnv_env.numerics.arrays import Array
from wnv_env.numerics.compiling import bare_kernel, inline, kernel

BID = columns("inp", "price", "channels", after=())  # of `bids[row, mvno]`
AWARD = columns("channels", "payment", "worth", after=())  # of `awards[row, mvno]`
SALE = columns("channels", "revenue", after=())  # of `sales[row, inp]`
MOVE = columns("unit_bid", "channels", after=())  # an MVNO's move, counted from the end of its scores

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
def collect(book: Array, bids: Array, row: int, inp: int, reserve: float) -> int:
    """Enter the bids that take part at one InP. Return their number."""
    size = 0
    for mvno in range(bids.shape[1]):
        price, asked = bids[row, mvno, BID.price], bids[row, mvno, BID.channels]
        if bids[row, mvno, BID.inp] == inp and takes_part(price, asked, reserve):
            enter(book, size, mvno, price, asked)
            size += 1
    return size


@inline
def _allocate(auctions: Auctions, row: int, inp: int, book: Array, size: int) -> None:
    """Decide what each bid in an InP's book wins and pays."""
    channels, reserve = auctions.channels[inp], auctions.reserves[row, inp]
    if auctions.mechanism == VCG_DIVISIBLE:
        vcg_divisible(book, size, float(channels), reserve)
    elif auctions.mechanism == VCG_WHOLE:
        vcg_whole(book, size, channels, reserve)
    else:
        at_reserve(book, size, float(channels), reserve, auctions.mechanism, auctions.lots[row])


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
            copy_bid(book, entry, trial, size)
            size, left = size + 1, left - book[entry, BOOK.asked]
            if left <= 0.0 and auctions.mechanism == VCG_DIVISIBLE:
                break  # lower bids would lose even without this one, so they set no price for it
    own = enter(trial, size, mvno, price, asked)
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
