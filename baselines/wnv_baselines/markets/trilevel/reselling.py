"""An MVNO's best resale prices (9), by a global search that uses the problem's structure.

At a fixed ratio of the two prices, users enter one by one, strongest first, as the price level falls. With
the first `k` of them buying (a *branch*), the best level has a closed form. So only the ratio is searched,
once for each branch that could win. Levels are `dearness`, as in `order`; payoffs are over `max_utility`.
"""

import math

import numpy as np

from wnv_baselines.markets.trilevel.cell import Cell, outcome
from wnv_env.arrays import Array
from wnv_env.markets.trilevel.rules import COUNT, MAX_UTILITY, SATIATION, WEIGHT, appetite, wholesaler_payoff
from wnv_env.numerics.compiling import inline, kernel
from wnv_env.numerics.search import find_peak, next_peak

_OFFSETS = np.array(
    [-40.0, -6.0, -2.0, -0.6, 0.0, 0.6, 2.0, 4.0, 8.0, 16.0, 40.0]
)  # from the wholesale log ratio
_CONTENDER = 0.97  # a branch is refined if it reaches this part of the best payoff on the grid
_TIE = 1e-9  # above the error of the search over ratios
# Columns of the scratch array, which has a row for each branch.
_PAYOFF, _LEVEL, _SIDE, _IS_PEAK, _BEST, _BEST_AT, _STATUS = range(7)
_IDLE, _DUE, _DONE = 0.0, 1.0, 2.0


@inline
def new_scratch(cell: Cell) -> Array:
    """Return the work space that `best_resale` needs."""
    return np.empty((cell.links.shape[1], 7))


@inline
def _lambert_of_exp(log_argument: float) -> float:
    """Return `W(exp(x))`, which does not overflow."""
    if log_argument < -30.0:
        return math.exp(log_argument)
    w = log_argument - math.log(log_argument) if log_argument > 1.0 else 1.0 / (1.0 + math.exp(-log_argument))
    for _ in range(8):
        before, w = w, w * (1.0 + log_argument - math.log(w)) / (1.0 + w)
        if abs(w - before) < 1e-6 * w:
            break
    return w


@inline
def _scan(
    cell: Cell,
    row: int,
    mvno: int,
    users: int,
    wholesale: tuple[float, float],
    log_ratio: float,
    branches: range,
    scratch: Array,
) -> None:
    """Fill in each branch's best level and payoff at one ratio, and whether that is a peak among all levels.

    `_SIDE` is 1 or −1 where the level is held at the point at which a user leaves or enters.
    """
    links, first = cell.links, cell.first[mvno]
    weight, worth = (
        cell.service[row, mvno, WEIGHT],
        cell.service[row, mvno, MAX_UTILITY] * cell.service[row, mvno, SATIATION],
    )
    log_low, log_high = math.log(cell.min_price / worth), math.log(cell.max_price / worth)
    lowest, highest = log_low - min(log_ratio, 0.0), log_high - max(log_ratio, 0.0)
    buyers = shortfalls = moments = costs = cost_moments = 0.0
    ahead = appetite(links, row, first, log_ratio)
    for branch in range(branches.stop):
        reach, shortfall, unit_subchannels, unit_power = ahead
        count = links[row, first + branch, COUNT]
        cost = count * (wholesale[0] * unit_subchannels + wholesale[1] * unit_power) / worth
        buyers, shortfalls, moments = (
            buyers + count,
            shortfalls + count * shortfall,
            moments + count * shortfall * reach,
        )
        costs, cost_moments = costs + cost, cost_moments + cost * reach
        ahead = (
            appetite(links, row, first + branch + 1, log_ratio)
            if branch + 1 < users
            else (-math.inf, 1.0, 0.0, 0.0)
        )
        if branch < branches.start:
            continue
        lower, upper = max(ahead[0], lowest), min(reach, highest)
        scratch[branch, _PAYOFF], scratch[branch, _IS_PEAK], scratch[branch, _SIDE] = -math.inf, 0.0, 0.0
        if lower > upper:
            continue
        # The payoff's slope in the level x is exp(x)·(rise − x·fall) + weight·costs, and has one root.
        rise, fall = weight * moments - shortfalls, weight * shortfalls
        level, scale, side = upper, 1.0 / shortfall if upper == reach else math.exp(upper), 1.0
        if scale * (rise - level * fall) + weight * costs < 0.0:
            level, scale, side = lower, 1.0 / ahead[1] if lower == ahead[0] else math.exp(lower), -1.0
            if scale * (rise - level * fall) + weight * costs > 0.0:
                above = _lambert_of_exp(math.log(costs / shortfalls) - rise / fall)
                level, side = above + rise / fall, 0.0
                scale = math.exp(level)
        elif branch > branches.start and scratch[branch - 1, _SIDE] < 0.0:
            scratch[branch - 1, _IS_PEAK] = 1.0  # a peak at the kink between two branches
        side = 0.0 if level in (lowest, highest) else side
        sales = scale * (weight * moments - level * fall - (1.0 - weight) * shortfalls)
        scratch[branch, _PAYOFF] = sales + (1.0 - weight) * buyers - weight * (cost_moments - level * costs)
        scratch[branch, _LEVEL], scratch[branch, _SIDE], scratch[branch, _IS_PEAK] = level, side, side == 0.0


@inline
def _for_the_inp(
    cell: Cell, row: int, mvno: int, wholesale: tuple[float, float], resale: tuple[float, float]
) -> float:
    _, _, _, cost, utility = outcome(cell, row, mvno, wholesale, resale)
    return wholesaler_payoff(cell.inp_weight, cost, utility, 0.0, 0.0)


@kernel
def best_resale(
    cell: Cell, row: int, mvno: int, wholesale: tuple[float, float], scratch: Array
) -> tuple[tuple[float, float], int]:
    """Return the best resale prices, and how many slots buy. Ties go to the InP's worst (14b)."""
    users = 0
    while (
        users < cell.first[mvno + 1] - cell.first[mvno]
        and cell.links[row, cell.first[mvno] + users, COUNT] > 0.0
    ):
        scratch[users, _BEST], scratch[users, _BEST_AT], scratch[users, _STATUS] = -math.inf, 0.0, _IDLE
        users += 1
    centre, widest = math.log(wholesale[0] / wholesale[1]), math.log(cell.max_price / cell.min_price)
    worth = cell.service[row, mvno, MAX_UTILITY] * cell.service[row, mvno, SATIATION]
    if users == 1:  # identical users are best served at the wholesale ratio, if the bounds on prices allow it
        _scan(cell, row, mvno, 1, wholesale, centre, range(1), scratch)
        if scratch[0, _IS_PEAK] and scratch[0, _PAYOFF] > 0.0:
            resale = worth * math.exp(scratch[0, _LEVEL] + centre), worth * math.exp(scratch[0, _LEVEL])
            if min(resale) > 1.001 * cell.min_price and max(resale) < 0.999 * cell.max_price:
                return resale, 1
    top = 0.0
    for index in range(1, len(_OFFSETS) - 1):
        _scan(
            cell,
            row,
            mvno,
            users,
            wholesale,
            min(max(centre + _OFFSETS[index], -widest), widest),
            range(users),
            scratch,
        )
        for branch in range(users):
            payoff = scratch[branch, _PAYOFF]
            if payoff > scratch[branch, _BEST]:
                scratch[branch, _BEST], scratch[branch, _BEST_AT] = payoff, index
            if scratch[branch, _IS_PEAK] and payoff > 0.0:
                scratch[branch, _STATUS], top = _DUE, max(top, payoff)
    for branch in range(users):
        if scratch[branch, _BEST] < _CONTENDER * top:
            scratch[branch, _STATUS] = _IDLE

    best, best_payoff, buying = (cell.max_price, cell.max_price), 0.0, 0
    branch = 0
    while branch < users:
        if scratch[branch, _STATUS] != _DUE:
            branch += 1
            continue
        at = int(scratch[branch, _BEST_AT])
        low, high = max(centre + _OFFSETS[at - 1], -widest), min(centre + _OFFSETS[at + 1], widest)
        search = find_peak(low, min(max(centre + _OFFSETS[at], low), high), high, 1e-5)
        level = side = 0.0
        while not search.done:
            _scan(cell, row, mvno, users, wholesale, search.x, range(branch, branch + 1), scratch)
            if scratch[branch, _PAYOFF] > search.f_best:
                level, side = scratch[branch, _LEVEL], scratch[branch, _SIDE]
            search = next_peak(search, scratch[branch, _PAYOFF])
        resale = worth * math.exp(level + search.best), worth * math.exp(level)
        is_better = search.f_best > best_payoff
        if buying > 0 and abs(search.f_best - best_payoff) <= _TIE * best_payoff:
            is_better = _for_the_inp(cell, row, mvno, wholesale, resale) < _for_the_inp(
                cell, row, mvno, wholesale, best
            )
        if is_better:
            best, best_payoff, buying = resale, search.f_best, branch + 1
        scratch[branch, _STATUS] = _DONE
        beyond = branch - int(side)  # a branch that ends at its edge hands over to its neighbour
        if 0 <= beyond < users and scratch[beyond, _STATUS] == _IDLE and scratch[beyond, _BEST] > -math.inf:
            scratch[beyond, _STATUS], branch = _DUE, min(branch, beyond)
    return best, buying


@kernel
def best_resales(start: int, stop: int, cell: Cell, wholesale: Array, resale: Array) -> None:
    """Fill in every MVNO's best prices, per subchannel and per watt."""
    scratch = new_scratch(cell)
    for row in range(start, stop):
        for mvno in range(resale.shape[1]):
            prices, _ = best_resale(
                cell, row, mvno, (wholesale[row, 0, 0], wholesale[row, 0, 1] * cell.share_w), scratch
            )
            resale[row, mvno, 0], resale[row, mvno, 1] = prices[0], prices[1] / cell.share_w
