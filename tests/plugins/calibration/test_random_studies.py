"""The exact side of the random studies, against second methods."""

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, stats

from grid_posterior import grid_posterior
from importance_posterior import NotAccurate, importance_posterior
from random_studies import CASES, random_study


def at(case, theta):
    log_likelihood = case.log_likelihood or case.quadrature(1)
    return log_likelihood({name: np.array([[value]]) for name, value in theta.items()})[0]


@pytest.mark.slow
@pytest.mark.parametrize("index", [4, 12, 32])  # separate modes, heavy tails and hard edges
def test_importance_sampling_agrees_with_a_grid(index):
    case = random_study(index)
    sampled, grid = (method(case.log_likelihood, case.ranges) for method in (importance_posterior, grid_posterior))
    for name, sd in grid.sd.items():
        assert sampled.mean[name] == pytest.approx(grid.mean[name], abs=0.08 * sd)
        assert sampled.sd[name] == pytest.approx(sd, rel=0.08)
    assert sampled.log_evidence == pytest.approx(grid.log_evidence, abs=0.1)


def test_a_coarse_quadrature_is_refused():
    def of_width(width):
        return lambda theta: -((theta["a"][:, 0] / width) ** 2) / 2

    with pytest.raises(NotAccurate, match="finer quadrature"):
        importance_posterior(of_width(0.1), {"a": [-1, 1]}, refined=of_width(0.12))


def test_correlated_histories_against_their_whole_covariance():
    case = random_study(17)
    theta = {"a.mean": 2.1, "a.std": 0.3, "b.mean": 1.9, "b.std": 0.2, "y.noise": 0.07, "y.noise_length": 0.8}
    total = 0
    for _, record in pd.DataFrame(case.table).groupby("specimen"):
        t = record["time"].to_numpy()
        covariance = 0.3**2 + 0.2**2 * np.outer(t, t) + 0.07**2 * np.exp(-np.abs(t - t[:, None]) / 0.8)
        total += stats.multivariate_normal.logpdf(record["y"], 2.1 + 1.9 * t, covariance)
    assert at(case, theta) == pytest.approx(total)


def test_interpolated_noise_against_simpsons_rule():
    case, x = random_study(11), np.linspace(0, 5, 5001)
    total = 0
    for _, record in pd.DataFrame(case.table).groupby("specimen"):
        readings = stats.norm.pdf(record["y"], 3 * np.exp(-np.outer(x, record["time"]) / 4), 0.09).prod(axis=1)
        total += np.log(integrate.simpson(readings * stats.weibull_min.pdf(x, 6, scale=2.1), x=x))
    assert at(case, {"x.shape": 6, "x.scale": 2.1, "y.noise": 0.09}) == pytest.approx(total, abs=0.02)


def test_a_noisy_pair_against_simpsons_rule():
    case, x = random_study(19), np.linspace(0, 4, 201)
    a, b = np.meshgrid(x, x, indexing="ij")
    total = 0
    for y1, y2 in zip(case.table["y1"], case.table["y2"], strict=True):
        density = stats.norm.pdf([a, b, a * b, a**2 - 2 * b], np.reshape([2, 2.1, y1, y2], (4, 1, 1)), 0.3)
        total += np.log(integrate.simpson(integrate.simpson(density.prod(axis=0), x=x), x=x))
    assert at(case, {"a.mean": 2, "a.std": 0.3, "b.mean": 2.1, "b.std": 0.3}) == pytest.approx(total, abs=0.03)


@pytest.mark.slow
def test_the_cases_span_the_stated_sizes():
    cases = [random_study(index) for index in range(CASES)]
    counts = np.array([int(case.label.rpartition("n=")[2]) for case in cases])
    assert (counts.min(), counts.max()) == (5, 1000)
    assert {len(case.ranges) for case in cases} <= set(range(2, 11))
