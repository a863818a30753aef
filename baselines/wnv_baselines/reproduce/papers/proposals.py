"""Algorithm 1 of Kim et al. in rounds of proposals, whose running time the paper reports.

The market reaches the same matching in one pass, and so takes another time.
"""

from bisect import insort
from typing import NamedTuple

from wnv_env.numerics.arrays import Array


class Matched(NamedTuple):
    """Each user's MVNO (−1 for none), and the work that it took."""

    owners: list[int]
    rounds: int
    proposals: int


def match_in_rounds(snr: Array, needs: Array, quota: int) -> Matched:
    """Match users to MVNOs that each have a site of their own. `snr` and `needs` are `(MVNOs, users)`.

    In a round every free user proposes to the best MVNO that it has not yet asked. An MVNO evicts its
    weakest users until the rest fit, and from then on refuses whoever is weaker than one that it evicted.
    """
    wishes, strengths, asks = snr.argsort(axis=0).T.tolist(), snr.tolist(), needs.tolist()
    held: list[list[tuple[float, int]]] = [[] for _ in strengths]
    room, cutoff, owners = [quota] * len(held), [0.0] * len(held), [-1] * len(wishes)
    free, rounds, proposals = list(range(len(wishes))), 0, 0
    while free:
        refused, rounds, proposals = [], rounds + 1, proposals + len(free)
        for user in free:
            mvno = wishes[user].pop()
            if strengths[mvno][user] < cutoff[mvno]:
                refused.append(user)
                continue
            insort(held[mvno], (strengths[mvno][user], user))
            owners[user] = mvno
            room[mvno] -= asks[mvno][user]
            while room[mvno] < 0:
                cutoff[mvno], evicted = held[mvno].pop(0)
                owners[evicted] = -1
                room[mvno] += asks[mvno][evicted]
                refused.append(evicted)
        free = [user for user in refused if wishes[user]]
    return Matched(owners, rounds, proposals)
