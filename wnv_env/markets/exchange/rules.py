"""Trade and payoffs. Party 0 is the InP."""

from wnv_env.arrays import Array
from wnv_env.markets.exchange.utility import Cell, utility
from wnv_env.numerics.compiling import bare_kernel, inline, kernel
from wnv_env.numerics.rationing import ration, ration_alone, ration_scratch


@inline
def _copy_demand(demand: Array, row: int, held: Array) -> float:
    """Give each MVNO what it asks for and the InP nothing, and return the total."""
    held[row, 0] = total = 0.0
    for mvno in range(demand.shape[1]):
        held[row, mvno + 1] = demand[row, mvno, 0]
        total += demand[row, mvno, 0]
    return total


@bare_kernel
def trade(
    start: int,
    stop: int,
    supply: Array,
    demand: Array,
    capacity: float,
    none: Array,
    held: Array,
    excess: Array,
) -> None:
    """Trade the smaller of supply and demand. `none` is all zeros: nobody has a guarantee."""
    for row in range(start, stop):
        total = _copy_demand(demand, row, held)
        ration(held, none, row, supply[row, 0, 0])
        held[row, 0] = capacity - min(total, supply[row, 0, 0])
        excess[row] = total - supply[row, 0, 0]


@kernel
def most_alone(start: int, stop: int, supply: Array, demand: Array, none: Array, most: Array) -> None:
    """Fill in the most that each party could trade against the others' orders."""
    scratch = ration_scratch(most.shape[1])
    for row in range(start, stop):
        total = _copy_demand(demand, row, most)
        ration_alone(most, none, row, supply[row, 0, 0], scratch)
        most[row, 0] = total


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
def score_price(start: int, stop: int, bounds: Array, excess: Array, capacity: float, payoff: Array) -> None:
    """Fill in the controller's payoff, which is about the welfare that the excess demand loses."""
    for row in range(start, stop):
        users = bounds[row, -1]
        payoff[row, 0] = -0.5 * users * (excess[row] / capacity) ** 2
