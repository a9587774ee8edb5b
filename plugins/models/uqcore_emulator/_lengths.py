"""Fits a covariance's parameters, through scikit-learn."""

import math
import warnings
from collections.abc import Callable

import numpy as np
from scipy.optimize import minimize
from sklearn.exceptions import ConvergenceWarning
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import Kernel

from uqcore import Array
from uqcore_emulator._covariance import Covariance, usual_length

_LENGTH_PRIOR_SD = 2.0  # of the log: it settles the lengths that the runs say little about
_MOST_ITERATIONS = 40


class _Kernel(Covariance, Kernel):
    """A sum of scikit-learn's own kernels would take several times as long to fit."""

    @property
    def theta(self) -> Array:
        return self.logs

    @theta.setter
    def theta(self, logs: Array) -> None:
        self.logs = np.array(logs)

    def is_stationary(self) -> bool:
        return False


def fitted(start: Covariance, points: Array, values: Array) -> tuple[Covariance, float]:
    """The likeliest parameters for the columns of `values`, and their log likelihood."""

    def optimise(objective: Callable[[Array], tuple[float, Array]], logs: Array, bounds: Array) -> tuple[Array, float]:
        def with_prior(logs: Array) -> tuple[float, Array]:
            value, gradient = objective(logs)
            scores = np.r_[0, 0, logs[2:] - math.log(usual_length(len(logs) - 2))] / _LENGTH_PRIOR_SD
            # Per value, so that the first step is of a sensible size.
            return (min(value, 1e12) + scores @ scores / 2) / values.size, (
                gradient + scores / _LENGTH_PRIOR_SD
            ) / values.size

        options = {"maxiter": _MOST_ITERATIONS, "maxfun": 2 * _MOST_ITERATIONS, "ftol": 1e-4, "maxls": 8}
        found = minimize(with_prior, logs, jac=True, method="L-BFGS-B", bounds=bounds, options=options)
        return found.x, found.fun * values.size

    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)
        process = GaussianProcessRegressor(_Kernel(start.smoothness, start.logs), alpha=0.0, optimizer=optimise).fit(
            points, values
        )
    return Covariance(start.smoothness, process.kernel_.theta), float(process.log_marginal_likelihood_value_)
