"""A batch of cells as the solvers see it, and what given prices pay each level."""

from typing import NamedTuple

from wnv_env.markets.trilevel.rules import MOVE, SERVICE, Cell, Prices, bill, order, reseller_payoff
from wnv_env.numerics.arrays import Array
from wnv_env.numerics.compiling import inline


class Game(NamedTuple):
    """Cells, and the prices that may be posted in them."""

    cell: Cell
    wholesale_scales: Array  # of the InP's action map
    resale_scales: Array
    min_price: float  # of a resold subchannel or share
    max_price: float


class Outcome(NamedTuple):
    """What one MVNO's prices come to."""

    payoff: float
    subchannels: float
    power: float
    payment: float
    utility: float


@inline
def outcome(cell: Cell, row: int, mvno: int, wholesale: Prices, resale: Prices) -> Outcome:
    """Return what an MVNO earns and orders at given prices."""
    subchannels, power, utility = order(cell, row, mvno, resale)
    payment = bill(wholesale, subchannels, power)
    margin = bill(resale, subchannels, power) - payment
    payoff = reseller_payoff(cell.service[row, mvno, SERVICE.weight], margin, utility)
    return Outcome(payoff, subchannels, power, payment, utility)


@inline
def first_worth(cell: Cell, row: int, mvno: int) -> float:
    """Return what the first nat-subchannel is worth to one of an MVNO's users."""
    return float(cell.service[row, mvno, SERVICE.max_utility] * cell.service[row, mvno, SERVICE.satiation])


@inline
def post(moves: Array, row: int, agent: int, prices: Prices, share_w: float) -> None:
    """Write prices as an agent's move, which is per subchannel and per watt."""
    subchannel_price, power_price = prices
    moves[row, agent, MOVE.subchannel_price] = subchannel_price
    moves[row, agent, MOVE.watt_price] = power_price / share_w
