"""The covariance of a Gaussian process."""

import math
from typing import Any, Self

import numpy as np
from scipy.spatial.distance import cdist

from uqcore import Array

ROUGH, MEDIUM, SMOOTH = 1, 2, 3
"""Matern 3/2, Matern 5/2 and the squared exponential."""
_VARIANCES, _NOISES, _LENGTHS = (1e-9, 1e3), (1e-9, 1.0), (0.03, 300.0)


def correlation(squares: Array, smoothness: int) -> tuple[Array, Array]:
    """At squared distances: the correlation, and -2 times its derivative."""
    if smoothness == SMOOTH:
        decay = np.exp(-squares / 2)
        return decay, decay
    r = np.sqrt((2 * smoothness + 1) * squares)
    decay = np.exp(-r)
    if smoothness == ROUGH:
        return (1 + r) * decay, 3 * decay
    return (1 + r * (1 + r / 3)) * decay, 5 / 3 * (1 + r) * decay


class Covariance:
    """A linear trend, a stationary part with one length for each input, and the solver's own noise.

    `logs` are those of the stationary variance, the noise variance and the lengths.
    """

    def __init__(self, smoothness: int, logs: Array) -> None:
        self.smoothness = smoothness
        self.logs = logs

    @property
    def bounds(self) -> Array:
        return np.log([_VARIANCES, _NOISES, *[_LENGTHS] * (len(self.logs) - 2)])

    @property
    def variance(self) -> float:
        return math.exp(self.logs[0])

    @property
    def noise(self) -> float:
        return math.exp(self.logs[1])

    @property
    def rates(self) -> Array:
        return np.exp(-self.logs[2:])

    def __call__(self, X: Array, Y: Array | None = None, eval_gradient: bool = False) -> Any:
        """With noise only if `Y` is left out."""
        other, rates = X if Y is None else Y, self.rates
        values, slopes = correlation(cdist(X * rates, other * rates, "sqeuclidean"), self.smoothness)
        total = self.variance * values + X @ other.T + 1
        if Y is None:
            total.flat[:: len(X) + 1] += self.noise
        if not eval_gradient:
            return total
        gradient = np.empty((len(self.logs), len(X), len(X)))
        gradient[0], gradient[1] = self.variance * values, self.noise * np.eye(len(X))
        slopes = self.variance * slopes
        for layer, column in zip(gradient[2:], (X * rates).T, strict=True):
            np.multiply((column[:, None] - column) ** 2, slopes, out=layer)
        return total, np.moveaxis(gradient, 0, 2)

    def stationary(self, X: Array, Y: Array) -> Array:
        return self.variance * correlation(cdist(X * self.rates, Y * self.rates, "sqeuclidean"), self.smoothness)[0]

    def diag(self, X: Array) -> Array:
        """Without noise."""
        return self.variance + (X**2).sum(axis=1) + 1

    def like(self, smoothness: int) -> Self:
        """A start for another smoothness."""
        logs = self.logs.copy()
        logs[2:] += 0.5 * (self.smoothness - smoothness)
        logs[1] = max(logs[1], math.log(1e-6))
        return type(self)(smoothness, np.clip(logs, *self.bounds.T))


def first_guess(dim: int) -> Covariance:
    return Covariance(MEDIUM, np.log([1.0, 1e-4, *[usual_length(dim)] * dim]))


def usual_length(dim: int) -> float:
    return 2 * math.sqrt(dim)
