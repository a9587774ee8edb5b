"""log and exp that the compiler can vectorise. The C library's are called value by value, at five times the cost."""

import math

import numpy as np

from uqcore import kernel

_LN2 = math.log(2)
_ROOT_HALF_BITS = 0x3FE6A09E667F3BCD
_ATANH_SERIES = tuple(2 / k for k in range(19, 0, -2))
_EXP_SERIES = tuple(1 / math.factorial(k) for k in range(12, -1, -1))


@kernel
def log(x: float) -> float:
    """For positive, normal x: `x = 2^k f` with f near 1, and `ln f = 2 atanh((f - 1) / (f + 1))`."""
    bits = np.float64(x).view(np.int64)
    k = (bits - _ROOT_HALF_BITS) >> 52
    f = np.int64(bits - (k << 52)).view(np.float64)
    t = (f - 1) / (f + 1)
    total = 0.0
    for coefficient in _ATANH_SERIES:
        total = total * (t * t) + coefficient
    return np.int32(k) * _LN2 + t * total


@kernel
def exp(x: float) -> float:
    """For x within ±700: `2^k exp(r)` with r small."""
    k = np.floor(x / _LN2 + 0.5)
    r = x - k * _LN2
    total = 0.0
    for coefficient in _EXP_SERIES:
        total = total * r + coefficient
    return total * np.int64((np.int32(k) + 1023) << 52).view(np.float64)
