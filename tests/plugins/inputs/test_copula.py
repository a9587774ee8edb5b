import numpy as np
import pytest
from scipy import integrate, special, stats

import uqcore

CDFS = {
    "clayton": lambda u, t: ((u**-t).sum(axis=0) - len(u) + 1) ** (-1 / t),
    "gumbel": lambda u, t: np.exp(-(((-np.log(u)) ** t).sum(axis=0) ** (1 / t))),
    "frank": lambda u, t: -np.log1p(np.expm1(-t * u).prod(axis=0) / np.expm1(-t) ** (len(u) - 1)) / t,
}
ARCHIMEDEAN = [(family, 2.5, dim) for family in CDFS for dim in (2, 4)] + [("frank", -6, 2)]
COUNT = 2**14


def known(dim, **spec):
    copula = uqcore.Copula.from_spec({"inputs": list("abcdefg"[:dim]), **spec})
    return copula, copula.bind(np.empty((1, 0)))


def draw(copula, p):
    return copula.couple(np.random.default_rng(0).standard_normal((1, len(copula.inputs), COUNT)), p)[0]


@pytest.mark.parametrize(("family", "theta", "dim"), ARCHIMEDEAN)
def test_archimedean_samples_and_densities_follow_the_closed_form_cdf(family, theta, dim):
    copula, p = known(dim, type=family, theta=theta)
    u = special.ndtr(draw(copula, p))
    corners = np.random.default_rng(1).uniform(0.2, 0.9, (dim, 10))
    found = (u[:, :, None] <= corners[:, None]).all(axis=0).mean(axis=0)
    np.testing.assert_allclose(found, CDFS[family](corners, theta), atol=4 * 0.5 / COUNT**0.5)
    tau = stats.kendalltau(u[0], u[-1]).statistic
    assert copula.derived(p)["tau"].item() == pytest.approx(tau, abs=4 * (4 / 9 / COUNT) ** 0.5)

    step = 2e-3
    signs = [2 * np.array(index)[:, None] - 1 for index in np.ndindex((2,) * dim)]
    mixed = sum(sign.prod() * CDFS[family](corners + step * sign, theta) for sign in signs) / (2 * step) ** dim
    np.testing.assert_allclose(np.exp(copula.logpdf(special.ndtri(corners)[None], p)[0]), mixed, rtol=2e-3, atol=1e-4)


@pytest.mark.parametrize(("family", "weakest"), [("clayton", 0), ("gumbel", 1), ("frank", 0)])
def test_archimedean_extremes_stay_finite(family, weakest):
    z = np.stack(np.meshgrid(*[[-8.0, -1, 0.5, 8]] * 3)).reshape(1, 3, -1)
    copula, p = known(3, type=family, theta=weakest)
    np.testing.assert_allclose(copula.couple(z, p), z, atol=1e-4)
    copula, p = known(3, type=family, theta=200)
    assert np.isfinite(copula.logpdf(copula.couple(z, p), p)).all()


@pytest.mark.parametrize("family", CDFS)
def test_an_unknown_strength_is_flat_in_kendalls_tau(family):
    copula = uqcore.Copula.from_spec({"type": family, "inputs": ["a", "b", "c"]})
    v = np.linspace(0.01, 0.99, 9)[:, None]
    np.testing.assert_allclose(copula.derived(copula.bind(copula.from_cube(v)))["tau"], 0.95 * v, atol=1e-4)


def test_gaussian_rank_correlations():
    z = draw(*known(2, type="gaussian", correlation=0.8))
    assert stats.spearmanr(*z).statistic == pytest.approx(0.785939, abs=4 * 0.4 / COUNT**0.5)
    assert stats.kendalltau(*z).statistic == pytest.approx(0.590334, abs=4 * 0.4 / COUNT**0.5)
    assert np.corrcoef(draw(*known(2, type="gaussian", correlation=0.999)))[0, 1] == pytest.approx(0.999, abs=1e-4)


def test_student_against_scipy():
    matrix = np.array([[1, 0.5, -0.3], [0.5, 1, 0.2], [-0.3, 0.2, 1]])
    copula, p = known(3, type="student-t", correlation=matrix, dof=3.5)
    z = draw(copula, p)
    x = stats.t.ppf(special.ndtr(z), 3.5)
    radius = (x * np.linalg.solve(matrix, x)).sum(axis=0) / 3
    assert stats.kstest(radius, stats.f(3, 3.5).cdf).pvalue > 1e-3
    assert all(stats.kstest(row, "norm").pvalue > 1e-3 for row in z)
    expected = stats.multivariate_t(shape=matrix, df=3.5).logpdf(x.T) - stats.t.logpdf(x, 3.5).sum(axis=0)
    np.testing.assert_allclose(copula.logpdf(z[None], p)[0], expected, atol=1e-6)


def test_gaussian_density_integrates_to_one():
    copula, p = known(2, type="gaussian", correlation=-0.7)
    grid = np.linspace(-7, 7, 141)
    z = np.stack(np.meshgrid(grid, grid)).reshape(1, 2, -1)
    density = np.exp(copula.logpdf(z, p)[0] + stats.norm.logpdf(z[0]).sum(axis=0)).reshape(141, 141)
    assert integrate.trapezoid(integrate.trapezoid(density, grid), grid) == pytest.approx(1)


@pytest.mark.parametrize("dim", [2, 3, 6])
def test_unknown_correlations_are_uniform_over_the_valid_matrices(dim):
    """Under that prior every correlation is Beta(dim/2, dim/2) on [-1, 1]."""
    copula = uqcore.Copula.from_spec({"type": "gaussian", "inputs": list("abcdef"[:dim])})
    theta = copula.from_cube(np.random.default_rng(0).random((4000, dim * (dim - 1) // 2)))
    factor = copula.bind(theta)["factor"]
    np.testing.assert_allclose((factor @ factor.swapaxes(1, 2))[:, *np.triu_indices(dim, 1)], theta, atol=1e-12)
    assert all(stats.kstest(column, stats.beta(dim / 2, dim / 2, -1, 2).cdf).pvalue > 1e-4 for column in theta.T)


def test_a_matrix_may_be_partly_known():
    matrix = [[1, 0.9, 0.9], [0.9, 1, [-1, 1]], [0.9, [-1, 1], 1]]
    copula = uqcore.Copula.from_spec({"type": "gaussian", "inputs": ["a", "b", "c"], "correlation": matrix})
    assert list(copula.unknowns()) == ["corr(b,c)"]
    np.testing.assert_allclose(copula.from_cube(np.array([[0.0], [1.0]]))[:, 0], [0.62, 1])
    assert copula.possible(copula.bind(np.array([[0.5], [0.7]]))).tolist() == [False, True]


@pytest.mark.parametrize(
    ("correlation", "message"),
    [
        ([[1, 0.9, 0.9], [0.9, 1, -0.9], [0.9, -0.9, 1]], "not positive definite.*-0.8"),
        (-0.6, "not positive definite"),
        (1.2, "between -1 and 1"),
        ([[1, 0.1], [0.1, 1]], "2 rows for 3 inputs"),
        ([[1, 0.1, 0], [0.2, 1, 0], [0, 0, 1]], "row 1, column 2.*mirror"),
        ([[2, 0, 0], [0, 1, 0], [0, 0, 1]], "diagonal"),
    ],
)
def test_a_bad_correlation_is_explained_not_repaired(correlation, message):
    with pytest.raises(uqcore.StudyError, match=message):
        known(3, type="gaussian", correlation=correlation)
