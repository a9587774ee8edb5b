import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize, special, stats

import uqcore
from uqcore_bhattacharyya import Bhattacharyya
from uqcore_euclidean import Euclidean
from uqcore_synthetic import Synthetic, _elementary
from uqcore_synthetic._power import fit_power
from uqcore_wasserstein import Wasserstein

METRICS = [Synthetic, Euclidean, Bhattacharyya, Wasserstein]


def normal_grid(count):
    return special.ndtri((np.arange(count) + 0.5) / count)[:, None]


def between(metric, observed, simulated):
    observed, simulated = (np.array(sample, float).reshape(len(sample), -1) for sample in (observed, simulated))
    return metric.distance(observed, simulated[None]).item()


@pytest.mark.parametrize("metric", METRICS)
@pytest.mark.parametrize("d", [1, 3])
def test_distances_grow_with_a_shift_and_treat_a_batch_row_by_row(metric, d):
    rng = np.random.default_rng(0)
    observed = rng.standard_normal((200, d))
    simulated = rng.standard_normal((1, 1000, d)) + np.array([0, 0.5, 1, 2])[:, None, None]
    before = observed.copy(), simulated.copy()
    distances = metric().distance(observed, simulated)
    assert (np.diff(distances) > 0).all()
    np.testing.assert_allclose(distances, [between(metric(), observed, sample) for sample in simulated])
    assert between(metric(), observed, observed) == pytest.approx(0, abs=1e-6)
    assert (observed == before[0]).all()
    assert (simulated == before[1]).all()


def test_kernels():
    observed, simulated = np.zeros((1, 2)), np.array([[[0.03, 0.04]], [[3, 4]]])
    expected = {
        "gaussian": [-0.25, -2500],
        "epanechnikov": [np.log(7.5 * 0.75), -np.inf],
        "sharp": [np.log(5), -np.inf],
    }
    for kernel, values in expected.items():
        np.testing.assert_allclose(Euclidean(kernel=kernel, width=0.1).log_likelihood(observed, simulated), values)


def test_bhattacharyya_known_answers():
    assert between(Bhattacharyya(bins=2), [0, 0, 1, 1], [0, 1, 1, 1]) == pytest.approx(0.0346682, abs=1e-7)
    assert between(Bhattacharyya(bins=1), [0, 0, 1, 1], [0, 1, 1, 1]) == 0
    assert between(Bhattacharyya(bins=2), [0, 1], [8, 9]) == np.inf
    assert between(Bhattacharyya(bins=5), [3, 3], [3, 3, 3]) == 0
    z = normal_grid(200_000)
    assert between(Bhattacharyya(bins=200), z, z + 1) == pytest.approx(0.125, abs=1e-3)
    assert between(Bhattacharyya(bins=200), z, 2 * z) == pytest.approx(0.111572, abs=1e-3)


@given(st.integers(0, 99), st.integers(1, 4), st.integers(2, 6))
def test_bhattacharyya_against_numpy_histograms(seed, d, bins):
    rng = np.random.default_rng(seed)
    samples = rng.standard_normal((60, d)), rng.standard_normal((400, d))
    edges = np.histogramdd(np.vstack(samples), bins)[1]
    ours, theirs = (np.histogramdd(sample, edges)[0] / len(sample) for sample in samples)
    assert between(Bhattacharyya(bins=bins), *samples) == pytest.approx(-np.log(np.sqrt(ours * theirs).sum()))


def test_bhattacharyya_refuses_too_many_outputs():
    with pytest.raises(uqcore.StudyError, match="wasserstein"):
        Bhattacharyya().prepare(np.random.default_rng(0).random((50, 6)), uqcore.Scatter())


@pytest.mark.slow
@given(st.integers(0, 99), st.integers(1, 6), st.integers(1, 6), st.sampled_from([1, 1.5, 2, 7]))
def test_wasserstein_against_an_optimal_assignment(seed, n, m, p):
    rng = np.random.default_rng(seed)
    observed, simulated = rng.normal(size=n), rng.normal(size=m)
    cost = np.abs(np.repeat(observed, m)[:, None] - np.repeat(simulated, n)) ** p
    expected = cost[optimize.linear_sum_assignment(cost)].mean() ** (1 / p)
    assert between(Wasserstein(p=p), observed, simulated) == pytest.approx(expected)


@pytest.mark.parametrize("d", [2, 3])
def test_sliced_wasserstein_of_a_shift_is_its_mahalanobis_length_over_root_d(d):
    rng = np.random.default_rng(0)
    observed, shift = rng.standard_normal((100, d)) @ rng.random((d, d)) * 1e3, rng.random(d) * 1e3
    length = np.sqrt(shift @ np.linalg.solve(np.cov(observed.T, bias=True), shift))
    assert between(Wasserstein(), observed, observed + shift) == pytest.approx(length / np.sqrt(d))


@pytest.mark.parametrize("n", [1, 2, 6])
def test_synthetic_is_the_exact_likelihood_of_a_normal_simulation(n):
    nodes = np.repeat([-np.sqrt(3), 0, np.sqrt(3)], [1, 4, 1])  # the normal's moments up to the fifth, exactly
    z = np.stack(np.meshgrid(nodes, nodes), axis=-1).reshape(-1, 2)
    joint = stats.multivariate_normal([10, -3], [[4, 1.2], [1.2, 1]])
    observed = joint.rvs(n, random_state=0).reshape(n, 2)
    found = Synthetic().log_likelihood(observed, (joint.mean + z @ np.linalg.cholesky(joint.cov).T)[None])
    assert found == pytest.approx([np.sum(joint.logpdf(observed))])


@pytest.mark.parametrize("family", [stats.uniform(), stats.laplace()], ids=["uniform", "laplace"])
def test_synthetic_is_as_sharp_as_the_sampling_error_of_a_variance(family):
    """The curvature in ln sd must be 4 n / (kurtosis - 1), where a normal likelihood would give 2 n."""
    n, step = 4000, 0.005
    observed = (family.ppf((np.arange(n) + 0.5) / n) - family.mean())[:, None]
    low, middle, high = Synthetic().log_likelihood(observed, observed * np.exp([-step, 0, step])[:, None, None])
    expected = 4 * n / (stats.kurtosis(observed[:, 0], fisher=False) - 1)
    assert (2 * middle - low - high) / step**2 == pytest.approx(expected, rel=0.05)


def test_one_far_outlier_does_not_excuse_a_bad_simulation():
    observed, good = normal_grid(500), normal_grid(1024)
    bad = good + 1
    bad[0] = 1e6
    scores = Synthetic().log_likelihood(observed, np.stack([good, bad]))
    assert scores[1] < scores[0] - 150  # the shift alone costs 250


@given(st.integers(0, 99), st.sampled_from([-1, 1]), st.sampled_from([0, -2, 1e3]))
def test_the_power_transform_is_finite_and_increasing_far_outside_the_data(seed, sign, offset):
    observed = sign * np.random.default_rng(seed).lognormal(0, 1, (60, 1)) + offset
    transform = fit_power(observed)
    far = np.geomspace(1e-3, 1e12, 100)
    values = transform(offset + np.r_[-far[::-1], far][:, None])[:, 0] * np.sign(transform.unit)
    assert np.isfinite(values).all()
    assert (np.diff(values) > 0).all()
    assert abs(stats.skew(transform(observed))) <= abs(stats.skew(observed)) + 1e-9


def test_compiled_log_and_exp():
    for x in np.geomspace(1e-300, 1e300, 501):
        assert _elementary.log(x) == pytest.approx(np.log(x), rel=1e-14, abs=1e-15)
        assert _elementary.exp(np.log(x)) == pytest.approx(x, rel=1e-12)
