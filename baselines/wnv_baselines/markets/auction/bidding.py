"""An MVNO's exact best bid against the others', and best-response steps to an equilibrium."""

from wnv_env.markets.auction.book import new_book
from wnv_env.markets.auction.mechanisms import VCG_DIVISIBLE, VCG_WHOLE
from wnv_env.markets.auction.rules import BID, MOVE, Auctions, collect, payoff_of_bid
from wnv_env.numerics.arrays import Array
from wnv_env.numerics.compiling import bare_kernel, kernel


@bare_kernel
def _best_bid(
    auctions: Auctions, row: int, mvno: int, most: int, book: Array, trial: Array
) -> tuple[int, float, float]:
    """Return an MVNO's best InP, unit bid and channels, up to `most`. It stays put on a tie.

    VCG is truthful, so only the InP is to choose. Under the other mechanisms every quantity is tried.
    """
    channels, is_vcg = auctions.channels, auctions.mechanism in (VCG_DIVISIBLE, VCG_WHOLE)
    present = int(auctions.bids[row, mvno, BID.inp])
    best, best_payoff = (present, 0.0, 0.0), -1.0
    for turn in range(len(channels)):
        inp = (present + turn) % len(channels)
        value, need = auctions.values[row, mvno, inp], auctions.needs[row, mvno, inp]
        truthful = 0 if auctions.whole and need > channels[inp] else min(need, most)
        standing = book[: collect(book, auctions.bids, row, inp, auctions.reserves[row, inp])]
        for asked in range(truthful if is_vcg else 0, (truthful if is_vcg or need == 0 else most) + 1):
            bid = inp, value, float(asked)
            payoff = payoff_of_bid(auctions, row, mvno, bid, standing, trial)
            if payoff > best_payoff + 1e-9 * abs(best_payoff) + 1e-12:
                best, best_payoff = bid, payoff
    return best


@kernel
def respond(start: int, stop: int, auctions: Auctions, in_turns: bool, moves: Array) -> None:
    """Fill in each MVNO's best move.

    With `in_turns`, each answer replaces its bid in `auctions`, until nobody changes. Under VCG that ends,
    because each change adds to the total surplus.
    """
    bids, inps, most = auctions.bids, len(auctions.channels), auctions.channels.max()
    book, trial = new_book(bids), new_book(bids)
    for row in range(start, stop):
        for _ in range(10_000):
            moved = False
            for mvno in range(bids.shape[1]):
                inp, price, asked = _best_bid(auctions, row, mvno, most, book, trial)
                for seller in range(inps):
                    moves[row, mvno, seller] = 1.0 if seller == inp else -1.0
                moves[row, mvno, inps + MOVE.unit_bid], moves[row, mvno, inps + MOVE.channels] = price, asked
                if in_turns:
                    moved |= inp != bids[row, mvno, BID.inp] or asked != bids[row, mvno, BID.channels]
                    bids[row, mvno, BID.inp], bids[row, mvno, BID.price] = inp, price
                    bids[row, mvno, BID.channels] = asked
            if not moved:
                break


@bare_kernel
def bid_at_hosts(start: int, stop: int, hosts: Array, values: Array, needs: Array, bids: Array) -> None:
    """Fill in each MVNO's truthful bid at its host."""
    for row in range(start, stop):
        for mvno in range(hosts.shape[1]):
            bids[row, mvno, BID.inp] = host = hosts[row, mvno]
            bids[row, mvno, BID.price] = values[row, mvno, host]
            bids[row, mvno, BID.channels] = needs[row, mvno, host]
