"""Match users to MVNOs, which fixes what each MVNO needs at each InP, and what a channel there is worth.

A link of an InP and a user is one integer: its rank in the high bits, then the InP, then the user. Sorting
such integers is several times faster than an indirect sort. Scores that agree in those high bits (twelve
digits in the presets) are ties, and go by index.
"""

import math
from typing import NamedTuple

import numpy as np

from wnv_env.guards.limits import MAX_SUBCHANNELS
from wnv_env.numerics.arrays import Array
from wnv_env.numerics.compiling import bare_kernel, inline, kernel

_WAITING, _IDLE = -1, -2  # in place of an owner
_NO_LINK = np.iinfo(np.int64).max  # for all idle users, as equal keys cost a sort next to nothing
_LN_2 = math.log(2.0)


class Pool(NamedTuple):
    """The keys of the state that decide a matching."""

    links: Array
    user_needs: Array
    users: Array
    tie_breaks: Array
    hosts: Array
    quotas: Array


@bare_kernel
def count_needs(start: int, stop: int, demands: Array, nats: Array, user_needs: Array) -> None:
    """Fill in the channels that each user needs at each InP, where `nats` is `ln(1 + snr)`."""
    for row in range(start, stop):
        for inp in range(nats.shape[1]):
            for user in range(nats.shape[2]):
                need = np.ceil(demands[row, 0, user] * _LN_2 / nats[row, inp, user])
                user_needs[row, inp, user] = min(need, MAX_SUBCHANNELS + 1.0)


@inline
def _index_bits(inps: int, slots: int) -> tuple[int, int]:
    """Return how many bits of a link hold its user, and how many hold both its InP and its user."""
    user_bits = math.frexp(float(slots))[1]
    return user_bits, user_bits + math.frexp(float(inps))[1]


@bare_kernel
def list_links(start: int, stop: int, scores: Array, sign: int, users: Array, links: Array) -> None:
    """Fill in links that sort by `sign` times their score, with those of idle users last.

    `scores` are positive floats, viewed as integers, which keeps their order.
    """
    _, inps, slots = scores.shape
    user_bits, index_bits = _index_bits(inps, slots)
    for row in range(start, stop):
        for inp in range(inps):
            for user in range(slots):
                rank = sign * scores[row, inp, user] >> index_bits
                link = rank << index_bits | inp << user_bits | user
                links[row, inp, user] = link if users[row, user] > 0.0 else _NO_LINK


@inline
def _copy(source: Array, target: Array) -> None:
    for index in range(len(source)):
        target[index] = source[index]


@kernel
def match(start: int, stop: int, pool: Pool, cuts_off: bool, owners: Array, needs: Array) -> None:
    """Fill in each user's MVNO (−1 for none), and add each MVNO's need at each InP to `needs`.

    The links run from the best down, and both sides rank by that order. So one pass over them gives the
    outcome of deferred acceptance (Algorithm 1): nobody who is accepted could be evicted later. With
    `cuts_off`, an MVNO that turns a user away refuses all who rank lower.
    """
    links, user_needs, users, tie_breaks, hosts, quotas = pool
    _, inps, slots = user_needs.shape
    user_bits, index_bits = _index_bits(inps, slots)
    operators = hosts.shape[1]
    # Each InP's guests that still take users. Unsigned indices spare the checks for negative ones.
    guests, guest_count = np.empty((inps, operators), np.uint32), np.empty(inps, np.int64)
    room = np.empty(operators, np.int64)
    keys, asks = np.empty((slots, operators), np.float32), np.empty((inps, slots), np.int32)
    for row in range(start, stop):
        # The pass jumps about. Reading a row in order first saves it a cache miss at each jump.
        _copy(tie_breaks[row].ravel(), keys.ravel())
        _copy(user_needs[row].ravel(), asks.ravel())
        guest_count[:] = taking = waiting = 0
        for mvno in range(operators):
            host, room[mvno] = hosts[row, mvno], quotas[row, mvno]
            if room[mvno] > 0:
                guests[host, guest_count[host]] = mvno
                guest_count[host] += 1
                taking += 1
        for slot in range(slots):
            owners[row, slot] = _WAITING if users[row, slot] > 0.0 else _IDLE
            waiting += users[row, slot] > 0.0
        for rank in range(links.shape[1]):
            index = links[row, rank] & ((1 << index_bits) - 1)
            inp, user = np.uint32(index >> user_bits), np.uint32(index & ((1 << user_bits) - 1))
            if links[row, rank] == _NO_LINK or owners[row, user] != _WAITING or guest_count[inp] == 0:
                continue
            need, chosen, preference = asks[inp, user], -1, np.float32(2.0)
            for guest in range(guest_count[inp]):
                mvno = guests[inp, guest]
                key = keys[user, mvno] + np.float32(2.0) * (room[mvno] < need)
                chosen, preference = (guest if key < preference else chosen), min(key, preference)
            if chosen >= 0:
                owners[row, user] = mvno = guests[inp, chosen]
                room[mvno] -= need
                waiting -= 1
                if need == 1 and room[mvno] > 0 and waiting > 0:
                    continue
            for guest in range(guest_count[inp] - 1, -1, -1):
                mvno = guests[inp, guest]
                # A guest that the user prefers was asked first, and had no room.
                if room[mvno] == 0 or (cuts_off and keys[user, mvno] < preference):
                    guest_count[inp] -= 1
                    guests[inp, guest] = guests[inp, guest_count[inp]]
                    taking -= 1
            if waiting == 0 or taking == 0:
                break
        for slot in range(slots):
            owner = owners[row, slot] = max(owners[row, slot], _WAITING)
            for site in range(inps if owner >= 0 else 0):
                needs[row, owner, site] += asks[site, slot]


@bare_kernel
def spread_values(
    start: int, stop: int, host_values: Array, hosts: Array, needs: Array, cap: float, values: Array
) -> None:
    """Fill in values per channel: the worth of an MVNO's need at its host, over its need at each InP."""
    for row in range(start, stop):
        for mvno in range(needs.shape[1]):
            total = host_values[row, mvno] * needs[row, mvno, hosts[row, mvno]]
            for inp in range(needs.shape[2]):
                values[row, mvno, inp] = min(total / max(needs[row, mvno, inp], 1), cap)
