"""Sorting inside kernels, where lists are mostly short and NumPy's sort would allocate."""

import numpy as np

from wnv_env.arrays import Array
from wnv_env.numerics.compiling import inline

_GAPS = np.array([44842, 19930, 8858, 3937, 1750, 701, 301, 132, 57, 23, 1])  # Shell sort


@inline
def sort_column(table: Array, row: int, first: int, stop: int) -> None:
    """Sort `table[row, first:stop, 0]` in place, smallest first."""
    for index in range(0 if stop - first > 23 else len(_GAPS) - 1, len(_GAPS)):
        gap = _GAPS[index]
        for slot in range(first + gap, stop):
            key, place = table[row, slot, 0], slot
            while place - gap >= first and table[row, place - gap, 0] > key:
                table[row, place, 0] = table[row, place - gap, 0]
                place -= gap
            table[row, place, 0] = key
