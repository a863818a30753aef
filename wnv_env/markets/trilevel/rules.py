"""What users buy, and what that pays the MVNOs and the InP.

Power is counted in even shares, `tx_power / subchannels`, so both resources have the same capacity, and a
user's SNR is that of one share on one subchannel. Prices here are per subchannel and per share, but in moves,
where they are per subchannel and per watt.
"""

import math
from typing import NamedTuple, TypeAlias

from wnv_env.game.features import columns
from wnv_env.numerics.arrays import Array
from wnv_env.numerics.compiling import bare_kernel, inline
from wnv_env.numerics.curves import cheapest_mix

# Of `service[row, mvno]`: the paper's a; d·B/ln 2, which is how far one nat on one subchannel takes a user
# along its utility (3); and the paper's λ.
SERVICE = columns("max_utility", "satiation", "weight", after=())
LINK = columns("log_snr", "inverse_snr", "count", after=())  # of `links[row, slot]`
ORDER = columns("subchannels", "power", "utility", "sales", "payment", after=())  # of `orders[row, mvno]`
MOVE = columns("subchannel_price", "watt_price", after=())  # of either role

Prices: TypeAlias = tuple[float, float]  # per subchannel and per share


class Cell(NamedTuple):
    """A batch of cells: three keys of the state, and the constants of the scenario."""

    links: Array
    service: Array
    fines: Array
    first: Array  # each MVNO's first slot, followed by the number of slots
    share_w: float
    capacity: float
    inp_weight: float  # the paper's μ


@inline
def prices_of(moves: Array, row: int, agent: int, share_w: float) -> Prices:
    """Return an agent's prices per subchannel and per share."""
    return moves[row, agent, MOVE.subchannel_price], moves[row, agent, MOVE.watt_price] * share_w


@inline
def appetite(log_snr: float, inverse_snr: float, log_ratio: float) -> tuple[float, float, float, float]:
    """Describe a user's cheapest mix (8) at `ln(subchannel price / power price)`.

    Returns `ln(snr) − nats`, which is how much it buys (7) but for a term that all the MVNO's users share;
    `exp` of minus that; and the subchannels and power that one nat-subchannel takes.
    """
    nats, snr = cheapest_mix(log_snr + log_ratio)
    return log_snr - nats, (1.0 + snr) * inverse_snr, 1.0 / nats, snr * inverse_snr / nats


@inline
def appetite_at(links: Array, row: int, slot: int, log_ratio: float) -> tuple[float, float, float, float]:
    """Return the `appetite` of the user in a slot of `links`."""
    return appetite(links[row, slot, LINK.log_snr], links[row, slot, LINK.inverse_snr], log_ratio)


@inline
def order(cell: Cell, row: int, mvno: int, resale: Prices) -> tuple[float, float, float]:
    """Return the subchannels and power that an MVNO's users buy (Proposition 1), and their utility (3)."""
    links, service, first = cell.links, cell.service, cell.first
    top, satiation = service[row, mvno, SERVICE.max_utility], service[row, mvno, SERVICE.satiation]
    subchannel_price, power_price = resale
    log_ratio = math.log(subchannel_price / power_price)
    dearness = math.log(power_price) - math.log(top * satiation)
    scale = math.exp(dearness)
    subchannels = power = utility = 0.0
    for slot in range(first[mvno], first[mvno + 1]):
        count = links[row, slot, LINK.count]
        if count == 0.0:
            break
        reach, shortfall, unit_subchannels, unit_power = appetite_at(links, row, slot, log_ratio)
        if reach <= dearness:
            break  # weaker users buy nothing either
        subchannels += count * (reach - dearness) * unit_subchannels
        power += count * (reach - dearness) * unit_power
        utility += count * (1.0 - shortfall * scale)
    return subchannels / satiation, power / satiation, utility * top


@inline
def reseller_payoff(weight: float, margin: float, utility: float) -> float:
    """Return an MVNO's payoff (4)."""
    return weight * margin + (1.0 - weight) * utility


@inline
def wholesaler_payoff(weight: float, revenue: float, utility: float, load: float, fine: float) -> float:
    """Return the InP's payoff (5), less the fine for a `load` above 1 on the fuller resource."""
    return weight * revenue + (1.0 - weight) * utility - (fine * math.log(load) if load > 1.0 else 0.0)


@inline
def bill(prices: Prices, subchannels: float, power: float) -> float:
    """Return what an order costs."""
    subchannel_price, power_price = prices
    return subchannel_price * subchannels + power_price * power


@bare_kernel
def settle(
    start: int,
    stop: int,
    cell: Cell,
    inp_moves: Array,
    mvno_moves: Array,
    orders: Array,
    payoffs: Array,
    inp_payoff: Array,
) -> None:
    """Fill in orders and payoffs."""
    for row in range(start, stop):
        wholesale = prices_of(inp_moves, row, 0, cell.share_w)
        revenue = all_utility = all_subchannels = all_power = 0.0
        for mvno in range(mvno_moves.shape[1]):
            resale = prices_of(mvno_moves, row, mvno, cell.share_w)
            subchannels, power, utility = order(cell, row, mvno, resale)
            sales, payment = bill(resale, subchannels, power), bill(wholesale, subchannels, power)
            orders[row, mvno, ORDER.subchannels], orders[row, mvno, ORDER.power] = subchannels, power
            orders[row, mvno, ORDER.sales], orders[row, mvno, ORDER.payment] = sales, payment
            orders[row, mvno, ORDER.utility] = utility
            payoffs[row, mvno] = reseller_payoff(
                cell.service[row, mvno, SERVICE.weight], sales - payment, utility
            )
            revenue += payment
            all_utility += utility
            all_subchannels += subchannels
            all_power += power
        load = max(all_subchannels, all_power) / cell.capacity
        inp_payoff[row, 0] = wholesaler_payoff(cell.inp_weight, revenue, all_utility, load, cell.fines[row])


@inline
def ordered(orders: Array, row: int, column: int) -> float:
    """Return the sum over MVNOs of one column of `orders`."""
    total = 0.0
    for mvno in range(orders.shape[1]):
        total += orders[row, mvno, column]
    return total


@inline
def overload(orders: Array, row: int, capacity: float) -> float:
    """Return the orders of the fuller resource over its capacity, and at least 1."""
    return (
        max(ordered(orders, row, ORDER.subchannels), ordered(orders, row, ORDER.power), capacity) / capacity
    )


@inline
def delivery(
    cell: Cell, row: int, mvno: int, resale: Prices, link: tuple[float, float], excess: float
) -> tuple[float, float, float, float]:
    """Return the subchannels, power, utility and rate of a user whose order is divided by the overload.

    `link` is its log SNR and its inverse SNR, and `excess` the overload. The rate is in nat-subchannels.
    """
    top, satiation = cell.service[row, mvno, SERVICE.max_utility], cell.service[row, mvno, SERVICE.satiation]
    (log_snr, inverse_snr), (subchannel_price, power_price) = link, resale
    log_ratio = math.log(subchannel_price / power_price)
    reach, _, unit_subchannels, unit_power = appetite(log_snr, inverse_snr, log_ratio)
    received = max(reach - math.log(power_price / (top * satiation)), 0.0) / excess
    return (
        received * unit_subchannels / satiation,
        received * unit_power / satiation,
        -top * math.expm1(-received),
        received / satiation,
    )
