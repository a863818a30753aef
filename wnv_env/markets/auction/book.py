"""An InP's book: a row for each bid that takes part in its auction, from the highest down."""

import numpy as np

from wnv_env.game.features import columns
from wnv_env.numerics.arrays import Array
from wnv_env.numerics.compiling import inline

BOOK = columns("bidder", "price", "asked", "won", "paid", after=())


@inline
def new_book(bids: Array) -> Array:
    """Return a book with room for every MVNO."""
    return np.empty((bids.shape[1], len(BOOK)))


@inline
def copy_bid(source: Array, entry: int, target: Array, place: int) -> None:
    """Copy a bid from a row of one book to a row of another."""
    for column in (BOOK.bidder, BOOK.price, BOOK.asked):
        target[place, column] = source[entry, column]


@inline
def enter(book: Array, size: int, bidder: int, price: float, asked: float) -> int:
    """Insert a bid into a book, ties by index. Return its row."""
    place = size
    while place > 0 and (book[place - 1, BOOK.price], -book[place - 1, BOOK.bidder]) < (
        price,
        -float(bidder),
    ):
        copy_bid(book, place - 1, book, place)
        place -= 1
    book[place, BOOK.bidder], book[place, BOOK.price], book[place, BOOK.asked] = bidder, price, asked
    return place
