"""The InP's best wholesale prices (15), against the MVNOs' best answers.

Its payoff has a ridge, kinks at the capacities, and a cliff wherever an MVNO drops a user. The search runs
in coordinates that straighten the ridge: the log ratio of the two prices, and the log of their level over
the level that ends all trade. A grid finds the best point for each set of buyers; these are climbed, and
fewer and fewer of them climbed further.
"""

import math

import numpy as np

from wnv_baselines.markets.trilevel.cell import Cell, outcome
from wnv_baselines.markets.trilevel.reselling import best_resale, new_scratch
from wnv_baselines.markets.trilevel.simplex import SHAPE, TRIAL, begin_climb, next_climb
from wnv_env.arrays import Array
from wnv_env.markets.trilevel.rules import MAX_UTILITY, SATIATION, WEIGHT, appetite, wholesaler_payoff
from wnv_env.numerics.compiling import inline, kernel
from wnv_env.roles import to_action, to_move

_RATIOS = np.array(
    [-9.0, -6.0, -4.0, -2.5, -1.5, -0.7, 0.0, 0.6, 1.2, 1.8, 2.4, 3.0, 3.8, 4.8, 6.0, 8.0, 11.0]
)
_LEVELS = -np.concatenate([np.linspace(0.0, 2.4, 21), [2.6, 2.9, 3.3, 3.8, 4.5, 5.5, 7.0, 9.0, 12.0]])
_HEATS = np.array([[10, 30, 1], [4, 60, 4], [2, 80, 20], [1, 80, 10], [1, 80, 200]])  # starts, steps, 1/size
_NUDGE = 1e-3  # for slopes, well above the rounding of prices
_KINDS = 64  # sets of buyers are hashed into this many starts


@inline
def _playable(price: float, scales: Array, entry: int) -> float:
    """Round a price to one that a float32 action gives, so that it stays on its side of a cliff."""
    return to_move(float(np.float32(to_action(price, scales, entry))), scales, entry)


@kernel
def _prices_at(cell: Cell, row: int, log_ratio: float, log_level: float) -> tuple[float, float]:
    """Return the prices per subchannel and per watt at a point of the search."""
    log_ratio = min(max(log_ratio, -30.0), 30.0)
    ratio, choke = math.exp(log_ratio), 0.0
    for mvno in range(cell.service.shape[1]):
        _, _, subchannels, power = appetite(cell.links, row, cell.first[mvno], log_ratio)
        worth = cell.service[row, mvno, MAX_UTILITY] * cell.service[row, mvno, SATIATION]
        choke = max(choke, worth / cell.service[row, mvno, WEIGHT] / (ratio * subchannels + power))
    price = choke * math.exp(min(log_level, 30.0))
    scales = cell.wholesale_scales
    return _playable(price * ratio, scales, 0), _playable(price / cell.share_w, scales, 1)


@kernel
def _payoff_at(
    cell: Cell, row: int, log_ratio: float, log_level: float, scratch: Array
) -> tuple[float, int, float, float]:
    """Return the InP's payoff, a hash of who buys, and the loads on subchannels and power."""
    subchannel_price, watt_price = _prices_at(cell, row, log_ratio, log_level)
    wholesale = subchannel_price, watt_price * cell.share_w
    subchannels = power = revenue = utility = 0.0
    kind = 0
    for mvno in range(cell.service.shape[1]):
        resale, buying = best_resale(cell, row, mvno, wholesale, scratch)
        if buying > 0 and max(resale) > 0.999 * cell.max_price:
            return -math.inf, 0, 0.0, 0.0  # the paper has no ceiling on resale prices to gain from
        _, own_subchannels, own_power, cost, own_utility = outcome(cell, row, mvno, wholesale, resale)
        subchannels, power, revenue, utility = (
            subchannels + own_subchannels,
            power + own_power,
            revenue + cost,
            utility + own_utility,
        )
        kind = (kind * 9 + buying) % _KINDS
    load = max(subchannels, power) / cell.capacity
    payoff = wholesaler_payoff(cell.inp_weight, revenue, utility, load, cell.fines[row])
    return payoff, kind, subchannels / cell.capacity, power / cell.capacity


@kernel
def _fill_cell(cell: Cell, row: int, start: Array, scratch: Array) -> None:
    """Try the point nearby at which both resources just sell out, a sharp corner on which climbs stall."""
    x, y = start[0], start[1]
    for _ in range(5):  # Newton's method on the two loads
        payoff, _, subchannels, power = _payoff_at(cell, row, x, y, scratch)
        if payoff > start[2]:
            start[:] = x, y, payoff
        if not 1e-6 < max(abs(subchannels - 1.0), abs(power - 1.0)) < 0.5:
            return
        _, _, a, c = _payoff_at(cell, row, x + _NUDGE, y, scratch)
        _, _, b, d = _payoff_at(cell, row, x, y + _NUDGE, scratch)
        a, b, c, d = a - subchannels, b - subchannels, c - power, d - power
        scale = _NUDGE / (a * d - b * c)
        if not math.isfinite(scale):
            return
        x += scale * (d * (1.0 - subchannels) - b * (1.0 - power))
        y += scale * (a * (1.0 - power) - c * (1.0 - subchannels))


@inline
def _promote(starts: Array, place: int) -> None:
    """Swap the best of the starts from `place` on into that place."""
    best = place + starts[place:, 2].argmax()
    for column in range(3):
        starts[place, column], starts[best, column] = starts[best, column], starts[place, column]


@kernel
def best_wholesale(start: int, stop: int, cell: Cell, points: Array, prices: Array) -> None:
    """Fill in the best prices. `points[row]` is one more start, or NaN, and ends as the best point."""
    scratch, simplex, starts = new_scratch(cell), np.empty(SHAPE), np.empty((_KINDS + 1, 3))
    for row in range(start, stop):
        starts[:, 2] = -math.inf
        if not math.isnan(points[row, 0]):
            starts[_KINDS] = (
                points[row, 0],
                points[row, 1],
                _payoff_at(cell, row, points[row, 0], points[row, 1], scratch)[0],
            )
        for log_ratio in _RATIOS:
            for log_level in _LEVELS:
                payoff, kind, _, _ = _payoff_at(cell, row, log_ratio, log_level, scratch)
                payoff -= 1e-4 * abs(
                    payoff * log_ratio
                )  # on a flat ridge, start far from the bounds on prices
                if payoff > starts[kind, 2]:
                    starts[kind] = log_ratio, log_level, payoff
        for heat in range(len(_HEATS)):
            count, steps, size = _HEATS[heat, 0], _HEATS[heat, 1], (-1.0) ** heat / _HEATS[heat, 2]
            for place in range(count):
                _promote(starts, place)
            for place in range(count):
                if starts[place, 2] == -math.inf:
                    break
                begin_climb(simplex, starts[place, 0], starts[place, 1], 0.5 * size, -0.1 * size)
                for _ in range(steps):
                    log_ratio, log_level = simplex[TRIAL, 0], simplex[TRIAL, 1]
                    payoff = _payoff_at(cell, row, log_ratio, log_level, scratch)[0]
                    if payoff > starts[place, 2]:
                        starts[place] = log_ratio, log_level, payoff
                    next_climb(simplex, payoff)
        _fill_cell(cell, row, starts[0], scratch)
        points[row] = starts[0, 0], starts[0, 1]
        prices[row, 0] = _prices_at(cell, row, starts[0, 0], starts[0, 1])
