"""Forecasts of one tested specimen, and a step's own conditions."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import fleets
import real_studies
import uqcore
import virkler
from fleets import TIMES, YOUNG
from studies import codes
from uqcore import StudyError
from uqcore._study import resume
from uqcore_calibration._step import Calibrate
from uqcore_prediction import Predict

CALIBRATE = {"type": "calibrate"}
PREDICT = {"type": "predict", "specimen": YOUNG}
Z95 = stats.norm.ppf(0.95)


def assert_band(results, step, mean, covariance, key="forecast of y"):
    """A 5% quantile of about 700 effective draws has a standard error of 0.08 sd."""
    band, sd = results.steps[step].shapes[key], np.sqrt(np.diag(covariance).clip(0))
    for found, score in ((band.lower, -Z95), (band.y, 0), (band.upper, Z95)):
        shown = len(band.x)
        assert (np.abs(found[0] - (mean + score * sd)[:shown]) <= 0.28 * sd[:shown] + 1e-6).all()


@pytest.mark.slow
@pytest.mark.parametrize("length", [None, 3.0])
def test_the_band_and_the_crossing_are_those_of_the_joint_normal(length):
    table = fleets.readings(length=length)
    mean, covariance = fleets.exact_forecast(table, YOUNG, length)
    limit = float(mean[16])
    failure = {"type": "reliability", "specimen": YOUNG, "failure": f"max(y) > {limit}", "sweep": {"t": [7.5, 8.5]}}
    failure["propagator"] = {"type": "auto", "tolerance": 0.04}
    results = fleets.study(table, [CALIBRATE, {**PREDICT, "limit": {"y": limit}}, failure], length).run(1)
    assert_band(results, "predict", mean, covariance)
    own = table[table["unit"] == YOUNG]
    np.testing.assert_allclose(results.steps["predict"].shapes["forecast of y"].tests[:, :2], own[["t", "y"]])

    paths = np.random.default_rng(0).multivariate_normal(mean, covariance, 20_000, method="eigh")
    crossings = np.array([np.interp(limit, np.maximum.accumulate(path), TIMES) for path in paths])
    steps = results.summary()["steps"]
    row = steps["predict"]["crossings"]["y"]
    for key, level in (("q05", 0.05), ("q50", 0.5), ("q95", 0.95)):
        assert row[key] == pytest.approx(np.quantile(crossings, level), abs=0.28 * crossings.std())
        assert row["remaining"][key] == pytest.approx(row[key] - 4)
    for point in steps["reliability"]["sweep"]:
        assert point["pf"]["estimate"] == pytest.approx((crossings <= point["at"]["t"]).mean(), abs=0.05)
    assert steps["predict"]["specimen"] == steps["reliability"]["specimen"] == YOUNG
    assert list(steps["predict"]["inputs"]) == ["slope"]
    assert codes(steps["predict"]) == []


@pytest.mark.slow
def test_a_discrepancy_is_carried_into_forecasts_and_through_start_from():
    table, process = fleets.readings(length=3.0, bent=True), (1.5, 3.0)
    calibrate = {**CALIBRATE, "discrepancy": {"std": process[0], "length": process[1]}}
    exact = fleets.exact_forecast(table, YOUNG, 3.0, process)
    results = fleets.study(table, [calibrate, PREDICT], 3.0).run(1)
    assert_band(results, "predict", *exact)
    assert codes(results.summary()["steps"]["predict"]) == []

    is_young = table["unit"] == YOUNG
    fleet = fleets.study(table[~is_young], [calibrate], 3.0).run(2)
    updated = fleets.study(table[is_young], [calibrate, PREDICT], 3.0, start_from=fleet).run(3)
    assert_band(updated, "predict", *exact)
    assert "evidence-left-out" not in codes(updated.summary()["steps"]["predict"])
    without = fleets.study(table[is_young], [CALIBRATE], 3.0, start_from=fleet).run(3)
    assert "evidence-left-out" in codes(without.summary()["steps"]["calibrate"])


@pytest.mark.slow
@pytest.mark.parametrize(("made", "key"), [({"length": 3.0}, "`noise_length`"), ({"bent": True}, "`discrepancy")])
def test_a_forecast_names_the_key_that_the_residuals_call_for(made, key):
    failure = {"type": "reliability", "specimen": YOUNG, "failure": "max(y) > 20"}
    steps = fleets.study(fleets.readings(30, **made), [CALIBRATE, PREDICT, failure]).run(1).summary()["steps"]
    for name in ("predict", "reliability"):
        assert any(each["code"] == "misfit" and key in each["message"] for each in steps[name]["warnings"])


def lives(steps, **more):
    table = pd.DataFrame(
        {"unit": ["a", "b"], "load": [1.0, 2.0], "life": [900.0, 400.0], "status": ["failed", "run-out"]}
    )
    return uqcore.Study(
        model={"type": "formula", "outputs": {"life": "strength / load", "margin": "spare - 1"}},
        data={"table": table, "specimen": "unit", "conditions": ["load"], "status": "status"},
        inputs={
            "strength": {"type": "lognormal", "log_mean": 7, "log_std": 0.4},
            "spare": {"type": "normal", "mean": 5, "std": 1},
            **more,
        },
        steps=steps,
    )


@pytest.mark.slow
def test_a_survivor_under_another_load():
    step = {"type": "reliability", "specimen": "b", "conditions": {"load": 0.5}}
    steps = [
        {**step, "failure": "life < 2000"},
        {**step, "name": "survived", "failure": "life < 1599"},
        {**step, "name": "unread", "failure": "margin < 0"},
    ]
    found, strength = lives(steps).run(1).summary()["steps"], stats.lognorm(0.4, scale=np.exp(7))
    pf = found["reliability"]["pf"]
    assert pf["estimate"] == pytest.approx(1 - strength.sf(1000) / strength.sf(800), abs=4 * pf["standard_error"])
    assert found["survived"]["pf"]["estimate"] == 0
    assert found["survived"]["pf"]["confidence_limit"] > 1e-3
    assert codes(found["survived"]) == ["not-converged"]
    assert found["unread"]["pf"]["estimate"] == pytest.approx(stats.norm.cdf(-4), rel=0.1)


def test_the_conditions_are_the_steps_or_else_the_specimens_own():
    predict = {"type": "predict", "samples": 1024}
    steps = [
        {**predict, "name": "own", "specimen": "a"},
        {**predict, "name": "given", "specimen": "a", "conditions": {"load": 3}},
        {**predict, "name": "new", "conditions": {"load": 3}},
    ]
    study = lives(steps, load={"type": "constant", "value": 10})
    results = study.run(1)
    medians = {name: step["outputs"]["life"]["q50"] for name, step in results.summary()["steps"].items()}
    assert medians == pytest.approx({"own": 900, "given": 300, "new": np.exp(7) / 3}, rel=0.01)
    assert "not that under [inputs]" in results.steps["own"].notes[0]


@pytest.mark.parametrize(
    ("steps", "message"),
    [
        ([CALIBRATE, {**PREDICT, "specimen": "yuong"}], "no specimen 'yuong'.*young"),
        ([CALIBRATE, {**PREDICT, "specimen": 1.5}], "not a name"),
        ([{**CALIBRATE, "likelihood": "metric"}, PREDICT], "not calibrated specimen by specimen"),
        ([PREDICT], "no posterior from the tests"),
        ([{"type": "predict", "conditions": {"slope": 1}}], "not a known condition"),
        ([{"type": "predict", "conditions": {"slop": 1}}], "not an input"),
        ([{"type": "predict", "conditions": {"slope": {"type": "constant", "value": [1, 2]}}}], "must be known"),
        ([{"type": "predict", "limit": {"z": 1}}], "not a history"),
    ],
)
def test_mistakes(steps, message):
    with pytest.raises(StudyError, match=message):
        fleets.study(fleets.readings().query("unit != '1'"), steps).run(1)


def test_a_limit_that_is_not_always_reached_leaves_the_late_times_empty():
    study = fleets.study(fleets.readings(), [{"type": "predict", "limit": {"y": 17}}])
    row = study.run(1).summary()["steps"]["predict"]["crossings"]["y"]
    slope = stats.norm(2, np.hypot(0.5, 0.3))
    assert row["probability"] == pytest.approx(slope.sf(1.7), abs=4 * row["probability_error"])
    assert row["q50"] == pytest.approx(8.5, rel=0.02)
    assert row["q95"] is row["mean"] is None


@pytest.mark.slow
def test_a_resumed_study_forecasts_from_the_kept_calibration(tmp_path, monkeypatch):
    monkeypatch.setattr(resume, "_SECONDS_WORTH_KEEPING", 0.0)
    study, store = fleets.study(fleets.readings(30, length=3.0), [CALIBRATE, PREDICT]), tmp_path / "runs.sqlite"
    with monkeypatch.context() as patch:
        patch.setattr(Predict, "run", lambda self, context: 1 / 0)
        with pytest.raises(ZeroDivisionError):
            study.run(1, store=store)
    whole = study.run(1).summary()
    monkeypatch.setattr(Calibrate, "run", lambda self, context: 1 / 0)
    assert study.run(1, store=store, resume=True).summary() == whole
    assert codes(whole["steps"]["predict"]) == ["misfit"]


@pytest.mark.slow
def test_virklers_panels_from_their_first_readings(shared_data):
    """A small version of the benchmark. Fewer than 7 of 12 lives in their intervals has a chance below 1 in 1,000."""
    table = virkler.readings(shared_data)
    panels = table["panel"].unique()[:24]
    table = table[table["panel"].isin(panels) & (table["a_mm"] % 2 != 1)]
    found = virkler.forecasts(table, panels[:12].tolist(), discrepancy={"terms": 5})
    assert found["inside"].sum() >= 7
    assert found["width"].mean() < 0.6 * virkler.population_width(virkler.readings(shared_data))


@pytest.mark.slow
def test_theophyllines_subjects(shared_data):
    study = real_studies.theophylline(shared_data)
    study.steps = [CALIBRATE, *({"type": "predict", "name": f"s{each}", "specimen": each} for each in (1, 9))]
    steps = study.run(1).summary()["steps"]
    reference = {
        "s1": {"lka": (0.349, 0.128), "lcl": (-3.585, 0.049)},
        "s9": {"lka": (2.045, 0.395), "lcl": (-3.428, 0.056)},
    }
    for step, inputs in reference.items():
        for name, (mean, sd) in inputs.items():
            row = steps[step]["inputs"][name]
            assert (row["mean"], row["sd"]) == pytest.approx((mean, sd), abs=0.2 * sd)
