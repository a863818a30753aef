"""How an MVNO splits its shares among its users, in physical units."""

import math

from wnv_env.game.features import columns
from wnv_env.markets.kelly.valuation import unit_bundle
from wnv_env.numerics.arrays import Array
from wnv_env.numerics.compiling import bare_kernel, inline

SPLIT = columns("bandwidth_hz", "power_w", "rate_bps", after=())


@inline
def _bundle(snr: float, slopes: Array, rate_scale: float) -> tuple[float, float, float]:
    """Return the bandwidth and power that give a user a rate of 1, and their cost at the shadow prices."""
    if len(slopes) == 1:
        bandwidth = 1.0 / (rate_scale * math.log1p(snr))
        return bandwidth, 0.0, slopes[0] * bandwidth
    bandwidth, power = unit_bundle(math.log(snr), math.log(slopes[0] / slopes[1]), rate_scale)
    return bandwidth, power, slopes[0] * bandwidth + slopes[1] * power


@bare_kernel
def split_shares(
    start: int,
    stop: int,
    snr: Array,
    first: Array,
    shares: Array,
    slopes: Array,
    cell: tuple[float, float, float],
    split: Array,
) -> None:
    """Fill in `split[row, slot]`, which starts as zeros. An idle slot has an SNR of 0.

    `cell` holds the hertz, the watts and `rate_scale`. A share too small to raise the water above any floor
    goes to the strongest user.
    """
    hertz, watts, rate_scale = cell
    with_power = shares.shape[2] == 2
    for row in range(start, stop):
        for operator in range(shares.shape[1]):
            slots, prices = range(first[operator], first[operator + 1]), slopes[row, operator]
            strongest = all_bandwidth = all_power = 0.0
            for slot in slots:
                strongest = max(strongest, snr[row, slot])
            is_dry = _bundle(strongest, prices, rate_scale)[2] >= 1.0
            for slot in slots:
                if snr[row, slot] > 0.0:
                    bandwidth, power, cost = _bundle(snr[row, slot], prices, rate_scale)
                    rate = 1.0 if is_dry and snr[row, slot] == strongest else max(1.0 / cost - 1.0, 0.0)
                    split[row, slot, SPLIT.bandwidth_hz] = rate * bandwidth
                    split[row, slot, SPLIT.power_w] = rate * power
                    all_bandwidth += rate * bandwidth
                    all_power += rate * power
            for slot in slots:
                user, link_snr = split[row, slot], snr[row, slot]
                bandwidth = user[SPLIT.bandwidth_hz] * (shares[row, operator, 0] / all_bandwidth)
                if with_power:
                    power = user[SPLIT.power_w] * (shares[row, operator, 1] / all_power)
                    user[SPLIT.power_w], link_snr = power * watts, link_snr * power / max(bandwidth, 1e-300)
                user[SPLIT.bandwidth_hz] = bandwidth * hertz
                user[SPLIT.rate_bps] = bandwidth * hertz * math.log1p(link_snr) / math.log(2.0)
