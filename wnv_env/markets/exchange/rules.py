"""Trade and payoffs. Party 0 is the InP."""

from typing import NamedTuple

import numpy as np

from wnv_env.markets.exchange.utility import Cell, utility
from wnv_env.numerics.arrays import Array
from wnv_env.numerics.compiling import bare_kernel, inline, kernel
from wnv_env.numerics.rationing import ration, ration_alone, ration_scratch


class Orders(NamedTuple):
    """The moves of a round, each of shape `(rows, agents, 1)`, and the `guarantees`, which are all zero."""

    prices: Array
    supply: Array
    demand: Array
    guarantees: Array


@inline
def _copy_demand(demand: Array, row: int, held: Array) -> float:
    """Give each MVNO what it asks for and the InP nothing, and return the total."""
    held[row, 0] = total = 0.0
    for mvno in range(demand.shape[1]):
        held[row, mvno + 1] = demand[row, mvno, 0]
        total += demand[row, mvno, 0]
    return total


@bare_kernel
def pay(start: int, stop: int, cell: Cell, party: int, prices: Array, held: Array, payoffs: Array) -> None:
    """Fill in the payoffs of the InP (6) and the MVNOs (7). The arrays hold the parties from `party` on."""
    log_snr, bounds, log_bps, capacity = cell
    for row in range(start, stop):
        for index in range(held.shape[1]):
            first, end = bounds[row, party + index], bounds[row, party + index + 1]
            bought = held[row, index] - (capacity if party + index == 0 else 0.0)
            worth = utility(log_snr, row, first, end, held[row, index], log_bps)
            payoffs[row, index] = worth - prices[row, 0, 0] * bought


@bare_kernel
def trade(
    start: int,
    stop: int,
    cell: Cell,
    orders: Orders,
    held: Array,
    excess: Array,
    payoffs: Array,
    score: Array,
) -> None:
    """Trade the smaller of supply and demand, and fill in the payoffs.

    The controller's `score` is about the welfare that the excess demand loses.
    """
    (_, bounds, _, capacity), (prices, supply, demand, guarantees) = cell, orders
    for row in range(start, stop):
        total = _copy_demand(demand, row, held)
        ration(held, guarantees, row, supply[row, 0, 0])
        held[row, 0] = capacity - min(total, supply[row, 0, 0])
        excess[row], users = total - supply[row, 0, 0], bounds[row, -1]
        score[row, 0] = -0.5 * users * (excess[row] / capacity) ** 2
    pay(start, stop, cell, 0, prices, held, payoffs)


@kernel
def trade_alone(
    start: int, stop: int, cell: Cell, orders: Orders, party: int, changed: Array, payoffs: Array
) -> None:
    """Fill in the payoff of the InP (`party` 0) or of each MVNO (1), had it alone changed its order."""
    (_, _, _, capacity), (prices, supply, demand, guarantees) = cell, orders
    most, held = np.empty(guarantees.shape), np.empty(payoffs.shape)
    scratch = ration_scratch(guarantees.shape[1])
    for row in range(start, stop):
        total = _copy_demand(demand, row, most)
        if party == 0:
            held[row, 0] = capacity - min(changed[row, 0, 0], total)
            continue
        ration_alone(most, guarantees, row, supply[row, 0, 0], scratch)
        for mvno in range(payoffs.shape[1]):
            held[row, mvno] = min(changed[row, mvno, 0], most[row, mvno + 1])
    pay(start, stop, cell, party, prices, held, payoffs)
