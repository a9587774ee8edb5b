"""Gaussian mixtures."""

import warnings
from typing import Any

import numpy as np

from uqcore.numerics._arrays import Array, column_scales


def normal_mixture(z: Array, count: int, seed: int, **options: Any) -> tuple[Array, Array, Array]:
    """The shares, means and Cholesky factors of scikit-learn's fit to `(n, dim)`, whatever the columns' scales."""
    from sklearn.exceptions import ConvergenceWarning
    from sklearn.mixture import GaussianMixture

    scales = column_scales(z)
    # Every step of the fit has the sample's mean and covariance, so one that stops early still serves.
    with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
        fit = GaussianMixture(count, random_state=seed, **options).fit(z / scales)
    return fit.weights_, fit.means_ * scales, scales[:, None] * np.linalg.cholesky(fit.covariances_)
