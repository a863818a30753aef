"""A batch of cells as the solvers see it, and what given prices pay each level."""

import math
from typing import NamedTuple

from wnv_env.arrays import Array
from wnv_env.markets.trilevel.rules import WEIGHT, order, reseller_payoff
from wnv_env.numerics.compiling import inline


class Cell(NamedTuple):
    """The arrays and constants of `wnv_env.markets.trilevel.rules`. Prices are per subchannel or share."""

    links: Array
    service: Array
    first: Array
    fines: Array
    wholesale_scales: Array  # of the InP's action map
    resale_scales: Array
    share_w: float
    capacity: float
    inp_weight: float
    min_price: float
    max_price: float


@inline
def outcome(
    cell: Cell, row: int, mvno: int, wholesale: tuple[float, float], resale: tuple[float, float]
) -> tuple[float, float, float, float, float]:
    """Return an MVNO's payoff, its subchannels and power, their wholesale cost, and its users' utility."""
    log_ratio = math.log(resale[0] / resale[1])
    subchannels, power, utility = order(
        cell.links, cell.service, cell.first, row, mvno, log_ratio, math.log(resale[1])
    )
    cost = wholesale[0] * subchannels + wholesale[1] * power
    margin = resale[0] * subchannels + resale[1] * power - cost
    return (
        reseller_payoff(cell.service[row, mvno, WEIGHT], margin, utility),
        subchannels,
        power,
        cost,
        utility,
    )
