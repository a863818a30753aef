"""Match users to MVNOs."""

import numpy as np

from wnv_env.arrays import Array
from wnv_env.numerics.compiling import inline, kernel

_WAITING, _IDLE = -1, -2  # in place of an owner


@inline
def _copy(source: Array, target: Array) -> None:
    for index in range(len(source)):
        target[index] = source[index]


@kernel
def match(
    start: int,
    stop: int,
    links: Array,
    user_needs: Array,
    users: Array,
    tie_breaks: Array,
    hosts: Array,
    quotas: Array,
    cuts_off: bool,
    owners: Array,
    needs: Array,
) -> None:
    """Fill in each user's MVNO (−1 for none), and add each MVNO's need at each InP to `needs`.

    `links[row]` lists the pairs `(InP, user)`, best first, and both sides rank by that order. So one pass
    over it gives the outcome of deferred acceptance (Algorithm 1): nobody who is accepted could be evicted
    later. With `cuts_off`, an MVNO that turns a user away refuses all who rank lower.
    """
    _, inps, slots = user_needs.shape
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
        for user in range(slots):
            owners[row, user] = _WAITING if users[row, user] > 0.0 else _IDLE
            waiting += users[row, user] > 0.0
        for rank in range(links.shape[1]):
            inp, user = links[row, rank, 0], links[row, rank, 1]
            if owners[row, user] != _WAITING or guest_count[inp] == 0:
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
        for user in range(slots):
            owner = owners[row, user] = max(owners[row, user], _WAITING)
            for inp in range(inps if owner >= 0 else 0):
                needs[row, owner, inp] += asks[inp, user]
