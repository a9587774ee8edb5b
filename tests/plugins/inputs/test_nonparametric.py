"""Nonparametric densities, and the split of a variance into scatter and unknowns."""

import cvxpy as cp
import numpy as np
import pytest
from scipy import integrate, interpolate

import uqcore
from thin_cases import example_steps

THESIS = {"type": "nonparametric", "points": [4.1, 5.6, 3.8], "intervals": [[3.5, 4], [3.9, 4.1], [5, 6]]}


def fitted(**settings):
    law = uqcore.Marginal.from_spec(THESIS | settings)
    summary = uqcore.Study(inputs={"x": law}, steps=["fit"]).run().summary()["steps"]["fit"]
    return law, law.bind(np.empty((1, 0))), summary["log_likelihood"]


@pytest.mark.parametrize(
    ("heights", "score"), [([0, 4 / 3, 0, 0, 2 / 3, 0], -4.41155), ([0, 0.691, 1.975, *[0] * 5, 1.333, 0, 0], -3.18223)]
)
def test_the_linear_fit_gives_the_known_heights(heights, score):
    law, p, found = fitted(knots=len(heights))
    np.testing.assert_allclose(np.exp(law.logpdf(np.linspace(3.5, 6, len(heights))[None], p))[0], heights, atol=1e-3)
    assert found == pytest.approx(score, abs=1e-5)


@pytest.mark.parametrize("interpolation", ["spline", "gaussian-process"])
def test_the_smooth_fits_are_as_likely_as_cvxpys(interpolation):
    knots = np.linspace(3.5, 6, 7)

    def kernel(x):
        return np.exp(-(((np.atleast_1d(x)[:, None] - knots) / (knots[1] - knots[0])) ** 2) / 2)

    basis = interpolate.CubicSpline(knots, np.eye(7), bc_type="natural") if interpolation == "spline" else kernel
    rows = [np.ravel(basis(x)) for x in THESIS["points"]]
    rows += [np.ravel(integrate.quad_vec(basis, *ends)[0]) for ends in (*THESIS["intervals"], (3.5, 6))]
    values = cp.Variable(7)
    constraints = [rows[-1] @ values == 1, basis(np.linspace(3.5, 6, 500)) @ values >= 0]
    best = cp.Problem(cp.Maximize(cp.sum(cp.log(np.array(rows[:-1]) @ values))), constraints).solve()
    law, p, found = fitted(knots=7, interpolation=interpolation)
    assert found == pytest.approx(best, abs=2e-3)
    u = np.random.default_rng(0).random((1, 200))
    np.testing.assert_allclose(law.cdf(law.ppf(u, p), p), u, atol=1e-10)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"intervals": [[5, np.inf]]}, "Give a `support`"),
        ({"support": [4, 5]}, "point 2, 5.6, lies outside"),
        ({"points": None, "intervals": None}, "its own data"),
    ],
)
def test_data_that_cannot_be_used_are_named(settings, message):
    with pytest.raises(uqcore.StudyError, match=message):
        uqcore.Marginal.from_spec(THESIS | settings)


def assert_indices(found, exact, slack):
    for group, pair in exact.items():
        for kind, percent in zip(("first", "total"), pair, strict=True):
            assert found[group][kind] == pytest.approx(percent / 100, abs=4 * found[group][f"{kind}_error"] + slack)


def vague_normal(mean, std):
    return {"type": "normal", "mean": {"type": "normal", "mean": mean[0], "std": mean[1]},
            "std": {"type": "truncated-normal", "mean": std[0], "std": std[1], "low": 0}}  # fmt: skip


@pytest.mark.parametrize(("mean", "std"), [((10, 1), (1, 0.1)), ((10, 1), (2, 0.1)), ((10, 2), (1, 0.1))])
def test_one_variable_splits_as_the_closed_form_says(mean, std):
    steps = uqcore.Study(inputs={"x": vague_normal(mean, std)}, steps=["sobol"]).run().summary()["steps"]
    scatter, unknown = np.array([std[0], mean[1]]) ** 2 * 100 / (mean[1] ** 2 + std[0] ** 2 + std[1] ** 2)
    exact = {"all scatter": (scatter, 100 - unknown), "all unknowns": (unknown, 100 - scatter)}
    assert_indices(steps["sobol"]["indices of x"], exact, 1e-4)
    assert steps["sobol"]["model_runs"] == 0


def test_a_response_splits_as_computed_for_the_published_table():
    inputs = {name: vague_normal((0.5, 0.05), (0.1, 0.01)) for name in "ab"}
    model = {"type": "formula", "outputs": {"y": "(a + b)^a"}}
    study = uqcore.Study(model=model, inputs=inputs, steps=[{"type": "sobol", "by_input": True, "samples": 2**16}])
    exact = {"parameters of a": (9.6, 11.6), "parameters of b": (9.4, 10.1), "a": (40, 42.8), "b": (37.6, 39.1)}
    exact |= {"all scatter": (78.4, 81), "all unknowns": (19, 21.6)}
    assert_indices(study.run().summary()["steps"]["sobol"]["indices of y"], exact, 1e-3)


def test_the_first_sandia_problem_gives_the_computed_row(tmp_path):
    steps = example_steps("sandia-first", tmp_path)
    exact = {"parameters of b": (4, 5.3), "b": (71.6, 75), "a.value": (20.8, 23.3)}
    assert_indices(steps["sobol"]["indices of y"], exact, 1e-3)
    y = steps["predict"]["outputs"]["y"]
    assert (y["mean"], y["sd"]) == pytest.approx((1.83, 0.359), abs=4 * y["mc_error"] + 0.002)
