"""The shared discrepancy of `calibrate`. Its forecasts of one specimen are tested with those."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import fleets
import uqcore
from studies import codes
from uqcore import StudyError

LOADS = np.repeat([1.0, 2.0, 3.0, 4.0, 5.0], 6)
SCATTER, PRIOR_SD, STD, LENGTH = 0.2, 1.0, 0.8, 2.0


def bent_tests(steps, noise=None):
    y = 3 + LOADS + np.sin(LOADS) + np.random.default_rng(0).normal(0, SCATTER, len(LOADS))
    offset = {"type": "normal", "mean": {"type": "normal", "mean": 3, "std": PRIOR_SD}, "std": SCATTER}
    return y, uqcore.Study(
        model={"type": "formula", "outputs": {"y": "offset + load"}},
        data={"table": pd.DataFrame({"load": LOADS, "y": y}), "conditions": ["load"], "noise": noise},
        inputs={"offset": offset},
        steps=steps,
    )


@pytest.mark.slow
@pytest.mark.parametrize("noise", [None, 0.1])
def test_over_the_conditions_it_is_a_gaussian_process(noise):
    predict = {"type": "predict", "samples": 8192}
    y, study = bent_tests(
        [
            {"type": "calibrate", "discrepancy": {"std": STD, "length": LENGTH}},
            {**predict, "conditions": {"load": 4.5}},
            {**predict, "name": "beyond", "conditions": {"load": 9}},
        ],
        noise,
    )
    results = study.run(1)
    steps, x = results.summary()["steps"], np.r_[LOADS, 4.5]
    covariance = PRIOR_SD**2 + STD**2 * np.exp(-0.5 * ((x[:, None] - x) / LENGTH) ** 2) + SCATTER**2 * np.eye(len(x))
    tested = covariance[:-1, :-1] + (noise or 0) ** 2 * np.eye(len(y))
    gain = np.linalg.solve(tested, covariance[:-1, -1])
    sd, row = np.sqrt(covariance[-1, -1] - gain @ covariance[:-1, -1]), steps["predict"]["outputs"]["y"]
    assert (row["mean"], row["sd"]) == pytest.approx((7.5 + gain @ (y - 3 - LOADS), sd), abs=0.06 * sd)
    evidence = stats.multivariate_normal(3 + LOADS, tested).logpdf(y)
    assert steps["calibrate"]["log_evidence"] == pytest.approx(evidence, abs=0.4)
    assert "discrepancy(y, load 0 to 6).c1" in steps["calibrate"]["unknowns"]
    assert "discrepancy of y along load" in results.steps["calibrate"].shapes
    assert (codes(steps["predict"]), codes(steps["beyond"])) == ([], ["extrapolation"])


@pytest.mark.slow
def test_the_usual_priors_find_the_shared_curve_and_leave_no_misfit():
    results = fleets.study(fleets.readings(30, bent=True), [{"type": "calibrate", "discrepancy": {}}]).run(1)
    curve = results.steps["calibrate"].shapes["discrepancy of y along time"]
    read = curve.x >= 1
    error, t = (curve.y - fleets.wave(curve.x))[read], curve.x[read]
    # The mean slope can stand in for a line through zero. The rest is known to a noise of 0.4 over √30.
    assert np.std(error - t * (error @ t) / (t @ t)) < 0.12
    assert codes(results.summary()["steps"]["calibrate"]) == []


@pytest.mark.slow
def test_a_prior_that_holds_it_back_is_warned_of():
    _, study = bent_tests([{"type": "calibrate", "discrepancy": {"std": 0.08, "length": LENGTH}}])
    warnings = study.run(1).summary()["steps"]["calibrate"]["warnings"]
    assert any("a larger `std`" in each["message"] for each in warnings)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"std": {"z": 1}}, "not a measured output"),
        ({"length": {"time": 1}}, "not what it depends on"),
        ({"length": 0}, "above 0"),
        ({"over": {"load": [2, 9]}}, "some tests lie outside"),
        ({"size": 1}, "size"),
        (True, "not a table"),
    ],
)
def test_mistakes(settings, message):
    with pytest.raises(StudyError, match=message):
        bent_tests([{"type": "calibrate", "discrepancy": settings}])[1].run(1)
