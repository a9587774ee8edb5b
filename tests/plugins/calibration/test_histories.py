"""Calibration on time histories, against the posterior from the specimens' own hidden inputs."""

import numba
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import uqcore
from studies import codes

FEW = {"type": "tmcmc", "particles": 200}
BY_METRIC = {"type": "calibrate", "likelihood": "metric"}
TIMES = np.linspace(0, 4, 101)
RINGING = {
    "type": "formula",
    "outputs": {"y": "a * exp(-c * t) * cos(w * t)", "peak": "max(abs(y[50:]))"},
    "histories": {"y": {"start": 0, "stop": 4, "step": 0.04}},
}
INPUTS = {
    "a": {"type": "normal", "mean": [0.5, 2], "std": [0.01, 0.4]},
    "w": {"type": "normal", "mean": [6, 12], "std": [0.05, 1]},
    "c": {"type": "constant", "value": 0.5},
}


@numba.njit
def ringing(a, w, c):
    """The formula above by a recurrence, which is ten times quicker."""
    y = np.empty((len(a), len(TIMES)))
    for run in range(len(a)):
        value, turn = complex(a[run]), np.exp(complex(-c[run], w[run]) * TIMES[1])
        for step in range(len(TIMES)):
            y[run, step], value = value.real, value * turn
    return y


def ringing_tests(n=40, noise=0.0, times=TIMES, seed=0):
    rng = np.random.default_rng(seed)
    a, w = rng.normal(1.2, 0.1, n), rng.normal(9, 0.4, n)
    y = a * np.exp(-0.5 * times[:, None]) * np.cos(w * times[:, None]) + noise * rng.standard_normal((len(times), n))
    return pd.DataFrame({"time": times, **{f"s{k}": y[:, k] for k in range(n)}}), {"a": a, "w": w}


def ringing_study(table, steps=("calibrate",), inputs=None, **data):
    model = {"type": "python", "function": ringing, "outputs": ["y"], "histories": RINGING["histories"]}
    return uqcore.Study(model=model, inputs=INPUTS | (inputs or {}), data={"table": table, **data}, steps=list(steps))


def assert_as_if_inputs_were_measured(unknowns, hidden, widest=1.25):
    for name, x in hidden.items():
        n, squares = len(x), ((x - x.mean()) ** 2).sum()
        mean = stats.t(n - 2, x.mean(), np.sqrt(squares / n / (n - 2)))
        sd = np.sqrt(stats.invgamma(n / 2 - 1, scale=squares / 2).ppf(np.linspace(0.0005, 0.9995, 1000)))
        for row, exact in ((unknowns[f"{name}.mean"], mean), (unknowns[f"{name}.std"], sd)):
            assert row["mean"] == pytest.approx(exact.mean(), abs=0.5 * exact.std())
            assert 0.8 < row["sd"] / exact.std() < widest


@pytest.mark.slow
def test_the_default_features_lose_nothing_and_are_named():
    table, hidden = ringing_tests()
    results = ringing_study(table, [BY_METRIC, "predict"]).run()
    summary = results.summary()["steps"]["calibrate"]
    assert_as_if_inputs_were_measured(summary["unknowns"], hidden)
    assert summary["warnings"] == []
    assert summary["matched_outputs"] == ["y"]
    assert any("estimates of its a, w" in note for note in summary["notes"])
    band = results.steps["calibrate"].shapes["histories of y"]
    inside = ((band.lower <= band.tests) & (band.tests <= band.upper)).mean()
    assert inside == pytest.approx(0.9, abs=3 * np.sqrt(0.09 / len(band.tests)))
    assert results.steps["predict"].shapes["histories of y"].tests is None


@pytest.mark.slow
def test_unknown_noise_and_tests_read_at_other_times_than_the_model():
    table, hidden = ringing_tests(30, noise=0.03, times=TIMES[:80:2])
    summary = ringing_study(table, noise=[0.005, 0.1]).run().summary()["steps"]["calibrate"]
    assert_as_if_inputs_were_measured(summary["unknowns"], hidden, widest=1.4)
    noise = summary["unknowns"]["y.noise"]
    assert noise["mean"] == pytest.approx(0.03, abs=3 * noise["sd"])


@pytest.mark.slow
def test_an_unknown_constant_is_found_beside_the_scatter():
    table, hidden = ringing_tests()
    study = ringing_study(table, inputs={"c": {"type": "constant", "value": [0.1, 1.5]}})
    unknowns = study.run().summary()["steps"]["calibrate"]["unknowns"]
    assert_as_if_inputs_were_measured(unknowns, hidden)
    assert unknowns["c.value"]["mean"] == pytest.approx(0.5, abs=3 * unknowns["c.value"]["sd"])
    assert unknowns["c.value"]["sd"] < 0.01


@pytest.mark.slow
def test_one_noisy_record_of_constants_agrees_with_least_squares():
    times, rng = np.linspace(0, 1, 64), np.random.default_rng(0)
    y = 1 + 2 * times + 0.1 * rng.standard_normal(64)
    study = uqcore.Study(
        model={"type": "formula", "outputs": {"y": "a + b * t"}, "histories": {"y": times}},
        inputs={"a": {"type": "constant", "value": [-2, 4]}, "b": {"type": "constant", "value": [-2, 6]}},
        data={"table": pd.DataFrame({"t": times, "only": y}), "noise": 0.1},
        steps=["calibrate"],
    )
    unknowns = study.run().summary()["steps"]["calibrate"]["unknowns"]
    design = np.column_stack([np.ones(64), times])
    errors = 0.1 * np.sqrt(np.diag(np.linalg.inv(design.T @ design)))
    for row, best, error in zip(unknowns.values(), np.linalg.lstsq(design, y)[0], errors, strict=True):
        assert row["mean"] == pytest.approx(best, abs=0.5 * error)
        assert row["sd"] == pytest.approx(error, rel=0.2)


@pytest.mark.slow
@pytest.mark.parametrize(
    "features", [{"type": "pca", "components": 2}, {"y": ["pca", {"type": "fft", "terms": 2, "phase": False}]}]
)
def test_named_features_hold_the_truth_and_are_written_back(features):
    table, hidden = ringing_tests()
    near = {"w": {"type": "normal", "mean": [8, 10], "std": [0.05, 0.6]}}
    study = ringing_study(table, [{"type": "calibrate", "features": features, "sampler": FEW}], near)
    assert study.steps[0].to_spec()["features"] == features
    unknowns = study.run().summary()["steps"]["calibrate"]["unknowns"]
    for name, x in hidden.items():
        assert unknowns[f"{name}.mean"]["mean"] == pytest.approx(x.mean(), abs=3 * unknowns[f"{name}.mean"]["sd"])


@pytest.mark.slow
@pytest.mark.parametrize("step", ["calibrate", BY_METRIC], ids=["default", "metric"])
def test_a_wrong_damping_is_a_misfit_even_where_the_features_ignore_it(step):
    study = ringing_study(ringing_tests()[0], [step], inputs={"c": {"type": "constant", "value": 0.25}})
    assert "misfit" in codes(study.run().summary()["steps"]["calibrate"])


def test_a_failure_condition_may_use_a_history():
    known = {"a": {"type": "normal", "mean": 1, "std": 0.1}, "w": {"type": "constant", "value": 9}, "c": INPUTS["c"]}
    step = {"type": "reliability", "failure": "max(abs(y)) > 1.25"}
    pf = uqcore.Study(model=RINGING, inputs=known, steps=[step]).run().summary()["steps"]["reliability"]["pf"]
    assert pf["estimate"] == pytest.approx(stats.norm.sf(2.5), abs=4 * pf["standard_error"])


@pytest.mark.parametrize(
    ("features", "message"), [({"z": "pca"}, "'z' is not a measured history|no features are named"), ([], "is empty")]
)
def test_features_that_name_nothing_are_refused(features, message):
    with pytest.raises(uqcore.StudyError, match=message):
        ringing_study(ringing_tests()[0], [{"type": "calibrate", "features": features}]).check()
