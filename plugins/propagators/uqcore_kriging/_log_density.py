"""A Gaussian process of a log density about its peak: a quadratic trend, a Matern 5/2 term and roughness."""

import math
from dataclasses import replace

import numpy as np
from scipy.special import chdtri

from uqcore import Array, blocks
from uqcore.numerics import Matern, MaternPrior, MaternProcess

_MOST_RUNS = 800
_QUADRATIC_TREND = (100.0, 16.0, 2.0)
_LOG_LENGTH_SD = 1.0
_REACH = 1.5


def depth(dim: int) -> float:
    """How far below its peak a normal log density must fall to leave out no probability that matters."""
    return float(chdtri(dim, 1e-5)) / 2


class LogDensitySurrogate:
    """Runs far below the peak would spoil the fit, so they only mark their neighbourhood as empty."""

    def __init__(self, z: Array, heights: Array, earlier: Matern | None, retune: bool) -> None:
        """The `earlier` fit's covariance is kept, or is the start if it is to `retune`."""
        dim, self.top = z.shape[1], float(heights.max())
        drops, deep = self.top - heights, depth(dim)
        self.headroom = math.inf
        """The most that it may rise above the highest run."""
        self._frame(z, drops, deep)
        self._runs, self._near = self._whitened(z), drops < 3 * deep
        used = np.flatnonzero(self._near)[-_MOST_RUNS:]
        u, drops = self._runs[used], drops[used]
        squares = (u**2).sum(axis=1)
        self._radius = _REACH * max(math.sqrt(squares[drops <= max(deep, drops.min())].max()), 3.0)
        self._bowl = float(np.median(drops / np.maximum(squares, 1)))
        prior = MaternPrior(2 * math.sqrt(dim), _LOG_LENGTH_SD, (0.05, 150), variance=(1e-3, 1.6e5), noise=(6e-6, 400))
        covariance = earlier or Matern(np.full(dim, prior.usual_length), 4.0, 0.01, trend=_QUADRATIC_TREND)
        if retune:  # from further down, the slope is too slight to find a roughness that has appeared
            covariance = replace(covariance, noise=max(covariance.noise, 2.5e-3))
        # The lower a run, the less it matters to pass through it.
        spread = 1 + (2 * drops / deep) ** 2
        slack = 1e-6 + (0.3 * drops**3 / (3 * deep) ** 2) ** 2 + 1e-11 * covariance.diag(u)
        self.process = MaternProcess(covariance, u, self._bowl * squares - drops, spread, slack)
        if retune:
            self.process, _ = self.process.tuned(prior, evaluations=15, tolerance=1e-3)

    @property
    def roughness(self) -> float:
        """The sd of what no smooth surface follows."""
        return math.sqrt(self.process.covariance.noise)

    def __call__(self, z: Array, most_variance: float = 0.0) -> Array:
        """The log density, or `-inf` far from the runs and next to those that were far below the peak.

        With `most_variance`, it is the log of the density's mean, for a variance of the process up to that much.
        """
        from scipy.spatial.distance import cdist

        heights = np.full(len(z), -np.inf)
        for rows in blocks(len(z), 64 * len(self._runs)):
            u = self._whitened(z[rows])
            squares = (u**2).sum(axis=1)
            known = (squares < self._radius**2) & self._near[cdist(u, self._runs, "sqeuclidean").argmin(axis=1)]
            if most_variance:
                found, variance = self.process.predict(u[known])
                found += np.minimum(variance, most_variance) / 2
            else:
                found = self.process.mean(u[known])
            heights[rows][known] = found - self._bowl * squares[known]
        return np.minimum(heights, self.headroom) + self.top

    def _frame(self, z: Array, drops: Array, deep: float) -> None:
        """Coordinates in which the high runs are round, as close to the unknowns' own axes as can be."""
        dim = z.shape[1]
        high = np.argsort(drops, kind="stable")[: max(np.count_nonzero(drops < deep), 2 * dim + 2)]
        weights = np.exp(-2 * np.minimum(drops[high] / deep, 2))
        self.centre = np.average(z[high], axis=0, weights=weights)
        covariance = np.atleast_2d(np.cov(z[high], rowvar=False, aweights=weights))
        scales = np.sqrt(np.diag(covariance)) + 1e-12
        variances, axes = np.linalg.eigh(covariance / np.outer(scales, scales))
        self.factor = (axes * np.sqrt(np.maximum(variances, 1e-10))) @ axes.T * scales
        self._whitening = np.linalg.inv(self.factor)

    def _whitened(self, z: Array) -> Array:
        return (z - self.centre) @ self._whitening
