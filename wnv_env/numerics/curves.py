"""Two inverse functions of Shannon's formula, tabulated once because inner loops call them for every user.

Both are read by cubic interpolation, with a relative error under 1e-8. `nats` is `ln(1 + snr)`.
"""

from collections.abc import Callable

import numpy as np

from wnv_env.numerics.arrays import Array
from wnv_env.numerics.compiling import inline

_REACH = 80.0  # arguments are logarithms, clipped to plus or minus this
_PER_UNIT = 64


def _tradeoff(nats: Array) -> Array:
    """Return `(1 + snr)·ln(1 + snr) − snr`, the rate at which power can replace bandwidth."""
    series = nats**2 * (1 / 2 + nats * (1 / 3 + nats * (1 / 8 + nats * (1 / 30 + nats / 144))))
    return np.where(nats < 0.01, series, nats * np.exp(nats) - np.expm1(nats))


def _elasticity(nats: Array) -> Array:
    """Return `d ln(rate) / d ln(bandwidth)` at fixed power."""
    return _tradeoff(nats) / (nats * np.exp(nats))


def _invert(rising: Callable[[Array], Array]) -> Array:
    """Return the nats at which `ln(rising(nats))` meets each knot."""
    knots = np.arange(-_REACH * _PER_UNIT - 1, _REACH * _PER_UNIT + 3) / _PER_UNIT
    samples = np.linspace(-45.0, 4.5, 8000)
    levels = np.log(rising(np.exp(samples)))
    log_nats = np.interp(knots, levels, samples)
    slope = np.interp(knots, levels, np.gradient(samples, levels))
    for _ in range(3):
        log_nats += slope * (knots - np.log(rising(np.exp(log_nats))))
    return np.exp(log_nats)


_nats = _invert(_tradeoff)
_CHEAPEST_MIX = np.column_stack([_nats, np.expm1(_nats)])
_nats = _invert(lambda nats: np.expm1(nats) * _elasticity(nats))
_LOG_RATE_DEMAND = np.column_stack([_elasticity(_nats), np.log(_elasticity(_nats) * _nats)])


@inline
def _locate(argument: float) -> tuple[int, float]:
    """Return the first of the four knots around an argument, and how far it lies past the second."""
    position = (min(max(argument, -_REACH), _REACH) + _REACH) * _PER_UNIT
    knot = np.uint32(position if position > 0.0 else 0.0)  # unsigned, which spares Numba a test at each read
    return knot, position - knot  # type: ignore[return-value]


@inline
def _read(table: Array, argument: float) -> tuple[float, float]:
    knot, u = _locate(argument)
    outer, inner = u * (u - 1.0) * (1.0 / 6.0), (u + 1.0) * (u - 2.0) * 0.5
    a, b, c, d = outer * (2.0 - u), inner * (u - 1.0), -inner * u, outer * (u + 1.0)
    return (
        a * table[knot, 0] + b * table[knot + 1, 0] + c * table[knot + 2, 0] + d * table[knot + 3, 0],
        a * table[knot, 1] + b * table[knot + 1, 1] + c * table[knot + 2, 1] + d * table[knot + 3, 1],
    )


@inline
def cheapest_mix(log_ratio: float) -> tuple[float, float]:
    """Return the nats and the SNR at which a rate costs least, when bandwidth and power both have a price.

    The argument is `ln(k·κ)`: the SNR of a unit of power on a unit of bandwidth, times the price of
    bandwidth over that of power. The nats are `W((kκ − 1)/e) + 1`, with Lambert's W.
    """
    return _read(_CHEAPEST_MIX, log_ratio)


@inline
def log_rate_demand(log_price_snr: float) -> tuple[float, float]:
    """Solve `max ln(c·ln(1 + G/c)) − price·c` over the bandwidth `c`, given `ln(price·G)`.

    Returns `price·c` and `ln(price·c·ln(1 + G/c))`.
    """
    return _read(_LOG_RATE_DEMAND, log_price_snr)


@inline
def spending_slope(log_price_snr: float) -> float:
    """Return the slope of `log_rate_demand`'s first result, within about 1e-5."""
    knot, u = _locate(log_price_snr)
    before, at, after = (
        _LOG_RATE_DEMAND[knot, 0],
        _LOG_RATE_DEMAND[knot + 1, 0],
        _LOG_RATE_DEMAND[knot + 2, 0],
    )
    slope = (after - at + (u - 0.5) * (after - 2.0 * at + before)) * _PER_UNIT
    return slope if log_price_snr > -_REACH else 0.0
