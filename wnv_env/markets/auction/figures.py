"""A cleared round in physical units: whom each MVNO serves with the channels that it won, and the totals."""

import math
from typing import NamedTuple

import numpy as np

from wnv_env.game.features import columns
from wnv_env.markets.auction.rules import AWARD, BID, mean_price
from wnv_env.numerics.arrays import Array
from wnv_env.numerics.compiling import bare_kernel, inline, kernel

# The first axes of the tables that `tally` fills in.
HEADS = columns("admitted_users", "served_users", after=())
TOTALS = columns("matched_rate_bps", "matching_objective", "sum_rate_bps", "objective", after=())
MVNO_COUNTS = columns("inp", "demand", "channels", "unused_quota", after=())
USER_COUNTS = columns("need", "channels", after=())

_BITS_PER_NAT = 1.0 / math.log(2.0)


class Cleared(NamedTuple):
    """The keys of a cleared round that `tally` reads."""

    snr: Array
    user_needs: Array
    owners: Array
    hosts: Array
    quotas: Array
    needs: Array
    values: Array
    reserves: Array
    bids: Array
    awards: Array


class Tally(NamedTuple):
    """The figures of a batch. The second axis of a table, and the first of the others, is the row."""

    heads: Array
    totals: Array
    mvno_counts: Array
    values: Array  # each MVNO's, at the InP of its bid
    mvno_rates_bps: Array
    user_counts: Array
    rates_bps: Array

    @classmethod
    def blank(cls, rows: int, mvnos: int, slots: int) -> "Tally":
        """Return a tally of zeros."""
        return cls(
            np.zeros((len(HEADS), rows), np.int64),
            np.zeros((len(TOTALS), rows)),
            np.zeros((len(MVNO_COUNTS), rows, mvnos), np.int64),
            np.zeros((rows, mvnos)),
            np.zeros((rows, mvnos)),
            np.zeros((len(USER_COUNTS), rows, slots), np.int64),
            np.zeros((rows, slots)),
        )


@inline
def _serve_strongest(snr: Array, needs: Array, members: Array, won: int, channels: Array) -> None:
    """Give `members` their needs, from the strongest down, until the next one's does not fit."""
    while True:
        best = -1
        for user in members:
            if channels[user] == 0 and (best < 0 or snr[user] > snr[best]):
                best = user
        if best < 0 or needs[best] > won:
            return
        channels[best] = needs[best]
        won -= needs[best]


@kernel
def tally(
    start: int, stop: int, cleared: Cleared, whole: bool, subchannel_hz: float, weight: float, out: Tally
) -> None:
    """Fill in a blank tally. The objective (2) is a rate in Mbit/s, plus `weight` times a revenue."""
    snr, user_needs, owners, hosts, quotas, needs, values, reserves, bids, awards = cleared
    heads, totals, counts, own_values, mvno_rates_bps, user_counts, rates_bps = out
    mvnos, slots, bps_per_nat = hosts.shape[1], owners.shape[1], subchannel_hz * _BITS_PER_NAT
    members, served_in_full = np.empty(slots, np.int64), np.empty(mvnos, np.bool_)
    for row in range(start, stop):
        channels, revenue = user_counts[USER_COUNTS.channels, row], 0.0
        for mvno in range(mvnos):
            inp, won = int(bids[row, mvno, BID.inp]), int(awards[row, mvno, AWARD.channels])
            demand, admitted = needs[row, mvno, inp], needs[row, mvno, hosts[row, mvno]]
            counts[MVNO_COUNTS.inp, row, mvno], counts[MVNO_COUNTS.demand, row, mvno] = inp, demand
            counts[MVNO_COUNTS.channels, row, mvno] = won
            counts[MVNO_COUNTS.unused_quota, row, mvno] = max(quotas[row, mvno] - admitted, 0)
            own_values[row, mvno], served_in_full[mvno] = values[row, mvno, inp], won >= demand
            revenue += awards[row, mvno, AWARD.payment]
            if 0 < won < demand and not whole:
                size = 0
                for user in range(slots):
                    members[size] = user
                    size += owners[row, user] == mvno
                _serve_strongest(snr[row, inp], user_needs[row, inp], members[:size], won, channels)
        matched_bps = at_reserve = served_bps = 0.0
        for user in range(slots):
            mvno = owners[row, user]
            if mvno < 0:
                continue
            host, inp = hosts[row, mvno], counts[MVNO_COUNTS.inp, row, mvno]
            nats = math.log1p(snr[row, host, user])
            matched_bps += user_needs[row, host, user] * nats * bps_per_nat
            at_reserve += user_needs[row, host, user] * reserves[row, host]
            heads[HEADS.admitted_users, row] += 1
            user_counts[USER_COUNTS.need, row, user] = need = user_needs[row, inp, user]
            if served_in_full[mvno] or channels[user] > 0:
                nats = nats if inp == host else math.log1p(snr[row, inp, user])
                channels[user], rates_bps[row, user] = need, need * nats * bps_per_nat
                served_bps += rates_bps[row, user]
                mvno_rates_bps[row, mvno] += rates_bps[row, user]
                heads[HEADS.served_users, row] += 1
        totals[TOTALS.matched_rate_bps, row], totals[TOTALS.sum_rate_bps, row] = matched_bps, served_bps
        totals[TOTALS.matching_objective, row] = matched_bps / 1e6 + weight * at_reserve
        totals[TOTALS.objective, row] = served_bps / 1e6 + weight * revenue


@bare_kernel
def sum_up(
    start: int, stop: int, awards: Array, sales: Array, reserves: Array, sums: Array, prices: Array
) -> None:
    """Add the MVNOs' awards to `sums[:, row]`, and fill in each InP's mean price."""
    for row in range(start, stop):
        for mvno in range(awards.shape[1]):
            for column in range(len(AWARD)):
                sums[column, row] += awards[row, mvno, column]
        for inp in range(sales.shape[1]):
            prices[row, inp] = mean_price(sales, reserves, row, inp)
