"""The InP's best wholesale prices (15), against the MVNOs' best answers.

Its payoff has a ridge, kinks at the capacities, and a cliff wherever an MVNO drops a user. The search runs
in coordinates that straighten the ridge: the log ratio of the two prices, and the log of their level over
the level that ends all trade. A grid finds the best point for each set of buyers; these are climbed, and
fewer and fewer of them climbed further. A coarser grid misses the pockets between a cliff and a capacity.
"""

import math
from typing import NamedTuple

import numpy as np

from wnv_baselines.markets.trilevel.game import Game, first_worth, outcome
from wnv_baselines.markets.trilevel.reselling import EXACT, best_resale, new_table
from wnv_baselines.markets.trilevel.simplex import POINT, SHAPE, TRIAL, begin_climb, next_climb, spread
from wnv_env.game.roles import to_action, to_move
from wnv_env.markets.trilevel.rules import MOVE, SERVICE, appetite_at, wholesaler_payoff
from wnv_env.numerics.arrays import Array
from wnv_env.numerics.compiling import bare_kernel, inline, kernel

_RATIOS = np.array(  # the likeliest first, as a good payoff lets the grid pass quickly over poor ones
    [2.4, 3.0, 1.8, 1.2, 3.8, 0.6, 4.8, 0.0, -0.7, 6.0, -1.5, -2.5, 8.0, -4.0, -6.0, 11.0, -9.0]
)
_LEVELS = -np.concatenate([np.linspace(0.0, 2.4, 21), [2.6, 2.9, 3.3, 3.8, 4.5, 5.5, 7.0, 9.0, 12.0]])
_POOR, _VERY_POOR = 0.7, 0.4  # below these parts of the best payoff, the grid skips one level and two
_HOPELESS_LOAD = 1.3  # lower prices only add to the fine
_ROUGH = 1e-3  # the tolerance of the MVNOs' log ratios, while starts are only compared
_NUDGE = 1e-3  # for slopes, well above the rounding of prices
_KINDS = 251  # sets of buyers are hashed into this many starts


class _Heat(NamedTuple):
    """A round of climbs from the best starts."""

    starts: int
    steps: int
    size: float  # of the first triangle; its sign turns the triangle
    tolerance: float  # of the MVNOs' log ratios
    precision: float  # a climb ends when its corners agree within this part of the best payoff


_HEATS = (
    _Heat(10, 30, 1.0, _ROUGH, 1e-4),
    _Heat(4, 60, -1 / 4, EXACT, 1e-6),
    _Heat(2, 80, 1 / 20, EXACT, 1e-8),
)
_FINALS = (_Heat(1, 80, -1 / 10, EXACT, 1e-8), _Heat(1, 80, 1 / 200, EXACT, 1e-8))
_MOST_FINALS, _PROGRESS = 6, 1e-6  # climbs stall on a kink, so the finals repeat while they gain this part
_LAGGING = 0.2  # a climb also ends when its corners agree within this part of its lag behind the best
_LEAST_STEPS = 6  # of a climb in haste; without haste it takes all its steps


class _Trial(NamedTuple):
    """What a pair of wholesale prices comes to."""

    payoff: float
    kind: int  # a hash of who buys
    subchannels: float  # ordered, over the capacity
    power: float


@inline
def _playable(price: float, scales: Array, entry: int) -> float:
    """Round a price to one that a float32 action gives, so that it stays on its side of a cliff."""
    return to_move(float(np.float32(to_action(price, scales, entry))), scales, entry)


@bare_kernel
def _move_at(game: Game, row: int, log_ratio: float, log_level: float) -> tuple[float, float]:
    """Return the prices per subchannel and per watt at a point of the search."""
    cell, scales, log_ratio = game.cell, game.wholesale_scales, min(max(log_ratio, -30.0), 30.0)
    ratio, choke = math.exp(log_ratio), 0.0
    for mvno in range(cell.service.shape[1]):
        _, _, subchannels, power = appetite_at(cell.links, row, cell.first[mvno], log_ratio)
        dearest = first_worth(cell, row, mvno) / cell.service[row, mvno, SERVICE.weight]
        choke = max(choke, dearest / (ratio * subchannels + power))
    price = choke * math.exp(min(log_level, 30.0))
    return _playable(price * ratio, scales, MOVE.subchannel_price), _playable(
        price / cell.share_w, scales, MOVE.watt_price
    )


@bare_kernel
def _try(game: Game, row: int, log_ratio: float, log_level: float, tolerance: float, table: Array) -> _Trial:
    """Let the MVNOs answer a point of the search, with ratios that are right within `tolerance`."""
    cell, (subchannel_price, watt_price) = game.cell, _move_at(game, row, log_ratio, log_level)
    wholesale, kind = (subchannel_price, watt_price * cell.share_w), 0
    subchannels = power = revenue = utility = 0.0
    for mvno in range(cell.service.shape[1]):
        resale, buying = best_resale(game, row, mvno, wholesale, tolerance, table)
        if buying > 0 and max(resale) > 0.999 * game.max_price:
            return _Trial(-math.inf, 0, 0.0, 0.0)  # the paper has no ceiling on resale prices to gain from
        own = outcome(cell, row, mvno, wholesale, resale)
        subchannels, power = subchannels + own.subchannels, power + own.power
        revenue, utility = revenue + own.payment, utility + own.utility
        kind = (kind * 9 + buying) % _KINDS
    load = max(subchannels, power) / cell.capacity
    payoff = wholesaler_payoff(cell.inp_weight, revenue, utility, load, cell.fines[row])
    return _Trial(payoff, kind, subchannels / cell.capacity, power / cell.capacity)


@inline
def _keep_better(starts: Array, place: int, x: float, y: float, payoff: float) -> None:
    if payoff > starts[place, POINT.value]:
        starts[place, POINT.x], starts[place, POINT.y], starts[place, POINT.value] = x, y, payoff


@bare_kernel
def _fill_cell(game: Game, row: int, starts: Array, table: Array) -> None:
    """Try the point at which both resources just sell out, a corner on which climbs stall."""
    x, y = starts[0, POINT.x], starts[0, POINT.y]
    for _ in range(8):  # Newton's method on the two loads
        payoff, _, subchannels, power = _try(game, row, x, y, EXACT, table)
        _keep_better(starts, 0, x, y, payoff)
        if not 0.5 < max(subchannels, power) < 20.0 or max(abs(subchannels - 1.0), abs(power - 1.0)) < 1e-6:
            return
        _, _, a, c = _try(game, row, x + _NUDGE, y, EXACT, table)
        _, _, b, d = _try(game, row, x, y + _NUDGE, EXACT, table)
        a, b, c, d = a - subchannels, b - subchannels, c - power, d - power
        scale = _NUDGE / (a * d - b * c)
        if not math.isfinite(scale):
            return
        dx = scale * (d * (1.0 - subchannels) - b * (1.0 - power))
        dy = scale * (a * (1.0 - power) - c * (1.0 - subchannels))
        x, y = x + dx / max(abs(dx), 1.0), y + dy / max(abs(dx), 1.0)


@inline
def _promote(starts: Array, place: int) -> None:
    """Swap the best of the starts from `place` on into that place."""
    best = place + starts[place:, POINT.value].argmax()
    for column in range(len(POINT)):
        starts[place, column], starts[best, column] = starts[best, column], starts[place, column]


@bare_kernel
def _search_grid(game: Game, row: int, starts: Array, table: Array) -> None:
    """Keep in `starts` the best point of the grid for each set of buyers."""
    best = max(starts[_KINDS, POINT.value], 0.0)
    for x in _RATIOS:
        level = 0
        while level < len(_LEVELS):
            payoff, kind, subchannels, power = _try(game, row, x, _LEVELS[level], _ROUGH, table)
            # On a flat ridge, start far from the bounds on prices.
            _keep_better(starts, kind, x, _LEVELS[level], payoff - 1e-4 * abs(payoff * x))
            if max(subchannels, power) > _HOPELESS_LOAD:
                break
            best = max(best, payoff)
            level += 1 + (payoff < _POOR * best) + (payoff < _VERY_POOR * best)


@bare_kernel
def _climb(
    game: Game, row: int, heat: _Heat, in_haste: bool, starts: Array, simplex: Array, table: Array
) -> None:
    """Move the best starts to the front, and each to the best point that a climb from it finds."""
    for place in range(heat.starts):
        _promote(starts, place)
    best = starts[0, POINT.value]
    for place in range(heat.starts):
        if starts[place, POINT.value] == -math.inf:
            break
        x, y = starts[place, POINT.x], starts[place, POINT.y]
        begin_climb(simplex, x, y, 0.5 * heat.size, -0.1 * heat.size)
        starts[place, POINT.value] = -math.inf  # it may have been a rough one
        for step in range(heat.steps):
            x, y = simplex[TRIAL, POINT.x], simplex[TRIAL, POINT.y]
            payoff = _try(game, row, x, y, heat.tolerance, table).payoff
            _keep_better(starts, place, x, y, payoff)
            next_climb(simplex, payoff)
            lag = best - starts[place, POINT.value]
            has_settled = spread(simplex) < max(heat.precision * abs(best), _LAGGING * lag)
            if in_haste and has_settled and step >= _LEAST_STEPS:
                break


@kernel
def best_wholesale(start: int, stop: int, game: Game, in_haste: bool, points: Array, moves: Array) -> None:
    """Fill in the best move. `points[row]` is one more start, or NaN, and ends as the best point.

    Haste, for cells that change in every round, ends climbs early. That loses a little only on flat ridges.
    """
    table, simplex, starts = new_table(game.cell), np.empty(SHAPE), np.empty((_KINDS + 1, len(POINT)))
    for row in range(start, stop):
        starts[:] = -math.inf
        x, y = points[row, POINT.x], points[row, POINT.y]
        if not math.isnan(x):
            _keep_better(starts, _KINDS, x, y, _try(game, row, x, y, EXACT, table).payoff)
        _search_grid(game, row, starts, table)
        for heat in _HEATS:
            _climb(game, row, heat, in_haste, starts, simplex, table)
        for _ in range(_MOST_FINALS):
            before = max(starts[0, POINT.value], starts[1, POINT.value])
            for heat in _FINALS:
                _climb(game, row, heat, in_haste, starts, simplex, table)
            if starts[0, POINT.value] - before < _PROGRESS * abs(before):
                break
        _fill_cell(game, row, starts, table)
        x, y = points[row, POINT.x], points[row, POINT.y] = starts[0, POINT.x], starts[0, POINT.y]
        moves[row, 0, MOVE.subchannel_price], moves[row, 0, MOVE.watt_price] = _move_at(game, row, x, y)
