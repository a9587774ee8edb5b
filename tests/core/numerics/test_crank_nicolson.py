"""The chains keep the truncated normal distribution, and they move."""

import numpy as np
import pytest
from scipy import stats

from uqcore.numerics import crank_nicolson_move, fast_normals


@pytest.mark.slow
def test_fast_normals_are_standard_normal():
    values = fast_normals(1_000_001, np.random.default_rng(0)).astype(float)
    assert stats.kstest(values, "norm").pvalue > 1e-3
    assert np.mean(abs(values) > 3.5) == pytest.approx(2 * stats.norm.sf(3.5), rel=0.2)
    assert abs(np.corrcoef(values[:500_000] ** 2, values[500_001:] ** 2)[0, 1]) < 0.006


@pytest.mark.parametrize(("threshold", "step"), [(-2.0, 0.8), (np.array([[-2.5], [0.5]]), np.full((2, 1), 0.8))])
def test_chains_from_one_point_reach_the_truncated_normal(threshold, step):
    rng = np.random.default_rng(0)
    z = np.full((*np.shape(threshold)[:1], 1000, 2), -3.0)
    margins = z[..., 0]
    for _ in range(200):
        z, margins, step = crank_nicolson_move(lambda points: points[..., 0], z, margins, threshold, step, rng)
    assert np.array_equal(margins, z[..., 0])
    for points, end in zip(z.reshape(-1, 1000, 2), np.ravel(threshold), strict=True):
        assert stats.kstest(points[:, 0], stats.truncnorm(-np.inf, end).cdf).pvalue > 1e-3
        assert stats.kstest(points[:, 1], "norm").pvalue > 1e-3
