"""The Gaussian mixture, against scipy's densities and mixtures whose parameters are known."""

import numpy as np
import pytest
from scipy import stats

from uqcore.numerics import GaussianMixture, effective_size, fit_gaussian_mixture, normal_mixture

SHARES, MEANS = np.array([0.3, 0.7]), np.array([[-4.0, 1.0], [3.0, -2.0]])
COVARIANCES = np.array([[[1.0, 0.6], [0.6, 0.8]], [[0.5, -0.2], [-0.2, 1.5]]])
FACTORS = np.linalg.cholesky(COVARIANCES)
TRUTH = GaussianMixture(SHARES, MEANS, FACTORS)


@pytest.mark.parametrize("freedom", [5.0, np.inf])
def test_density_and_draws_are_scipys(freedom):
    mixture = GaussianMixture(SHARES, MEANS, FACTORS, freedom)
    z = mixture.draw(5000, np.random.default_rng(0))
    parts = [stats.multivariate_t(MEANS[k], COVARIANCES[k], df=freedom).pdf(z) for k in range(2)]
    assert mixture.log_density(z) == pytest.approx(np.log(SHARES @ parts))
    marginals = stats.t(freedom, MEANS[:, 1], np.sqrt(COVARIANCES[:, 1, 1]))
    assert stats.kstest(z[:, 1], lambda x: marginals.cdf(x[:, None]) @ SHARES).pvalue > 1e-3


def assert_is_the_truth(shares, means, factors, size):
    order = np.argsort(means[:, 0])
    assert shares[order] == pytest.approx(SHARES, abs=4 * np.sqrt(0.21 / size))
    variances = COVARIANCES.diagonal(axis1=1, axis2=2)
    assert (np.abs(means[order] - MEANS) < 4 * np.sqrt(variances / (size * SHARES[:, None]))).all()
    errors = np.sqrt((COVARIANCES**2 + variances[:, :, None] * variances[:, None]) / (size * SHARES[:, None, None]))
    assert (np.abs((factors @ factors.swapaxes(1, 2))[order] - COVARIANCES) < 4 * errors).all()


def test_a_fit_to_weighted_points_finds_the_components_and_their_number():
    z = np.random.default_rng(0).uniform(-9, 9, (40_000, 2))
    weights = np.exp(TRUTH.log_density(z))
    fit = fit_gaussian_mixture(z, weights)
    assert len(fit) == 2
    assert_is_the_truth(fit.shares, fit.means, fit.factors, effective_size(weights))


@pytest.mark.parametrize("options", [{}, pytest.param({"n_init": 2}, marks=pytest.mark.slow)])
def test_a_given_number_of_components_is_fitted_whatever_the_scales(options):
    scales = np.array([1e-6, 1e5])
    shares, means, factors = normal_mixture(TRUTH.draw(3000, np.random.default_rng(0)) * scales, 2, 0, **options)
    assert_is_the_truth(shares, means / scales, factors / scales[:, None], 3000)
