"""Put each MVNO's users in the order in which they begin to buy as prices fall: strongest first."""

import math

from wnv_env.markets.trilevel.rules import LINK, SERVICE, Cell
from wnv_env.numerics.arrays import Array
from wnv_env.numerics.compiling import bare_kernel, inline


@inline
def _sort_links(links: Array, row: int, first: int, stop: int) -> None:
    """Put the strongest first, by Shell's method: lists are mostly short, and NumPy's sort would allocate."""
    gap = stop - first
    while gap > 1:
        gap = gap // 3 | 1 if gap > 16 else 1
        for slot in range(first + gap, stop):
            link = (
                links[row, slot, LINK.log_snr],
                links[row, slot, LINK.inverse_snr],
                links[row, slot, LINK.count],
            )
            place = slot
            while place - gap >= first and links[row, place - gap, LINK.log_snr] < link[LINK.log_snr]:
                for column in range(len(LINK)):
                    links[row, place, column] = links[row, place - gap, column]
                place -= gap
            for column in range(len(LINK)):
                links[row, place, column] = link[column]


@bare_kernel
def rank_users(start: int, stop: int, snr: Array, log_snr: Array, users: Array, cell: Cell) -> None:
    """Fill in the cell's `fines`, and its `links` of zeros with each MVNO's active users, strongest first."""
    links, service, first = cell.links, cell.service, cell.first
    for row in range(start, stop):
        all_utility, least_weight = 0.0, math.inf
        for mvno in range(service.shape[1]):
            place, count = first[mvno], 0.0
            for slot in range(first[mvno], first[mvno + 1]):  # the next user overwrites an idle one
                links[row, place, LINK.log_snr] = log_snr[row, 0, slot]
                links[row, place, LINK.inverse_snr] = 1.0 / snr[row, 0, slot]
                links[row, place, LINK.count] = users[row, slot]
                place, count = place + (users[row, slot] > 0.0), count + users[row, slot]
            _sort_links(links, row, first[mvno], place)
            all_utility += count * service[row, mvno, SERVICE.max_utility]
            least_weight = min(least_weight, service[row, mvno, SERVICE.weight])
        cell.fines[row] = all_utility / least_weight
