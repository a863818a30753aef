"""The baseline `heuristic` of `auction`, from observations alone."""

import numpy as np

from wnv_env import Role
from wnv_env.markets.auction.rules import MOVE
from wnv_env.markets.auction.signals import INP, MVNO, OFFER, PRICE_UNITS
from wnv_env.numerics.arrays import Array

_MARKUP = 0.5  # in price units
# The least gain, in the unit of `last_surplus`, for which an MVNO moves. Moving users make small ones stale.
_LEAST_GAIN = {False: 1e-4, True: 0.025}


def post_reserves(seen: Array, inp: Role, **_: bool) -> Array:
    """Post the cost of a channel plus a fixed markup. Following the last sales did no better."""
    return (seen[:, [INP.cost_per_channel]] + _MARKUP) * inp.moves[0].high / PRICE_UNITS


def place_bids(seen: Array, mvno: Role, whole: bool, users_change: bool) -> Array:
    """Bid truthfully at the host or, when the rota allows a move, where that would have gained most."""
    inps = len(mvno.moves) - len(MOVE)
    top_price, most = mvno.moves[inps + MOVE.unit_bid].high, mvno.moves[inps + MOVE.channels].high
    is_host, value, need, price, gain = (
        seen[:, column :: len(OFFER)]
        for column in (OFFER.is_host, OFFER.value, OFFER.need, OFFER.last_price, OFFER.last_surplus)
    )
    channels = np.rint(need * most / 2.0)
    if whole:  # `last_surplus` counts on winning a part
        channels *= channels <= most
        gain = 2.0 * need * np.maximum(value - price, 0.0) * (channels > 0.0)
    scores = np.where(is_host > 0.0, gain + _LEAST_GAIN[users_change], gain * seen[:, [MVNO.rota]])
    is_chosen = np.arange(inps) == scores.argmax(axis=1)[:, None]
    unit_bid = value[is_chosen] * top_price / PRICE_UNITS
    return np.column_stack([2.0 * is_chosen - 1.0, unit_bid, channels[is_chosen]])
