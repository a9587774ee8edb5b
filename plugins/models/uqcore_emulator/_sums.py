"""The hot loop: sums of covariance functions, arranged so that the compiler vectorises over the points."""

import math

import numpy as np

from uqcore import Array, kernel

_VALUES_IN_CACHE = 4096
_LN2 = math.log(2)
_SERIES = tuple((1 / math.factorial(k), 1 / math.factorial(k + 1)) for k in range(10, -1, -2))


@kernel
def _decay(x: float) -> float:
    """`exp(-x)` for x of zero or more. The C library's is called value by value, at five times the cost."""
    x = min(x, 600.0)
    k = np.floor(0.5 - x / _LN2)
    rest = -x - k * _LN2
    even = odd = 0.0  # two short chains run side by side
    for pair in _SERIES:
        even, odd = even * (rest * rest) + pair[0], odd * (rest * rest) + pair[1]
    return (even + odd * rest) * np.int64((np.int32(k) + 1023) << 52).view(np.float64)


@kernel
def _correlate(squares: Array, nu: float) -> None:
    """Squared distances to correlations, in place, as in `Matern.stationary`."""
    if nu == 1.5:
        for p in range(len(squares)):
            r = math.sqrt(3 * abs(squares[p]))
            squares[p] = (1 + r) * _decay(r)
    elif nu == 2.5:
        for p in range(len(squares)):
            r = math.sqrt(5 * abs(squares[p]))
            squares[p] = (1 + r * (1 + r / 3)) * _decay(r)
    else:
        for p in range(len(squares)):
            squares[p] = _decay(squares[p] / 2)


@kernel
def add_sums(start: int, stop: int, points: Array, centres: Array, weights: Array, nu: float, sums: Array) -> None:
    """Add to `sums` (columns, count) the `weights` (columns, centres) times the correlations with the `centres`.

    `points` are (dim, count). Each row of `centres` is `-2 c, |c|², 1`, so that one product gives squared distances.
    """
    dim, chunk = len(points), max(16, _VALUES_IN_CACHE // len(centres) // 16 * 16)
    lifted, squares, total = np.ones((dim + 2, chunk)), np.empty((len(centres), chunk)), np.empty((len(sums), chunk))
    for first in range(start, stop, chunk):
        size = min(chunk, stop - first)
        lifted[-1] = 0
        for i in range(dim):
            source = points[i, first:]
            for p in range(size):
                lifted[i, p] = source[p]
                lifted[dim + 1, p] += source[p] * source[p]
        np.dot(centres, lifted, squares)
        _correlate(squares.reshape(-1), nu)
        np.dot(weights, squares, total)
        for k in range(len(sums)):
            target = sums[k, first:]
            for p in range(size):
                target[p] += total[k, p]
