"""Steps other than `calibrate` honour counts, run-outs and own times, in [data] or in a file of their own."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import uqcore

LIVES = pd.DataFrame({"y": [1.0, 2.0, 2.5], "event": ["F", "F", "C"], "units": [2, 1, 6]})
KEYS = {"status": "event", "count": "units"}
UNKNOWN = {"c": {"type": "constant", "value": [-3, 8]}}
PATHS = pd.DataFrame({"specimen": list("AAABB"), "time": [0.5, 1, 3, 2, 2.5], "y": [1.1, 1.8, 6.3, 4.1, 4.8]})
LINE = {"type": "formula", "outputs": {"y": "c * t"}, "histories": {"y": [0, 3]}}


def summary(**study):
    return next(iter(uqcore.Study(**study).run().summary()["steps"].values()))


@pytest.mark.slow
@pytest.mark.parametrize("own_file", [True, False])
def test_constants_from_counted_run_outs_match_quadrature(tmp_path, own_file):
    LIVES.to_csv(tmp_path / "lives.csv", index=False)
    source = {"file": "lives.csv", "noise": 1.0, **KEYS}
    found = summary(
        model={"type": "formula", "outputs": {"y": "c"}},
        inputs=UNKNOWN,
        data=None if own_file else source,
        steps=[{"type": "calibrate-constants", **(source if own_file else {})}],
        folder=tmp_path,
    )
    c = np.linspace(-3, 8, 2001)
    weights = stats.norm.pdf(1, c) ** 2 * stats.norm.pdf(2, c) * stats.norm.sf(2.5, c) ** 6
    row = found["unknowns"]["c.value"]
    assert found["specimens"] == 9
    assert row["mean"] == pytest.approx(np.average(c, weights=weights), abs=4 * row["mc_error"])


def test_least_squares_takes_each_specimen_at_its_own_times():
    found = summary(model=LINE, inputs=UNKNOWN, data={"table": PATHS}, steps=["least-squares"])
    t, y = PATHS["time"], PATHS["y"]
    slope = t @ y / (t @ t)
    assert found["unknowns"]["c.value"]["estimate"] == pytest.approx(slope)
    assert found["residual_sd"] == pytest.approx(np.sqrt(np.sum((y - slope * t) ** 2) / 4))


def test_validate_takes_own_times_and_a_noise_that_is_a_share_of_the_true_value():
    found = summary(
        model=LINE,
        inputs={"c": {"type": "constant", "value": 2}},
        data={"table": PATHS, "noise": "10%"},
        steps=[{"type": "validate", "tolerance": 0.3}],
    )["outputs"]["y"]
    law = stats.norm(2 * PATHS["time"], 0.2 * PATHS["time"])
    within = pd.Series(law.cdf(PATHS["y"] + 0.3) - law.cdf(PATHS["y"] - 0.3))
    assert found["joint_reliability"] == pytest.approx(within.prod())
    expected = within.groupby(PATHS["specimen"]).mean().mean()
    assert found["reliability"] == pytest.approx(expected, abs=5 * found["reliability_error"])


def test_validate_takes_a_condition_that_changes():
    table = pd.DataFrame({"specimen": list("AABB"), "time": [0, 3, 0, 3], "load": [1, 2, 5, 3], "y": [2, 4, 10, 7]})
    found = summary(
        model=LINE | {"outputs": {"y": "c * load"}},
        inputs={"c": {"type": "constant", "value": 2}},
        data={"table": table, "conditions": ["load"]},
        steps=["validate"],
    )
    assert found["outputs"]["y"]["area"] == pytest.approx(1 / 4)


@pytest.mark.slow
def test_fit_counts_every_bearing_cage(shared_data):
    found = summary(
        inputs={"hours": {"type": "weibull", "shape": [0.5, 6], "scale": [2000, 50_000]}},
        steps=[{"type": "fit", "file": "bearingcage.csv", "status": "event", "count": "count"}],
        folder=shared_data / "lives",
    )
    assert (found["points"], found["intervals"]) == (6, 1697)
    table = pd.read_csv(shared_data / "lives" / "bearingcage.csv")
    shape, scale = np.meshgrid(np.linspace(0.5, 6, 221), np.linspace(2000, 50_000, 481))
    law, hours = stats.weibull_min(shape[..., None], scale=scale[..., None]), table["hours"].to_numpy()
    log = np.where(table["event"] == "Failed", law.logpdf(hours), law.logsf(hours)) @ table["count"].to_numpy()
    for name, grid in (("hours.shape", shape), ("hours.scale", scale)):
        row = found["unknowns"][name]
        assert row["mean"] == pytest.approx(np.average(grid, weights=np.exp(log)), abs=4 * row["mc_error"])


def test_fit_warns_of_a_status_and_a_count_that_it_was_not_given(tmp_path):
    LIVES.to_csv(tmp_path / "lives.csv", index=False)
    assert [each.code for each in uqcore.Measurements.read(tmp_path / "lives.csv", "y").warnings] == [
        "unused-column"
    ] * 2
