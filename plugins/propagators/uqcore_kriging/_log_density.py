"""A Gaussian process of a log density about its peak: a quadratic trend, a Matern 5/2 term and roughness.

It is refitted after every batch, on hundreds of runs. scikit-learn's gradients take ten times as long for that.
"""

import math

import numpy as np
from scipy.special import chdtri

from uqcore import Array, blocks

_MOST_RUNS = 800
_TREND_VARIANCE = 4.0
_LOG_LENGTH_SD = 1.0
_REACH = 1.5
_ROOT_FIVE = math.sqrt(5)


def depth(dim: int) -> float:
    """How far below its peak a normal log density must fall to leave out no probability that matters."""
    return float(chdtri(dim, 1e-5)) / 2


class LogDensitySurrogate:
    """Runs far below the peak would spoil the fit, so they only mark their neighbourhood as empty."""

    def __init__(self, z: Array, heights: Array, settings: Array | None, retune: bool) -> None:
        """`settings` are the logs of an earlier fit's variance, roughness and length scales."""
        from scipy.linalg import cho_solve, cholesky

        dim, self.top = z.shape[1], float(heights.max())
        drops, deep = self.top - heights, depth(dim)
        self.headroom = math.inf
        """The most that it may rise above the highest run."""
        self._frame(z, drops, deep)
        self._runs, self._near = self._whitened(z), drops < 3 * deep
        used = np.flatnonzero(self._near)[-_MOST_RUNS:]
        self._u, drops = self._runs[used], drops[used]
        squares = (self._u**2).sum(axis=1)
        self._radius = _REACH * max(math.sqrt(squares[drops <= max(deep, drops.min())].max()), 3.0)
        self._bowl = float(np.median(drops / np.maximum(squares, 1)))
        self._residuals = self._bowl * squares - drops
        self._trend = _trend(self._u, self._u)
        # The lower a run, the less it matters to pass through it.
        self._spread = 1 + (2 * drops / deep) ** 2
        self._slack = 1e-6 + (0.3 * drops**2 / (3 * deep) * drops / (3 * deep)) ** 2
        self.settings = np.log([4.0, 0.01, *[2 * math.sqrt(dim)] * dim]) if settings is None else settings
        if retune:
            self._tune()
        self._lower = cholesky(self._covariance(self.settings)[0], lower=True)
        self._weights = cho_solve((self._lower, True), self._residuals)

    @property
    def roughness(self) -> float:
        """The sd of what no smooth surface follows."""
        return math.exp(self.settings[1] / 2)

    def __call__(self, z: Array, doubt: float = 0.0) -> Array:
        """The log density, or `-inf` far from the runs and next to those that were far below the peak.

        With `doubt`, it is the log of the density's mean, for a variance of the process up to that much.
        """
        from scipy.linalg import solve_triangular

        heights = np.full(len(z), -np.inf)
        lengths = np.exp(self.settings[2:])
        for rows in blocks(len(z), 64 * len(self._runs)):
            u = self._whitened(z[rows])
            squares = (u**2).sum(axis=1)
            known = (squares < self._radius**2) & self._near[_squared_gaps(u, self._runs).argmin(axis=1)]
            u = u[known]
            cross = _matern(np.sqrt(_squared_gaps(u / lengths, self._u / lengths))) * math.exp(self.settings[0])
            cross += _trend(u, self._u)
            found = cross @ self._weights - self._bowl * squares[known]
            if doubt:
                explained = (solve_triangular(self._lower, cross.T, lower=True, check_finite=False) ** 2).sum(axis=0)
                found += np.clip(math.exp(self.settings[0]) + _of_products(squares[known]) - explained, 0, doubt) / 2
            heights[rows][known] = found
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

    def _covariance(self, settings: Array) -> tuple[Array, Array, Array]:
        """That of the runs, its Matern term, and their distances in length scales."""
        scaled = self._u / np.exp(settings[2:])
        gaps = np.sqrt(_squared_gaps(scaled, scaled))
        smooth = math.exp(settings[0]) * _matern(gaps)
        covariance = smooth + self._trend
        diagonal = np.diag_indices(len(gaps))
        covariance[diagonal] += math.exp(settings[1]) * self._spread + self._slack + 1e-11 * covariance[diagonal]
        return covariance, smooth, gaps

    def _tune(self) -> None:
        from scipy.linalg import cho_factor, lapack
        from scipy.optimize import minimize

        dim = self._u.shape[1]
        usual = math.log(2 * math.sqrt(dim))

        def loss(settings: Array) -> tuple[float, Array]:
            covariance, smooth, gaps = self._covariance(settings)
            factor, _ = cho_factor(covariance, lower=True, check_finite=False)
            inverse = np.tril(lapack.dpotri(factor, lower=True)[0])
            inverse += np.tril(inverse, -1).T
            weights = inverse @ self._residuals
            slopes = (inverse - np.outer(weights, weights)) / 2
            pulls = slopes * (5 / 3 * math.exp(settings[0])) * (1 + _ROOT_FIVE * gaps) * np.exp(-_ROOT_FIVE * gaps)
            scaled = self._u / np.exp(settings[2:])
            by_length = 2 * (pulls.sum(axis=1) @ scaled**2 - (scaled * (pulls @ scaled)).sum(axis=0))
            stretch = (settings[2:] - usual) / _LOG_LENGTH_SD
            value = weights @ self._residuals / 2 + np.log(np.diag(factor)).sum() + stretch @ stretch / 2
            by_roughness = math.exp(settings[1]) * np.diag(slopes) @ self._spread
            return value, np.array([(slopes * smooth).sum(), by_roughness, *(by_length + stretch / _LOG_LENGTH_SD)])

        bounds = [(-7, 12), (-12, 6), *[(-3, 5)] * dim]
        start = self.settings.copy()
        start[1] = max(start[1], -6)  # from further down, the slope is too slight to find a roughness that has appeared
        options = {"maxfun": 15, "ftol": 1e-3}
        self.settings = minimize(loss, start, jac=True, bounds=bounds, method="L-BFGS-B", options=options).x


def _squared_gaps(a: Array, b: Array) -> Array:
    from scipy.spatial.distance import cdist

    return cdist(a, b, "sqeuclidean")


def _matern(gaps: Array) -> Array:
    scaled = _ROOT_FIVE * gaps
    return (1 + scaled * (1 + scaled / 3)) * np.exp(-scaled)


def _trend(a: Array, b: Array) -> Array:
    return _of_products(a @ b.T)


def _of_products(products: Array) -> Array:
    return _TREND_VARIANCE * (25 + products * (4 + products / 2))
