"""What users buy, and what that pays the MVNOs and the InP.

Power is counted in even shares, `tx_power / subchannels`, so both resources have the same capacity, and a
user's SNR is that of one share on one subchannel. Prices here are per subchannel and per share.
"""

import math

from wnv_env.arrays import Array
from wnv_env.numerics.compiling import bare_kernel, inline
from wnv_env.numerics.curves import cheapest_mix
from wnv_env.roles import log_feature

# Columns of `service[row, operator]`.
MAX_UTILITY = 0  # the paper's a
SATIATION = 1  # d·B/ln 2: how far one nat on one subchannel takes a user along its utility (3)
WEIGHT = 2  # the paper's λ
# Columns of `links[row, slot]`.
LOG_SNR, INVERSE_SNR, COUNT = 0, 1, 2
# Columns of `orders[row, operator]`.
SUBCHANNELS, POWER, UTILITY, SPENDING = 0, 1, 2, 3

DEMAND_FEATURES = (
    "log_load",
    "log_worth",
    "revenue_weight",
    "mean_log_snr",
    "spread_log_snr",
    "best_log_snr",
    "worst_log_snr",
)
PRICE_FEATURES = ("log_subchannel_price", "log_power_price")
LAST_FEATURES = (
    "has_history",
    *(f"last_{name}" for name in PRICE_FEATURES),
    "last_log_subchannels",
    "last_log_power",
)


@inline
def appetite(links: Array, row: int, slot: int, log_ratio: float) -> tuple[float, float, float, float]:
    """Describe a user's cheapest mix (8) at `ln(subchannel price / power price)`.

    Returns `ln(snr) − nats`, which is how much it buys (7) but for a term that all the MVNO's users share;
    `exp` of minus that; and the subchannels and power that one nat-subchannel takes.
    """
    nats, snr = cheapest_mix(links[row, slot, LOG_SNR] + log_ratio)
    inverse = links[row, slot, INVERSE_SNR]
    return links[row, slot, LOG_SNR] - nats, (1.0 + snr) * inverse, 1.0 / nats, snr * inverse / nats


@inline
def order(
    links: Array, service: Array, first: Array, row: int, mvno: int, log_ratio: float, log_power_price: float
) -> tuple[float, float, float]:
    """Return the subchannels and power that an MVNO's users buy (Proposition 1), and their utility (3)."""
    top, satiation = service[row, mvno, MAX_UTILITY], service[row, mvno, SATIATION]
    dearness = log_power_price - math.log(top * satiation)
    scale = math.exp(dearness)
    subchannels = power = utility = 0.0
    for slot in range(first[mvno], first[mvno + 1]):
        count = links[row, slot, COUNT]
        if count == 0.0:
            break
        reach, shortfall, unit_subchannels, unit_power = appetite(links, row, slot, log_ratio)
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


@bare_kernel
def settle(
    start: int,
    stop: int,
    links: Array,
    service: Array,
    first: Array,
    fines: Array,
    wholesale: Array,
    resale: Array,
    share_w: float,
    capacity: float,
    inp_weight: float,
    orders: Array,
    payoffs: Array,
    inp_payoff: Array,
) -> None:
    """Fill in orders and payoffs, from prices per subchannel and per watt."""
    for row in range(start, stop):
        revenue = all_utility = all_subchannels = all_power = 0.0
        for mvno in range(resale.shape[1]):
            subchannel_price, power_price = resale[row, mvno, 0], resale[row, mvno, 1] * share_w
            log_ratio = math.log(subchannel_price / power_price)
            subchannels, power, utility = order(
                links, service, first, row, mvno, log_ratio, math.log(power_price)
            )
            spent = subchannel_price * subchannels + power_price * power
            cost = wholesale[row, 0, 0] * subchannels + wholesale[row, 0, 1] * share_w * power
            orders[row, mvno, SUBCHANNELS], orders[row, mvno, POWER] = subchannels, power
            orders[row, mvno, UTILITY], orders[row, mvno, SPENDING] = utility, spent
            payoffs[row, mvno] = reseller_payoff(service[row, mvno, WEIGHT], spent - cost, utility)
            revenue += cost
            all_utility += utility
            all_subchannels += subchannels
            all_power += power
        load = max(all_subchannels, all_power) / capacity
        inp_payoff[row, 0] = wholesaler_payoff(inp_weight, revenue, all_utility, load, fines[row])


@bare_kernel
def deliver(
    start: int,
    stop: int,
    links: Array,
    service: Array,
    owner: Array,
    resale: Array,
    share_w: float,
    overload: Array,
    deliveries: Array,
) -> None:
    """Fill in what one user of each slot receives, once orders are scaled down by the overload."""
    for row in range(start, stop):
        for slot, mvno in enumerate(owner):
            top, satiation = service[row, mvno, MAX_UTILITY], service[row, mvno, SATIATION]
            power_price = resale[row, mvno, 1] * share_w
            reach, _, unit_subchannels, unit_power = appetite(
                links, row, slot, math.log(resale[row, mvno, 0] / power_price)
            )
            received = max(reach - math.log(power_price / (top * satiation)), 0.0) / overload[row]
            deliveries[row, slot, SUBCHANNELS] = received * unit_subchannels / satiation
            deliveries[row, slot, POWER] = received * unit_power / satiation
            deliveries[row, slot, UTILITY] = -top * math.expm1(-received)


@bare_kernel
def show_prices(start: int, stop: int, wholesale: Array, share_w: float, scale: float, view: Array) -> None:
    """Write the wholesale prices into the MVNOs' view."""
    for row in range(start, stop):
        subchannel, power = (
            log_feature(wholesale[row, 0, 0] / scale),
            log_feature(wholesale[row, 0, 1] * share_w / scale),
        )
        for mvno in range(view.shape[1]):
            view[row, mvno, 1], view[row, mvno, 2] = subchannel, power


@bare_kernel
def show_outcome(
    start: int, stop: int, orders: Array, capacity: float, mvno_view: Array, view: Array
) -> None:
    """Write the round's prices and loads into the InP's view."""
    for row in range(start, stop):
        view[row, 0, 1] = 1.0
        for resource in (SUBCHANNELS, POWER):
            total = 0.0
            for mvno in range(orders.shape[1]):
                total += orders[row, mvno, resource]
            view[row, 0, 2 + resource] = mvno_view[row, 0, 1 + resource]
            view[row, 0, 4 + resource] = log_feature(total / capacity)
