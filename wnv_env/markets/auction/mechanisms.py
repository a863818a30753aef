"""The ways to sell an InP's channels. Each fills in what the first `size` bids of a book win and pay."""

import math

import numpy as np

from wnv_env.markets.auction.book import BOOK
from wnv_env.numerics.arrays import Array
from wnv_env.numerics.compiling import inline, kernel

VCG_DIVISIBLE, VCG_WHOLE, RANDOM_DIVISIBLE, RANDOM_WHOLE, PROPORTIONAL = range(5)


@inline
def vcg_divisible(book: Array, size: int, channels: float, reserve: float) -> None:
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
def vcg_whole(book: Array, size: int, channels: int, reserve: float) -> None:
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
def at_reserve(book: Array, size: int, channels: float, reserve: float, mechanism: int, lots: Array) -> None:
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
