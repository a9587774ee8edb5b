"""The compiled inverse CDF of a batch of staircases."""

import math

import numpy as np
from scipy.special import ndtr

from uqcore import Array, kernel

# erfc is most of the cost of a sample, so the middle of the normal CDF is read from cubic Hermite pieces (error 2e-11).
_REACH, _PER_UNIT = 4.0, 64


def _hermite_pieces() -> Array:
    knots = np.linspace(-_REACH, _REACH, round(2 * _REACH * _PER_UNIT) + 1)
    value, slope = ndtr(knots), np.exp(-(knots**2) / 2) / math.sqrt(2 * math.pi) / _PER_UNIT
    rise, first, second = np.diff(value), slope[:-1], slope[1:]
    return np.column_stack([value[:-1], first, 3 * rise - 2 * first - second, first + second - 2 * rise])


NORMAL_CDF = _hermite_pieces()


@kernel
def _normal_cdf(z: Array, pieces: Array, u: Array) -> None:
    for i in range(len(z)):
        if abs(z[i]) < _REACH - 1e-9:
            place = (z[i] + _REACH) * _PER_UNIT
            k = np.uint32(place)
            t = place - k
            u[i] = pieces[k, 0] + t * (pieces[k, 1] + t * (pieces[k, 2] + t * pieces[k, 3]))
        else:
            u[i] = 0.5 * math.erfc(-z[i] / math.sqrt(2))


@kernel
def quantiles(
    start: int, stop: int, points: Array, normal_cdf: Array, levels: Array, low: float, step: float, x: Array
) -> None:
    """Fill rows of `x` at `points`: probabilities or, given the pieces of `normal_cdf`, normal scores.

    `levels` is the CDF at the edges of the bins, from exactly 0 to exactly 1.
    """
    bins = levels.shape[1] - 1
    cells, one = 8 * bins, np.uint64(1)  # unsigned indices need no test for wrapping around
    guide, slopes = np.empty(cells + 1, np.uint32), np.empty(bins)
    for row in range(start, stop):
        level, given, out = levels[row], points[row if len(points) > 1 else 0], x[row]
        # The guide holds the first bin that can contain each of `cells` equal ranges of probability.
        last = cell = 0
        for k in range(bins):
            slopes[k] = step / max(level[k + 1] - level[k], 1e-300)
            if level[k + 1] > level[k]:
                last = k
                while cell < level[k + 1] * cells:
                    guide[cell] = k
                    cell += 1
        for rest in range(cell, cells + 1):
            guide[rest] = last
        if len(normal_cdf):
            _normal_cdf(given, normal_cdf, out)
            given = out
        for i in range(len(out)):
            u = given[i]
            if not 0 <= u <= 1:
                out[i] = np.nan
                continue
            b = np.uint64(guide[np.uint64(u * cells)])
            while level[b + one] < u:
                b += one
            out[i] = low + b * step + (u - level[b]) * slopes[b]
