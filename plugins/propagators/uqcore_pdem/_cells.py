"""Representative points, their cells, and the probability that a law assigns to each."""

from typing import Self

import numpy as np

from uqcore import Array, whitening

_DISTANCES_AT_ONCE = 2**15  # few enough to stay in the cache
_MOVES = 12
_MOST_UNEVEN = 10


class VoronoiCells:
    """Each of `points` `(N, d)` owns the values that are nearest to it, once a `pool` of its law is whitened."""

    def __init__(self, points: Array, pool: Array) -> None:
        self.points = points
        self._centre, self._axes = pool.mean(axis=0), whitening(pool)
        white = self.whiten(points)
        # The nearest point p to x has the greatest x.p - p.p / 2, which is one product of matrices.
        self._planes = np.vstack([white.T, -0.5 * (white**2).sum(axis=1)])

    @classmethod
    def selected(cls, start: Array, pool: Array) -> Self:
        """Move the points `start`, a sample of the pool's law, along each axis so as to cut their GF-discrepancy."""
        ordered = np.sort(pool, axis=0)
        cells = cls(_at_own_levels(start, np.full(len(start), 1 / len(start)), ordered), pool)
        # A move changes the cells too. After a single one, inner points still own too much, and the tails are thin.
        for _ in range(_MOVES):
            weights = cells.probabilities(pool)
            cells = cls(_at_own_levels(cells.points, weights, ordered), pool)
            if weights.max() > _MOST_UNEVEN / len(cells):
                break
        return cells

    def __len__(self) -> int:
        return len(self.points)

    def whiten(self, x: Array) -> Array:
        return (x - self._centre) @ self._axes

    def of(self, x: Array) -> Array:
        """The number of the cell in which each row of `x` lies."""
        rows = np.column_stack([self.whiten(x), np.ones(len(x))])
        cells = np.empty(len(x), np.intp)
        step = max(32, _DISTANCES_AT_ONCE // len(self))
        for start in range(0, len(x), step):
            cells[start : start + step] = (rows[start : start + step] @ self._planes).argmax(axis=1)
        return cells

    def probabilities(self, sample: Array) -> Array:
        """The assigned probabilities under the law of `sample`. For a new law, this is the change of measure."""
        return np.bincount(self.of(sample), minlength=len(self)) / len(sample)

    def discrepancy(self, pool: Array) -> float:
        """The greatest gap, on any axis, between the pool's CDF and that of the weighted points."""
        weights, gaps = self.probabilities(pool), [0.0]
        for own, law in zip(self.points.T, np.sort(pool, axis=0).T, strict=True):
            order = np.argsort(own)
            above = np.cumsum(weights[order])
            levels = np.searchsorted(law, own[order]) / len(law)
            gaps += [np.abs(above - levels).max(), np.abs(above - weights[order] - levels).max()]
        return float(max(gaps))


def _at_own_levels(points: Array, weights: Array, ordered: Array) -> Array:
    """On each axis, put a point at the quantile that has the weight of those before it, and half its own, below."""
    order = np.argsort(points, axis=0, kind="stable")
    levels = np.empty_like(points)
    np.put_along_axis(levels, order, np.cumsum(weights[order], axis=0) - weights[order] / 2, axis=0)
    return np.take_along_axis(ordered, np.minimum(levels * len(ordered), len(ordered) - 1).astype(int), axis=0)
