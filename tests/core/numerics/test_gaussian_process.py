"""The Gaussian process, against scikit-learn's."""

import numpy as np
import pytest
from sklearn.gaussian_process import GaussianProcessRegressor, kernels

from uqcore.numerics import Matern, MaternPrior, MaternProcess

RNG = np.random.default_rng(0)
X, ASKED = RNG.standard_normal((40, 3)), RNG.standard_normal((30, 3))
Y = np.column_stack([np.sin(2 * X[:, 0]) * X[:, 1], np.cos(X[:, 2])]) + 2 * X[:, :1] + RNG.normal(0, 0.2, (40, 2))


@pytest.mark.parametrize("nu", [1.5, 2.5, np.inf])
def test_predictions_with_a_quadratic_trend_and_uneven_noise(nu):
    lengths, factors = np.array([0.7, 2.0, 5.0]), np.linspace(1, 9, len(X))
    ours = MaternProcess(Matern(lengths, 2.0, 0.01, nu, trend=(1, 2, 1)), X, Y[:, 0], factors, 0.003)
    kernel = 2 * kernels.Matern(lengths, nu=nu) + kernels.DotProduct() ** 2
    theirs = GaussianProcessRegressor(kernel, alpha=0.01 * factors + 0.003, optimizer=None).fit(X, Y[:, 0])
    mean, covariance = theirs.predict(ASKED, return_cov=True)
    np.testing.assert_allclose(ours.mean(ASKED), mean, atol=1e-8)
    np.testing.assert_allclose(ours.predict(ASKED), [mean, covariance.diagonal()], atol=1e-8)
    explained = ours.explained(ASKED)
    np.testing.assert_allclose(ours.covariance(ASKED, ASKED) - explained.T @ explained, covariance, atol=1e-8)
    assert ours.log_likelihood == pytest.approx(theirs.log_marginal_likelihood_value_)


@pytest.mark.parametrize("nu", [1.5, 2.5, np.inf])
@pytest.mark.parametrize("lengths", [1, 3])
def test_tuning_ends_where_scikit_learns_likelihood_with_the_prior_is_level(nu, lengths):
    wide = (1e-6, 1e3)
    start = MaternProcess(Matern(np.ones(lengths), noise=0.1, nu=nu), X, Y)
    tuned, score = start.tuned(MaternPrior(2.0, 1.5, wide, wide, wide, wide), evaluations=300, tolerance=1e-14)
    fit = tuned.covariance
    trend = fit.trend[1] * kernels.DotProduct(1.0, "fixed")
    kernel = trend + kernels.WhiteKernel(fit.noise) + fit.variance * kernels.Matern(fit.lengths, nu=nu)
    theirs = GaussianProcessRegressor(kernel, alpha=0, optimizer=None).fit(X, Y)
    value, gradient = theirs.log_marginal_likelihood(kernel.theta, eval_gradient=True)
    scores = np.log(fit.lengths / 2.0) / 1.5
    gradient[3:] -= scores / 1.5
    assert score == pytest.approx(value - scores @ scores / 2)
    assert np.abs(gradient).max() < 0.01


def test_repeated_runs_raise_the_noise_and_bad_input_is_refused():
    process = MaternProcess(Matern(np.ones(3), noise=0.0), np.vstack([X, X]), np.tile(Y[:, 0], 2))
    np.testing.assert_allclose(process.mean(X), Y[:, 0], atol=1e-6)
    with pytest.raises(ValueError, match="finite points"):
        MaternProcess(Matern(np.ones(3)), X * np.nan, Y)
    with pytest.raises(ValueError, match="smoothness"):
        Matern(np.ones(3), nu=0.5)
