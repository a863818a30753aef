"""Two elementary functions in plain arithmetic, several times faster in a loop than the C library's."""

import numpy as np

from wnv_env.numerics.compiling import inline

_ROOT_HALF_BITS = int(np.float64(0.5**0.5).view(np.int64))
_LN_2 = float(np.log(2.0))


@inline
def quick_expm1(x: float) -> float:
    """Return `exp(x) − 1` for `x` from 0, to a relative 1e-13 up to 20 and 1e-9 up to 64."""
    y = x * (1.0 / 256.0)
    tail = 1 / 24 + y * (1 / 120 + y * (1 / 720 + y * (1 / 5040 + y * (1 / 40320))))
    result = y * (1.0 + y * (1 / 2 + y * (1 / 6 + y * tail)))
    for _ in range(8):  # each pass doubles the argument
        result *= result + 2.0
    return result


@inline
def quick_log(x: float) -> float:
    """Return the logarithm of a positive, normal number within 4e-8: enough for a float32 feature."""
    bits = np.float64(x).view(np.int64)
    exponent = (bits - _ROOT_HALF_BITS) >> 52
    mantissa = np.int64(bits - (exponent << 52)).view(np.float64)
    s = (mantissa - 1.0) / (mantissa + 1.0)
    return float(exponent * _LN_2 + s * (2.0 + s * s * (2 / 3 + s * s * (2 / 5 + s * s * (2 / 7)))))
