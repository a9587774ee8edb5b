"""Tests at different loads calibrate together."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import uqcore

SPRING = {"type": "formula", "outputs": {"sag": "load / k"}}
STIFFNESS = {"k": {"type": "lognormal", "mean": [5, 20], "std": [0.2, 8]}}


def spring_study(loads, cv=0.1, steps=("calibrate",), inputs=STIFFNESS, model=SPRING):
    k = 10 * np.exp(cv * np.random.default_rng(0).standard_normal(len(loads)))
    data = {"table": pd.DataFrame({"load": loads, "sag": loads / k}), "conditions": ["load"]}
    return uqcore.Study(model=model, inputs=inputs, data=data, steps=list(steps)), k


def exact_moments(k):
    mean, std = np.meshgrid(np.linspace(5, 20, 600), np.linspace(0.2, 8, 600))
    variance = np.log1p((std / mean) ** 2)
    logs = stats.norm.logpdf(np.log(k)[:, None, None], np.log(mean) - variance / 2, np.sqrt(variance)).sum(axis=0)
    weights = uqcore.normalised_weights(logs.ravel())
    return [uqcore.describe(values.ravel(), weights) for values in (mean, std)]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("loads", "cv"),
    [(np.repeat([1.0, 5.0, 20.0], 12), 0.1), (np.linspace(1, 20, 24), 0.1), (np.linspace(1, 20, 24), 0.4)],
    ids=["three loads", "a load each", "a load each, skewed"],
)
@pytest.mark.parametrize("likelihood", ["auto", "metric"])
def test_the_posterior_is_that_of_the_stiffnesses_themselves(loads, cv, likelihood):
    study, k = spring_study(loads, cv, [{"type": "calibrate", "likelihood": likelihood}])
    results = study.run()
    summary = results.summary()["steps"]["calibrate"]
    for row, exact in zip(summary["unknowns"].values(), exact_moments(k), strict=True):
        assert row["mean"] == pytest.approx(exact["mean"], abs=0.4 * exact["sd"])
        assert row["sd"] == pytest.approx(exact["sd"], rel=0.2)
    assert summary["warnings"] == []
    shapes = results.steps["calibrate"].shapes
    if likelihood == "metric":
        np.testing.assert_array_equal(shapes["sag test by test"].actual, loads / k)
    else:
        np.testing.assert_array_equal(shapes["sag against load"].low, np.sort(loads / k))


def test_constants_and_noise_give_a_regression():
    x, rng = np.linspace(0, 3, 20), np.random.default_rng(0)
    y = 1 + 2 * x - 0.5 * x**2 + 0.2 * rng.standard_normal(20)
    study = uqcore.Study(
        model={"type": "formula", "outputs": {"y": "a + b * x + c * x^2"}},
        inputs={name: {"type": "constant", "value": [-5, 5]} for name in "abc"},
        data={"table": pd.DataFrame({"x": x, "y": y}), "conditions": "x", "noise": 0.2},
        steps=["calibrate"],
    )
    unknowns = study.run().summary()["steps"]["calibrate"]["unknowns"]
    design = np.vander(x, 3, increasing=True)
    errors = 0.2 * np.sqrt(np.diag(np.linalg.inv(design.T @ design)))
    for row, best, error in zip(unknowns.values(), np.linalg.lstsq(design, y)[0], errors, strict=True):
        assert row["mean"] == pytest.approx(best, abs=0.2 * error)
        assert row["sd"] == pytest.approx(error, rel=0.12)


@pytest.mark.slow
def test_a_distance_serves_groups_and_later_steps_use_the_load_in_service():
    inputs = STIFFNESS | {"load": {"type": "normal", "mean": 100, "std": 1}}
    steps = [{"type": "calibrate", "metric": "wasserstein"}, "predict"]
    study, k = spring_study(np.repeat([1.0, 20.0], 20), steps=steps, inputs=inputs)
    found = study.run().summary()["steps"]
    mean, exact = found["calibrate"]["unknowns"]["k.mean"], exact_moments(k)[0]
    assert mean["mean"] == pytest.approx(exact["mean"], abs=exact["sd"])
    assert 0.7 < mean["sd"] / exact["sd"] < 2.5
    assert found["predict"]["outputs"]["sag"]["mean"] == pytest.approx(np.mean(100 / k), rel=0.02)


def test_runs_that_fail_are_replaced_within_their_own_group():
    model = {"type": "formula", "outputs": {"sag": "load / k + 0 * sqrt(k - 7)"}}
    study, k = spring_study(np.repeat([1.0, 20.0], 15), model=model)
    mean = study.run().summary()["steps"]["calibrate"]["unknowns"]["k.mean"]
    assert mean["mean"] == pytest.approx(k.mean(), abs=mean["sd"])


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"steps": ["calibrate", "predict"]}, r"steps\[2\].*Add \[inputs.load\]"),
        ({"steps": [{"type": "calibrate", "metric": "wasserstein"}]}, "only 1 tests.*default metric"),
        ({"inputs": STIFFNESS | {"load": {"type": "normal", "mean": 1, "std": 1, "size": 2}},
          "model": {"type": "formula", "outputs": {"sag": "sum(load) / k"}}}, "'load' is a vector"),
    ],
)  # fmt: skip
def test_what_conditions_cannot_serve_is_refused(change, message):
    with pytest.raises(uqcore.StudyError, match=message):
        spring_study(np.linspace(1, 2, 9), **change)[0].check()
