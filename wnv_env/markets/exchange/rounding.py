"""Whole subchannels, by Algorithms 2 and 3."""

import heapq
import math

import numpy as np

from wnv_env.markets.exchange.utility import user_utility
from wnv_env.numerics.arrays import Array


def round_subchannels(amounts: Array, snr: Array, owner: Array, total: int, subchannel_hz: float) -> Array:
    """Round each user's subchannels down, then hand out the rest one by one to whoever gains most.

    Each MVNO first hands out its own remainder, then the MVNOs pool theirs, and the InP's users (owner 0)
    get what is left, so the result adds up to `total`.
    """
    whole = np.floor(amounts).astype(int)

    def claim(user: int) -> tuple[float, int]:
        now, after = (user_utility(snr[user], float(whole[user] + more), subchannel_hz) for more in (0, 1))
        return now - after, user

    def hand_out(members: Array, due: int) -> None:
        claims = sorted(claim(user) for user in np.flatnonzero(members).tolist())
        for _ in range(due - whole[members].sum()):
            user = claims[0][1]
            whole[user] += 1
            heapq.heapreplace(claims, claim(user))

    for members in [*(owner == mvno for mvno in range(1, owner.max() + 1)), owner > 0]:
        hand_out(members, math.floor(amounts[members].sum() + 1e-9))
    hand_out(owner == 0, total - whole[owner > 0].sum())
    return whole
