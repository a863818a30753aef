"""An MVNO's best resale prices (9), by a global search that uses the problem's structure.

The best level of each of the `branches` has a closed form. So only the ratio of the two prices is searched,
on a grid, and then once for each branch that could win.
"""

import math

import numpy as np

from wnv_baselines.markets.trilevel.branches import BRANCH, Reseller, scan
from wnv_baselines.markets.trilevel.game import Game, first_worth, outcome, post
from wnv_env.markets.trilevel.rules import LINK, SERVICE, Cell, Prices, prices_of, wholesaler_payoff
from wnv_env.numerics.arrays import Array
from wnv_env.numerics.compiling import bare_kernel, inline, kernel
from wnv_env.numerics.elementary import quick_log
from wnv_env.numerics.search import Peak, next_peak

EXACT = 1e-5  # the tolerance of a log ratio that counts as exact
_OFFSETS = np.array(
    [-40.0, -6.0, -2.0, -0.6, 0.0, 0.6, 2.0, 4.0, 8.0, 16.0, 40.0]
)  # from the wholesale ratio
_ON_GRID = len(BRANCH)  # from this column on, a branch's payoff at each offset
_CENTRE = int(np.abs(_OFFSETS).argmin())
_CONTENDER = 0.97  # a branch is refined if it reaches this part of the best payoff on the grid
_FALL = 1e-4  # of the best payoff: less than this may be a plateau
_TIE = 1e-9  # above the error of the search over ratios
_IDLE, _DUE, _DONE = 0.0, 1.0, 2.0  # a branch's status


@inline
def new_table(cell: Cell) -> Array:
    """Return the work space that `best_resale` needs."""
    return np.empty((cell.links.shape[1], _ON_GRID + len(_OFFSETS)))


@bare_kernel
def _for_the_inp(cell: Cell, row: int, mvno: int, wholesale: Prices, resale: Prices) -> float:
    own = outcome(cell, row, mvno, wholesale, resale)
    return wholesaler_payoff(cell.inp_weight, own.payment, own.utility, 0.0, 0.0)


@inline
def _all_rose(table: Array, users: int, top: float) -> bool:
    """Return whether each branch near the `top` gained by the first step above the wholesale ratio."""
    rose = top > 0.0
    for branch in range(users):
        before, after = table[branch, _ON_GRID + _CENTRE], table[branch, _ON_GRID + _CENTRE + 1]
        rose &= after > before + _FALL * top or table[branch, BRANCH.best] < _CONTENDER * top
    return rose


@bare_kernel
def _find_contenders(links: Array, own: Reseller, centre: float, table: Array) -> None:
    """Note each branch's payoffs on the grid, and mark as due those that could win."""
    for branch in range(own.users):
        table[branch, BRANCH.best], table[branch, BRANCH.status] = -math.inf, _IDLE
        for index in range(len(_OFFSETS)):
            table[branch, _ON_GRID + index] = -math.inf
    top, index, step, widest = 0.0, _CENTRE, 1, own.log_high - own.log_low
    while index > 0:  # upwards from the wholesale ratio, and then downwards, each until every branch falls
        scan(links, own, min(max(centre + _OFFSETS[index], -widest), widest), range(own.users), table)
        all_fall = True
        for branch in range(own.users):
            payoff = table[branch, _ON_GRID + index] = table[branch, BRANCH.payoff]
            all_fall &= payoff < table[branch, BRANCH.best] - _FALL * top
            table[branch, BRANCH.best] = max(table[branch, BRANCH.best], payoff)
            if table[branch, BRANCH.is_peak] and payoff > 0.0:
                table[branch, BRANCH.status], top = _DUE, max(top, payoff)
        index += step
        if all_fall or index == len(_OFFSETS) - 1:
            index, step = (_CENTRE - 1 if step > 0 and not _all_rose(table, own.users, top) else 0), -1
    for branch in range(own.users):
        if table[branch, BRANCH.best] < _CONTENDER * top:
            table[branch, BRANCH.status] = _IDLE


@bare_kernel
def _refine(
    links: Array, own: Reseller, branch: int, centre: float, tolerance: float, table: Array
) -> tuple[float, float, float, float]:
    """Return a branch's best log ratio near its best on the grid, with the payoff, level and side there."""
    at, widest = 1, own.log_high - own.log_low
    while at < len(_OFFSETS) - 2 and table[branch, _ON_GRID + at] < table[branch, BRANCH.best]:
        at += 1
    low, high = max(centre + _OFFSETS[at - 1], -widest), min(centre + _OFFSETS[at + 1], widest)
    x, span = min(max(centre + _OFFSETS[at], low), high), high - low
    # Brent's search takes over the three points of the grid, and so begins with a parabola.
    f_low, f_high = table[branch, _ON_GRID + at - 1], table[branch, _ON_GRID + at + 1]
    search = Peak(x, False, low, high, low, f_low, high, f_high, high, -math.inf, span, span, tolerance)
    search, level, side = next_peak(search, table[branch, BRANCH.best]), math.nan, 0.0
    while not search.done:
        scan(links, own, search.x, range(branch, branch + 1), table)
        if table[branch, BRANCH.payoff] > search.f_best:
            level, side = table[branch, BRANCH.level], table[branch, BRANCH.side]
        search = next_peak(search, table[branch, BRANCH.payoff])
        # A parabola's vertex errs by less than the product of its points' distances.
        error = abs((search.second - search.best) * (search.third - search.best))
        if abs(search.x - search.best) < 2.0 * tolerance and 0.0 < error < 5.0 * tolerance:
            break
    if math.isnan(level):  # nothing beat the grid
        scan(links, own, search.best, range(branch, branch + 1), table)
        level, side = table[branch, BRANCH.level], table[branch, BRANCH.side]
    return search.best, search.f_best, level, side


@bare_kernel
def best_resale(
    game: Game, row: int, mvno: int, wholesale: Prices, tolerance: float, table: Array
) -> tuple[Prices, int]:
    """Return the best resale prices, and how many slots buy. Ties go to the InP's worst (14b)."""
    cell, links, first, users = game.cell, game.cell.links, game.cell.first[mvno], 0
    while first + users < cell.first[mvno + 1] and links[row, first + users, LINK.count] > 0.0:
        users += 1
    worth, weight = first_worth(cell, row, mvno), cell.service[row, mvno, SERVICE.weight]
    low, high = quick_log(game.min_price / worth), quick_log(game.max_price / worth)
    subchannel_price, power_price = wholesale
    own = Reseller(row, first, users, weight, (subchannel_price / worth, power_price / worth), low, high)
    centre = quick_log(subchannel_price / power_price)
    if users == 1:  # identical users are best served at the wholesale ratio, if the bounds on prices allow it
        scan(links, own, centre, range(1), table)
        if table[0, BRANCH.is_peak] and table[0, BRANCH.payoff] > 0.0:
            level = table[0, BRANCH.level]
            resale = worth * math.exp(level + centre), worth * math.exp(level)
            if min(resale) > 1.001 * game.min_price and max(resale) < 0.999 * game.max_price:
                return resale, 1
    _find_contenders(links, own, centre, table)
    best, best_payoff, buying, branch = (game.max_price, game.max_price), 0.0, 0, 0
    while branch < users:
        if table[branch, BRANCH.status] != _DUE:
            branch += 1
            continue
        log_ratio, payoff, level, side = _refine(links, own, branch, centre, tolerance, table)
        resale = worth * math.exp(level + log_ratio), worth * math.exp(level)
        is_better = payoff > best_payoff
        if buying > 0 and abs(payoff - best_payoff) <= _TIE * best_payoff:
            is_better = _for_the_inp(cell, row, mvno, wholesale, resale) < _for_the_inp(
                cell, row, mvno, wholesale, best
            )
        if is_better:
            best, best_payoff, buying = resale, payoff, branch + 1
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
