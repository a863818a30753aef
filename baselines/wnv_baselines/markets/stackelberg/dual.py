"""Algorithm 1: the InP finds its prices by steps on the multipliers of its constraints."""

import math

from wnv_baselines.markets.stackelberg.pricing import markup_at, price_for, snr_at
from wnv_env import columns
from wnv_env.markets.stackelberg.rules import Terms, rate
from wnv_env.numerics.arrays import Array
from wnv_env.numerics.compiling import inline, kernel

_CONCAVE_FROM = math.log(2.0) - 0.5  # under Shannon's rate, revenue is not concave at lower prices

DUAL = columns(  # what the algorithm keeps for each MVNO
    "price",  # p
    "min_share",  # λ
    "capacity",  # μ
    "max_rate",  # ν
    "max_price",  # δ/Λ
    "move",  # the largest change in the last step
    "gain",  # of μ's step size
    "excess",  # μ's last subgradient
    "reach",  # μ's longest step
    after=(),
)


@inline
def _dual_price(own: Array, shannon: bool) -> float:
    """Return the price (26) for an MVNO's multipliers, within the range in which revenue is concave."""
    cost, weight, slope = (
        own[DUAL.capacity] - own[DUAL.min_share],
        1.0 - own[DUAL.max_price],
        1.0 - own[DUAL.max_rate],
    )
    return max(price_for(cost, weight, slope, shannon), _CONCAVE_FROM if shannon else 0.0)


@inline
def _stiffness(price: float, weight: float, slope: float, shannon: bool) -> float:
    """Return the change of `μ` that moves the price (26) by 1."""
    bend = 2.0 / (1.0 + snr_at(price, True)) if shannon else 0.0
    return max(slope - weight * bend, 0.1 * slope)


@kernel
def _step_contract(
    own: Array, strength: float, max_rate: float, price_cap: float, max_price: float, shannon: bool
) -> None:
    """Step `λ` (22), `ν` (24) or `δ` (25) by Newton's step size. At most one of them is above zero.

    A bound that no price can meet is eased, because the market's caps enforce it anyway.
    """
    price, slope = _dual_price(own, shannon), 1.0 - own[DUAL.max_rate]
    cap = max(price_cap, 2.0 * _CONCAVE_FROM if shannon else 0.0)
    at = cap if price < cap and own[DUAL.min_share] + own[DUAL.max_price] > 0.0 else price  # the steeper end
    markup, stiffness = markup_at(at, shannon), _stiffness(at, 1.0 - own[DUAL.max_price], slope, shannon)
    wanted, least = strength / snr_at(price, shannon), strength / snr_at(cap, shannon)
    own_rate, max_rate = rate(strength, wanted, shannon), max(max_rate, rate(strength, least, shannon))
    if own[DUAL.max_rate] > 0.0 or (
        own_rate > max_rate and own[DUAL.min_share] == own[DUAL.max_price] == 0.0
    ):
        rise = markup * math.log(own_rate / max_rate) * own_rate / (price * wanted)
        own[DUAL.max_rate] = max(1.0 - slope / max(1.0 + stiffness / slope * rise / price, 0.1), 0.0)
    elif price_cap < max_price:  # the minimum share is the tighter of the two bounds on the price
        own[DUAL.min_share] = max(own[DUAL.min_share] + stiffness * markup * math.log(least / wanted), 0.0)
        own[DUAL.max_price] = 0.0
    else:
        own[DUAL.max_price] = max(own[DUAL.max_price] + stiffness / markup * (price - cap), 0.0)
        own[DUAL.min_share] = 0.0


@kernel
def dual_step(
    start: int, stop: int, terms: Terms, max_rates: Array, max_price: float, is_still: bool, duals: Array
) -> None:
    """Run (22) to (26) once: first `μ`, then each MVNO's own multipliers, then its price.

    The step size of `μ` is Newton's if no contract binds. Contracts make demand less responsive, so a gain
    doubles while the excess lingers, and falls when it changes sign. In a still network each change of
    sign also shortens the longest step, which ends any cycle.
    """
    strength, _, price_caps, delivery_caps, capacity, shannon = terms
    for row in range(start, stop):
        sold = 0.0
        for mvno in range(strength.shape[1]):
            own, cap = duals[row, mvno], price_caps[row, mvno]
            # An MVNO whose bound binds counts as being at it, so that its lag does not unsettle μ.
            price = cap if own[DUAL.min_share] + own[DUAL.max_price] > 0.0 else min(own[DUAL.price], cap)
            wanted, most = strength[row, mvno] / snr_at(price, shannon), delivery_caps[row, mvno]
            sold += min(wanted, most) if most < capacity else wanted
        before, gain, reach = (
            duals[row, 0, DUAL.capacity],
            duals[row, 0, DUAL.gain],
            duals[row, 0, DUAL.reach],
        )
        excess, earlier = (sold - capacity) / max(sold, capacity), duals[row, 0, DUAL.excess]
        if excess * earlier < 0.0:
            gain = max(gain * max(abs(earlier / (earlier - excess)), 0.25), 0.5)
            reach *= 0.7 if is_still else 1.0
        elif 0.5 * abs(earlier) < abs(excess) < min(1.1 * abs(earlier), 0.5):
            gain *= 2.0
        common = price_for(before, 1.0, 1.0, shannon)
        step = gain * markup_at(common, shannon) * _stiffness(common, 1.0, 1.0, shannon) * excess
        after = min(max(before + min(max(step, -reach), reach), 0.0), price_caps[row].max())
        gain = 1.0 if after == before else min(gain, 4.0 * reach / abs(excess))
        for mvno in range(strength.shape[1]):
            own, cap = duals[row, mvno], price_caps[row, mvno]
            own[DUAL.capacity], own[DUAL.gain], own[DUAL.excess], own[DUAL.reach] = after, gain, excess, reach
            discount = own[DUAL.min_share] + own[DUAL.max_price]
            _step_contract(own, strength[row, mvno], max_rates[row, mvno], cap, max_price, shannon)
            price = _dual_price(own, shannon)
            moves = (
                price - own[DUAL.price],
                after - before,
                own[DUAL.min_share] + own[DUAL.max_price] - discount,
            )
            own[DUAL.move], own[DUAL.price] = max(abs(moves[0]), abs(moves[1]), abs(moves[2])), price
