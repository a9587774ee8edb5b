import numpy as np
import pytest
from scipy import special, stats

import uqcore
from uqcore_staircase import Staircase, heights

COSTS = ["entropy", "squares"]


def prior_moments(count, support=(0, 1), **settings):
    staircase = Staircase(support=support, **settings)
    return staircase.from_cube(np.random.default_rng(0).random((count, len(staircase.unknowns()))))


def moments_of(density, support):
    """By Gauss-Legendre quadrature within each bin, which is exact."""
    edges = np.linspace(*support, density.shape[1] + 1)
    nodes, weights = np.polynomial.legendre.leggauss(3)
    half = (edges[1] - edges[0]) / 2
    x, mass = (edges[:-1, None] + half * (1 + nodes)).ravel(), np.kron(density, half * weights)
    mean = mass @ x
    return np.column_stack([mean, *((mass * (x - mean[:, None]) ** order).sum(axis=1) for order in (2, 3, 4))])


@pytest.mark.parametrize("solver", ["newton", "cvxpy"])
def test_known_answers(solver):
    for cost in COSTS:
        np.testing.assert_allclose(heights([[1 / 2, 1 / 12, 0, 1 / 80]], (0, 1), 25, cost, solver), 1, atol=1e-3)
        assert np.isnan(heights([[0.3, 0.21, 0.084, 0.0777]], (0, 1), 25, cost, solver)).all()
    dome = [[1 / 2, 1 / 20, 0, 3 / 560]]
    five, ten = (heights(dome, (0, 1), bins, "squares", solver)[0] for bins in (5, 10))
    np.testing.assert_allclose(five, [0.330357, 1.595238, 1.148810, 1.595238, 0.330357], atol=2e-6)
    np.testing.assert_allclose(ten[:5], [0.204962, 0.793262, 1.161644, 1.372544, 1.467588], atol=2e-6)
    (bell,) = heights([[4, 0.09, 0, 3 * 0.09**2]], (2.5, 5.5), 25, "squares", solver)
    assert (bell.max(), (bell > 1e-5).sum(), bell[0]) == pytest.approx((1.170737, 13, 0.0074), abs=1e-4)


def test_greatest_entropy_gives_the_gaussian_back():
    edges = np.linspace(2.5, 5.5, 101)
    expected = np.diff(stats.norm.cdf(edges, 4, 0.3)) / 0.03
    np.testing.assert_allclose(heights([[4, 0.09, 0, 3 * 0.09**2]], (2.5, 5.5), 100)[0], expected, atol=2e-3)


@pytest.mark.parametrize("cost", COSTS)
@pytest.mark.parametrize("bins", [25, 50])
def test_the_compiled_solver_agrees_with_cvxpy(cost, bins):
    moments = prior_moments(100)
    np.testing.assert_allclose(
        heights(moments, (0, 1), bins, cost), heights(moments, (0, 1), bins, cost, "cvxpy"), atol=2e-3
    )


@pytest.mark.parametrize("cost", COSTS)
@pytest.mark.parametrize("bins", [5, 25, 200])
@pytest.mark.parametrize("concentration", [0.05, 1])
def test_the_moments_of_any_staircase_are_found_again(cost, bins, concentration):
    support = (1e4, 1e4 + 0.5)
    masses = np.random.default_rng(1).dirichlet(np.full(bins, concentration), 500) + 1e-6
    moments = moments_of(masses / masses.sum(axis=1, keepdims=True) * bins / 0.5, (0, 0.5))
    found = heights(moments + np.array([1e4, 0, 0, 0]), support, bins, cost)
    assert (found >= 0).all()
    np.testing.assert_allclose(moments_of(found, (0, 0.5)), moments, atol=1e-8)


def test_the_prior_is_flat_over_the_feasible_moments():
    """Against rejection from the box, by the Hankel conditions on the raw moments."""
    box = np.random.default_rng(2).uniform([0, 0, -1 / 108**0.5, 0], [1, 1 / 4, 1 / 108**0.5, 1 / 12], (400_000, 4))
    mean, m2, m3, m4 = box.T
    r1, r2, r3 = mean, m2 + mean**2, m3 + 3 * mean * m2 + mean**3
    r4 = m4 + 4 * mean * m3 + 6 * mean**2 * m2 + mean**4
    feasible = box[(m4 * m2 > m3**2 + m2**3) & (r1 > r2) & ((r1 - r2) * (r3 - r4) > (r2 - r3) ** 2)]
    assert len(feasible) / len(box) == pytest.approx(0.0098974, abs=4 * 0.1 / len(box) ** 0.5)
    drawn = prior_moments(20_000)
    assert all(stats.ks_2samp(ours, theirs).pvalue > 1e-3 for ours, theirs in zip(drawn.T, feasible.T, strict=True))
    assert np.isnan(heights(drawn, (0, 1), 25)[:, 0]).mean() == pytest.approx(0.35, abs=0.02)


def test_given_moments_are_kept_and_the_rest_fit_them():
    settings = {"support": (0, 2), "mean": (1.2, 1.6), "variance": 0.1}
    theta = prior_moments(2000, **settings)
    assert stats.kstest(theta[:, 0], stats.uniform(1.2, 0.4).cdf).pvalue > 1e-3
    staircase = Staircase(**settings)
    p = staircase.bind(theta)
    assert staircase.possible(p).mean() > 0.7
    np.testing.assert_allclose(staircase.derived(p)["kurtosis"][:, 0], theta[:, 2] / 0.01)


@pytest.mark.parametrize("cost", COSTS)
def test_quantiles_invert_the_cdf_and_skip_empty_bins(cost):
    staircase = Staircase(support=(2, 5), cost=cost)
    rng = np.random.default_rng(0)
    p = uqcore.Knowledge(uqcore.Space({"x": staircase})).draw(50, rng).parameters("x")
    z = np.c_[rng.standard_normal((1, 500)), -4, 4, -4.5, 4.5]
    x = staircase.from_normal(z, p)
    np.testing.assert_allclose(staircase.cdf(x, p), np.tile(special.ndtr(z), (50, 1)), atol=1e-9)
    assert np.isfinite(staircase.logpdf(x, p)).all()
    ends = staircase.ppf(np.array([[0.0, 1.0]]), p)
    assert ((ends > 2 - 1e-9) & (ends < 5 + 1e-9)).all()


def test_mistakes():
    assert np.isnan(heights([[np.nan, 1, 0, 1], [0.5, -1, 0, 1], [2, 0.1, 0, 0.02], [0.5, 0, 0, 0]], (0, 1))).all()
    with pytest.raises(uqcore.StudyError, match="reversed"):
        Staircase(support=[2, 1])
    with pytest.raises(uqcore.StudyError, match=r"variance.*between 0 and 0.25"):
        Staircase(support=[0, 1], variance=0.3)
    with pytest.raises(uqcore.StudyError, match="more `bins`"):
        uqcore.Space({"x": Staircase(support=[0, 1], variance=1e-6)}).check(np.random.default_rng(0))
    with pytest.raises(uqcore.StudyError, match="Did you mean 'squares'"):
        heights([[0.5, 0.05, 0, 0.005]], (0, 1), 25, "square")


@pytest.mark.parametrize(("kurtosis", "is_doubted"), [(3, False), (4, False), (25, True)])
def test_variance_from_a_little_mass_at_the_ends_is_doubted(kurtosis, is_doubted):
    law = Staircase(support=[-8, 8], mean=0, variance=1, m3=0, m4=kurtosis)
    assert ("support sets its variance" in law.doubt(law.bind(np.empty((1, 0))))) == is_doubted
