"""A Gaussian process of the margin, on a scale that keeps its sign."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from uqcore import Array, blocks

_NUGGETS = (1e-8, 1e-6, 1e-4, 1e-2)
_MOST_LENGTH_SCALES = 20
_LOG_LENGTH_SD = 1.5


@dataclass(frozen=True, eq=False)
class Surrogate:
    """It models the margin over `unit`, or, if `compressed`, the arsinh of that, which tames a wide range."""

    process: Any
    unit: float
    compressed: bool
    tuned_at: int
    """The number of runs when the kernel was last tuned."""

    def scaled(self, margins: Array) -> Array:
        return _scaled(margins, self.unit, self.compressed)

    def mean(self, z: Array) -> Array:
        parts = [self._cross(z[rows]) @ self.process.alpha_ for rows in self._blocks(z)]
        return np.concatenate(parts)

    def predict(self, z: Array) -> tuple[Array, Array]:
        """The mean and the standard deviation."""
        mean, variance = np.empty(len(z)), self.process.kernel_.diag(z)
        for rows in self._blocks(z):
            cross = self._cross(z[rows])
            mean[rows] = cross @ self.process.alpha_
            variance[rows] -= (self._whitened(cross) ** 2).sum(axis=0)
        return mean, np.sqrt(np.maximum(variance, 0) + self.process.alpha)

    def covariance(self, z: Array) -> Array:
        explained = self._whitened(self._cross(z))
        return self.process.kernel_(z) - explained.T @ explained + self.process.alpha * np.eye(len(z))

    def _blocks(self, z: Array) -> Iterator[slice]:
        return blocks(len(z), 16 * len(self.process.alpha_))

    def _cross(self, z: Array) -> Array:
        return self.process.kernel_(z, self.process.X_train_)

    def _whitened(self, cross: Array) -> Array:
        from scipy.linalg import solve_triangular

        return solve_triangular(self.process.L_, cross.T, lower=True, check_finite=False)


def fit(z: Array, margins: Array, last: Surrogate | None, retune: bool) -> Surrogate:
    """A surrogate through all the runs. Unless `retune`, it keeps the kernel and the scale of the `last`."""
    margins = _with_substitutes(margins)
    if last and not retune:
        return Surrogate(
            _through(last.process.kernel_, z, last.scaled(margins)), last.unit, last.compressed, last.tuned_at
        )
    sizes = abs(margins)
    choices = []
    for unit, compressed in ((float(sizes.mean()), False), (float(np.median(sizes)), True)):
        values = _scaled(margins, unit, compressed)
        kernel, score = _tuned(z, values, last.process.kernel_ if last else None)
        log_jacobian = -len(z) * math.log(unit) - (np.log(np.hypot(1, margins / unit)).sum() if compressed else 0)
        choices.append((score + log_jacobian, Surrogate(_through(kernel, z, values), unit, compressed, len(z))))
    return max(choices, key=lambda choice: choice[0])[1]


def _scaled(margins: Array, unit: float, compressed: bool) -> Array:
    return np.arcsinh(margins / unit) if compressed else margins / unit


def _with_substitutes(margins: Array) -> Array:
    """A crash stands in as a typical margin of its sign, and a tie at zero as the least one, so the sign is clear."""
    ordinary = np.isfinite(margins) & (abs(margins) > np.finfo(float).tiny)
    sizes = abs(margins[ordinary]) if ordinary.any() else np.ones(1)
    substitutes = np.where(np.isfinite(margins), sizes.min(), np.median(sizes))
    return np.where(ordinary, margins, np.where(margins > 0, substitutes, -substitutes))


def _through(kernel: Any, z: Array, values: Array) -> Any:
    from sklearn.gaussian_process import GaussianProcessRegressor

    for nugget in _NUGGETS[:-1]:
        try:
            return GaussianProcessRegressor(kernel, alpha=nugget, optimizer=None).fit(z, values)
        except np.linalg.LinAlgError:
            continue
    return GaussianProcessRegressor(kernel, alpha=_NUGGETS[-1], optimizer=None).fit(z, values)


def _tuned(z: Array, values: Array, last: Any) -> tuple[Any, float]:
    """The likeliest kernel, a linear trend plus Matern 5/2, and its log posterior.

    A weak prior on the length scales keeps a few runs from declaring an input idle.
    """
    from scipy.optimize import minimize
    from sklearn.gaussian_process.kernels import ConstantKernel, DotProduct, Matern

    dim = z.shape[1]
    length = 3 * math.sqrt(dim)
    count = dim if dim <= _MOST_LENGTH_SCALES else 1
    trend = ConstantKernel(0.1 / dim, (1e-6, 10)) * DotProduct(5 * math.sqrt(dim), "fixed")
    kernel = trend + ConstantKernel(1.0, (1e-8, 1e3)) * Matern(np.full(count, length), (0.1, 1e3), nu=2.5)
    process = _through(kernel, z, values)

    def loss(theta: Array) -> tuple[float, Array]:
        value, gradient = process.log_marginal_likelihood(theta, eval_gradient=True, clone_kernel=False)
        stretch = (theta[-count:] - math.log(length)) / _LOG_LENGTH_SD
        gradient[-count:] -= stretch / _LOG_LENGTH_SD
        return (stretch @ stretch / 2 - value, -gradient) if math.isfinite(value) else (1e12, np.zeros(len(theta)))

    start = min([kernel.theta, *([last.theta] if last else [])], key=lambda theta: loss(theta)[0])
    found = minimize(
        loss, start, jac=True, bounds=kernel.bounds, method="L-BFGS-B", options={"maxfun": 40, "ftol": 1e-4}
    )
    return kernel.clone_with_theta(found.x), -float(found.fun)
