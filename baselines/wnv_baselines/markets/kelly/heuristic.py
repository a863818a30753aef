"""The baseline `heuristic` of `kelly`, from observations alone."""

import numpy as np

from wnv_env import Role
from wnv_env.game.roles import ratios
from wnv_env.markets.kelly.signals import MARGINALS, MVNO, MVNO_RESOURCE, PROBES, bid_scale
from wnv_env.numerics.arrays import Array

_SHARE_FLOOR = 1e-3  # without it, a bid of zero is final


def post_penalties(seen: Array, inp: Role) -> Array:
    """Post 1 − the last share, as in (50)."""
    resources = sum(name.endswith("last_log_total_bid") for name in inp.features)
    shares = inp.read(seen, "*.last_share.*").reshape(len(seen), resources, -1) + 1.0
    return (1.0 - shares / shares.shape[2]).transpose(0, 2, 1).reshape(len(seen), -1)


def place_bids(seen: Array, mvno: Role) -> Array:
    """Step from the last bid towards share × (1 − share) × marginal value / penalty (7)."""

    def own(column: int) -> Array:
        return seen[:, column :: len(MVNO_RESOURCE)]

    count = len(mvno.agents)
    scale = bid_scale(mvno.moves[0].high, count)
    share = np.clip((own(MVNO_RESOURCE.last_share) + 1.0) / count, _SHARE_FLOOR, 1.0 - _SHARE_FLOOR)
    # The root of the water level, which is 1 / marginal value, is nearly linear in the root of the share.
    small, even, large = ((scale * ratios(own(column))) ** -0.5 for column in MARGINALS)
    probe, level = (
        np.where(share * count < 1.0, PROBES[0], PROBES[2]),
        np.where(share * count < 1.0, small, large),
    )
    level = (
        np.maximum(even + (level - even) * (np.sqrt(share * count) - 1.0) / (np.sqrt(probe) - 1.0), 1e-9) ** 2
    )
    target = share * (1.0 - share) / (level * ratios(own(MVNO_RESOURCE.log_penalty)))
    last_bid = scale * ratios(own(MVNO_RESOURCE.last_log_rival_bids)) * share / (1.0 - share)
    step = 1.2 - 0.7 * share  # a large bidder moves the price, so it steps with more care
    return np.where(seen[:, [MVNO.has_history]] > 0.0, last_bid * (target / last_bid) ** step, target)
