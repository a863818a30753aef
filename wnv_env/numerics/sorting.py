"""Sorting inside kernels, where lists are mostly short and NumPy's sort would allocate."""

import numpy as np

from wnv_env.numerics.arrays import Array
from wnv_env.numerics.compiling import inline

_GAPS = np.array([44842, 19930, 8858, 3937, 1750, 701, 301, 132, 57, 23, 1])  # Shell sort
_SHORT = 23


@inline
def sort_column(table: Array, row: int, first: int, stop: int) -> None:
    """Sort `table[row, first:stop, 0]` in place, smallest first."""
    if stop - first <= _SHORT:  # with no branch on a key, nothing is mispredicted
        for slot in range(np.uint64(first + 1), np.uint64(stop)):
            key = table[row, slot, 0]
            for place in range(np.uint64(first), slot):
                other = table[row, place, 0]
                table[row, place, 0], key = min(other, key), max(other, key)
            table[row, slot, 0] = key
        return
    for index in range(len(_GAPS)):
        gap = _GAPS[index]
        for slot in range(first + gap, stop):
            key, place = table[row, slot, 0], slot
            while place - gap >= first and table[row, place - gap, 0] > key:
                table[row, place, 0] = table[row, place - gap, 0]
                place -= gap
            table[row, place, 0] = key
