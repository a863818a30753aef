"""Match users to MVNOs."""

import numpy as np

from wnv_env.arrays import Array
from wnv_env.numerics.compiling import kernel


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
    inps, operators = user_needs.shape[1], hosts.shape[1]
    guests, guest_count = np.empty((inps, operators), np.int64), np.empty(inps, np.int64)
    room = np.empty(operators, np.int64)
    for row in range(start, stop):
        guest_count[:] = 0
        for mvno in range(operators):
            host, room[mvno] = hosts[row, mvno], quotas[row, mvno]
            if room[mvno] > 0:
                guests[host, guest_count[host]] = mvno
                guest_count[host] += 1
        owners[row] = -1
        for rank in range(links.shape[1]):
            inp, user = links[row, rank, 0], links[row, rank, 1]
            if owners[row, user] >= 0 or users[row, user] == 0.0:
                continue
            need, chosen, preference = user_needs[row, inp, user], -1, 2.0
            for guest in range(guest_count[inp]):
                mvno = guests[inp, guest]
                key = tie_breaks[row, user, mvno] if room[mvno] >= need else 2.0
                chosen, preference = (mvno if key < preference else chosen), min(key, preference)
            for guest in range(guest_count[inp] if cuts_off and need > 1 else 0):
                mvno = guests[inp, guest]
                if tie_breaks[row, user, mvno] < preference:  # the user asked here first, and did not fit
                    room[mvno] = 0
            if chosen >= 0:
                owners[row, user] = chosen
                room[chosen] -= need
                for other in range(inps):
                    needs[row, chosen, other] += user_needs[row, other, user]
