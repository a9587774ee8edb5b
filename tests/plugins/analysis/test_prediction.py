import numpy as np
import pytest
from scipy import stats

import uqcore


def predicted(mean, formula="2 * x", seed=0, **settings):
    study = uqcore.Study(
        model={"type": "formula", "outputs": {"y": formula}},
        inputs={"x": {"type": "normal", "mean": mean, "std": 0.4}},
        steps=[{"type": "predict", **settings}],
    )
    return study.run(seed).steps["predict"]


@pytest.mark.parametrize(("mean", "sd"), [(1, 0.8), ({"type": "normal", "mean": 1, "std": 0.3}, 1.0)])
def test_scatter_and_unknowns_add_up(mean, sd):
    found = predicted(mean).summary["outputs"]["y"]
    expected = [2, sd, *stats.norm.ppf([0.025, 0.05, 0.5, 0.95, 0.975], 2, sd)]
    names = ["mean", "sd", "q025", "q05", "q50", "q95", "q975"]
    assert [found[name] for name in names] == pytest.approx(expected, abs=4 * 2.7 / 256)  # as plain Monte Carlo errs


@pytest.mark.slow
def test_the_stated_error_is_honest():
    rows = [predicted([0, 2], "exp(x)", seed, samples=1024).summary["outputs"]["y"] for seed in range(30)]
    exact = np.exp(0.08) * (np.e**2 - 1) / 2
    ratio = np.mean([(row["mean"] - exact) ** 2 for row in rows]) / np.mean([row["mc_error"] ** 2 for row in rows])
    assert 1e-3 < stats.chi2.cdf(30 * ratio, 30) < 1 - 1e-3


def test_the_band_holds_nine_tenths_of_the_cdfs():
    band = predicted([0, 2]).shapes["cdf of y"]
    for found, mean in ((band.lower, 1.9), (band.middle, 1), (band.upper, 0.1)):
        np.testing.assert_allclose(found, stats.norm.cdf(band.x, 2 * mean, 0.8), atol=0.04)


def test_failed_runs_are_reported():
    result = predicted(0.4, "sqrt(x)")
    assert result.summary["failed_runs"] / result.summary["model_runs"] == pytest.approx(stats.norm.cdf(-1), abs=0.005)
    assert result.warnings[0].code == "failed-runs"
