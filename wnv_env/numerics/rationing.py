"""The uniform rationing rule."""

import math

from wnv_env.arrays import Array
from wnv_env.numerics.compiling import inline


@inline
def ration(amounts: Array, guarantees: Array, row: int, supply: float) -> None:
    """Cut the requests in `amounts[row]` to `min(request, max(guarantee, level))`, if they exceed `supply`.

    The level is the one that just uses the supply. Each pass settles at least one buyer.
    """
    buyers = amounts.shape[1]
    total = 0.0
    for buyer in range(buyers):
        total += amounts[row, buyer]
    if total <= supply:
        return
    low, high, level = 0.0, math.inf, 0.0
    for _ in range(buyers + 1):
        left, unsettled = supply, 0
        for buyer in range(buyers):
            request = amounts[row, buyer]
            least = min(request, guarantees[row, buyer])
            if request <= low:
                left -= request
            elif least >= high:
                left -= least
            else:
                unsettled += 1
        if unsettled == 0:
            break
        level = min(max(left / unsettled, low), high)
        total = 0.0
        for buyer in range(buyers):
            total += min(amounts[row, buyer], max(guarantees[row, buyer], level))
        if abs(total - supply) <= 1e-13 * supply:
            break
        low, high = (level, high) if total < supply else (low, level)
    for buyer in range(buyers):
        amounts[row, buyer] = min(amounts[row, buyer], max(guarantees[row, buyer], level))
