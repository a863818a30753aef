"""An MVNO's best resale prices (9), by a global search that uses the problem's structure.

The best level of each of the `branches` has a closed form. So only the ratio of the two prices is searched,
on a grid, and then once for each branch that could win.
"""

import math

import numpy as np

from wnv_baselines.markets.trilevel.branches import BRANCH, Reseller, scan
from wnv_baselines.markets.trilevel.game import Game, Prices, first_worth, outcome, post
from wnv_env.arrays import Array
from wnv_env.markets.trilevel.rules import LINK, SERVICE, Cell, prices_of, wholesaler_payoff
from wnv_env.numerics.compiling import bare_kernel, inline, kernel
from wnv_env.numerics.search import find_peak, next_peak

EXACT = 1e-5  # the tolerance of a log ratio that counts as exact
_OFFSETS = np.array(
    [-40.0, -6.0, -2.0, -0.6, 0.0, 0.6, 2.0, 4.0, 8.0, 16.0, 40.0]
)  # from the wholesale ratio
_CONTENDER = 0.97  # a branch is refined if it reaches this part of the best payoff on the grid
_TIE = 1e-9  # above the error of the search over ratios
_IDLE, _DUE, _DONE = 0.0, 1.0, 2.0  # a branch's status


@inline
def new_table(cell: Cell) -> Array:
    """Return the work space that `best_resale` needs."""
    return np.empty((cell.links.shape[1], len(BRANCH)))


@bare_kernel
def _for_the_inp(cell: Cell, row: int, mvno: int, wholesale: Prices, resale: Prices) -> float:
    own = outcome(cell, row, mvno, wholesale, resale)
    return wholesaler_payoff(cell.inp_weight, own.payment, own.utility, 0.0, 0.0)


@inline
def _find_contenders(links: Array, own: Reseller, centre: float, widest: float, table: Array) -> None:
    """Note each branch's best ratio on the grid, and mark as due those that could win."""
    for branch in range(own.users):
        table[branch, BRANCH.best], table[branch, BRANCH.best_at] = -math.inf, 0.0
        table[branch, BRANCH.status] = _IDLE
    top = 0.0
    for index in range(1, len(_OFFSETS) - 1):
        scan(links, own, min(max(centre + _OFFSETS[index], -widest), widest), 0, own.users, True, table)
        for branch in range(own.users):
            payoff = table[branch, BRANCH.payoff]
            if payoff > table[branch, BRANCH.best]:
                table[branch, BRANCH.best], table[branch, BRANCH.best_at] = payoff, index
            if table[branch, BRANCH.is_peak] and payoff > 0.0:
                table[branch, BRANCH.status], top = _DUE, max(top, payoff)
    for branch in range(own.users):
        if table[branch, BRANCH.best] < _CONTENDER * top:
            table[branch, BRANCH.status] = _IDLE


@bare_kernel
def best_resale(
    game: Game, row: int, mvno: int, wholesale: Prices, tolerance: float, table: Array
) -> tuple[Prices, int]:
    """Return the best resale prices, and how many slots buy. Ties go to the InP's worst (14b)."""
    cell, links, first, users = game.cell, game.cell.links, game.cell.first[mvno], 0
    while first + users < cell.first[mvno + 1] and links[row, first + users, LINK.count] > 0.0:
        users += 1
    worth, weight = first_worth(cell, row, mvno), cell.service[row, mvno, SERVICE.weight]
    low, high = math.log(game.min_price / worth), math.log(game.max_price / worth)
    own = Reseller(row, first, users, weight, (wholesale[0] / worth, wholesale[1] / worth), low, high)
    centre, widest = math.log(wholesale[0] / wholesale[1]), high - low
    if users == 1:  # identical users are best served at the wholesale ratio, if the bounds on prices allow it
        scan(links, own, centre, 0, 1, False, table)
        if table[0, BRANCH.is_peak] and table[0, BRANCH.payoff] > 0.0:
            level = table[0, BRANCH.level]
            resale = worth * math.exp(level + centre), worth * math.exp(level)
            if min(resale) > 1.001 * game.min_price and max(resale) < 0.999 * game.max_price:
                return resale, 1
    _find_contenders(links, own, centre, widest, table)
    best, best_payoff, buying, branch = (game.max_price, game.max_price), 0.0, 0, 0
    while branch < users:
        if table[branch, BRANCH.status] != _DUE:
            branch += 1
            continue
        at = int(table[branch, BRANCH.best_at])
        low, high = max(centre + _OFFSETS[at - 1], -widest), min(centre + _OFFSETS[at + 1], widest)
        search = find_peak(low, min(max(centre + _OFFSETS[at], low), high), high, tolerance)
        level = side = 0.0
        while not search.done:
            scan(links, own, search.x, branch, branch + 1, False, table)
            if table[branch, BRANCH.payoff] > search.f_best:
                level, side = table[branch, BRANCH.level], table[branch, BRANCH.side]
            search = next_peak(search, table[branch, BRANCH.payoff])
        resale = worth * math.exp(level + search.best), worth * math.exp(level)
        is_better = search.f_best > best_payoff
        if buying > 0 and abs(search.f_best - best_payoff) <= _TIE * best_payoff:
            is_better = _for_the_inp(cell, row, mvno, wholesale, resale) < _for_the_inp(
                cell, row, mvno, wholesale, best
            )
        if is_better:
            best, best_payoff, buying = resale, search.f_best, branch + 1
        table[branch, BRANCH.status] = _DONE
        beyond = branch - int(side)  # a branch that ends at its edge hands over to its neighbour
        if (
            0 <= beyond < users
            and table[beyond, BRANCH.status] == _IDLE
            and table[beyond, BRANCH.best] > -math.inf
        ):
            table[beyond, BRANCH.status], branch = _DUE, min(branch, beyond)
    return best, buying


@kernel
def best_resales(start: int, stop: int, game: Game, inp_moves: Array, moves: Array) -> None:
    """Fill in every MVNO's best move."""
    table, share_w = new_table(game.cell), game.cell.share_w
    for row in range(start, stop):
        for mvno in range(moves.shape[1]):
            resale, _ = best_resale(game, row, mvno, prices_of(inp_moves, row, 0, share_w), EXACT, table)
            post(moves, row, mvno, resale, share_w)
