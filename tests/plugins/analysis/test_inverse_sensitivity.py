import numpy as np
import pandas as pd
import pytest

import uqcore
from studies import codes


def normal(mean, std):
    return {"type": "normal", "mean": mean, "std": std}


def unknown(prior):
    return {"type": "constant", "value": prior}


def study_of(outputs, inputs, table, noise, target="theta.value", conditions=None, **settings):
    return uqcore.Study(
        model={"type": "formula", "outputs": outputs},
        data={"table": pd.DataFrame(table), "noise": noise, "conditions": conditions},
        inputs=inputs,
        steps=[{"type": "inverse-sensitivity", "unknown": target, **settings}],
    )


def summary_of(study):
    return study.run().summary()["steps"]["inverse-sensitivity"]


def assert_near(row, slack=0.0, **expected):
    for key, value in expected.items():
        assert row[key] == pytest.approx(value, abs=4 * row[f"{key}_error"] + slack), key


def assert_shares(summary, slack, shares):
    for name, share in shares.items():
        assert_near(summary["indices"][name], slack, first=share, total=share)


def one_sum(prior, **settings):
    return study_of({"d": "theta + x"}, {"theta": unknown(prior), "x": normal(0, 1)}, {"d": [3.0]}, 1, **settings)


@pytest.mark.slow
def test_with_a_flat_prior_the_cut_is_the_posterior():
    summary = summary_of(one_sum([-20, 26]))
    for row in summary["distributions"].values():
        assert_near(row, 0.005, mean=3, variance=2)
    assert_shares(summary, 0.002, {"x": 0.5, "(noise)": 0.5})
    assert summary["warnings"] == []


def test_with_a_normal_prior_the_cut_differs_from_the_posterior_and_says_so():
    results = one_sum(normal(0, 1)).run()
    summary = results.summary()["steps"]["inverse-sensitivity"]
    assert_near(summary["distributions"]["cut"], mean=1.5, variance=3 / 4)
    assert_near(summary["distributions"]["posterior"], mean=1, variance=2 / 3)
    assert_shares(summary, 0, {"x": 1 / 3, "(noise)": 2 / 3})
    assert "cut distribution" in results.steps["inverse-sensitivity"].shapes["indices"].title


@pytest.mark.slow
def test_a_peak_far_narrower_than_the_grid_and_two_such_peaks():
    inputs = {"theta": unknown([-3, 3.5]), "b": unknown(normal(0, 1e-4))}
    summary = summary_of(study_of({"d": "theta^3 + b"}, inputs, {"d": [8.0]}, 1e-4, samples=512))
    assert_near(summary["distributions"]["cut"], mean=2, sd=np.sqrt(2) * 1e-4 / 12)
    summary = summary_of(study_of({"d": "theta^2 + b"}, inputs, {"d": [4.0]}, 1e-3, samples=512))
    assert_near(summary["distributions"]["cut"], 0.02, mean=0, sd=2)


@pytest.mark.slow
def test_each_specimen_has_its_own_scatter_and_more_of_them_narrow_a_mean():
    table = {"d": np.random.default_rng(0).normal(3, 1.1, 4)}
    summary = summary_of(study_of({"d": "x"}, {"x": normal([-20, 26], 1)}, table, 0.5, "x.mean", resamples=12))
    assert_shares(summary, 0.002, {"x": 0.8, "(noise)": 0.2})
    assert list(summary["specimens"]) == ["4", "5", "6", "8"]
    for count, row in summary["specimens"].items():
        assert_near(row, 0.001, variance=1.25 / int(count))
    assert summary["location"]["variance_sd"] < 0.003  # in a linear normal case the values do not matter


@pytest.mark.slow
def test_the_location_of_the_tests_matters_where_their_conditions_differ():
    load = np.array([1.0, 1.5, 2, 3])
    inputs, table = {"theta": unknown([-10, 14])}, {"load": load, "d": 2 * load}
    study = study_of({"d": "theta * load"}, inputs, table, 1, conditions=["load"], resamples=64, added=[1], samples=256)
    summary = summary_of(study)
    every = 1 / np.sum(np.meshgrid(*[load**2] * 4), axis=0)
    assert_near(summary["location"], variance=every.mean(), variance_sd=every.std())
    assert_near(summary["specimens"]["5"], variance=np.mean(1 / (load @ load + load**2)))


@pytest.mark.slow
def test_an_initial_flaw_size():
    size = "1000 * max((a0 / 1000)^-0.5 - 0.5 * C * (S * sqrt(pi))^3 * N, 1)^-2"
    inputs = {"a0": unknown([0.1, 0.7]), "S": unknown(normal(400, 40)), "C": unknown(normal(6.54e-13, 6.54e-14))}
    table = {"N": [2e4, 4e4, 6e4, 8e4, 1e5], "a": [0.42, 0.46, 0.51, 0.57, 0.64]}
    summary = summary_of(study_of({"a": size}, inputs, table, 0.05, "a0.value", ["N"], added=[1, 2, 3, 4]))
    assert_near(summary["distributions"]["cut"], 0.0005, mean=0.379, sd=0.0415)
    assert_shares(summary, 0.01, {"S.value": 0.80, "C.value": 0.09, "(noise)": 0.11})
    assert summary["specimens"]["9"]["variance"] < summary["specimens"]["5"]["variance"]


def boom(outputs, inputs, times, values, target):
    table = pd.DataFrame({"time": times, "test": values})
    study = uqcore.Study(
        model={"type": "formula", "outputs": outputs, "histories": {"y": times}},
        data={"histories": {"y": table}, "noise": 0.02},
        inputs={"r": unknown(normal(1.7e-3, 5e-5)), **inputs},
        steps=[{"type": "inverse-sensitivity", "unknown": target}],
    )
    return summary_of(study)


@pytest.mark.slow
def test_damping_from_a_flexural_test():
    w0 = "sqrt(3 * E * pi / 64 * ((2 * r)^4 - (2 * r - 1.6e-4)^4) / (0.15 * 0.69^3))"
    inputs = {"xi": unknown([0, 0.02]), "E": normal(193e9, 19.3e9)}
    envelope = [0.832, 0.692, 0.576, 0.479, 0.399]
    summary = boom({"w0": w0, "y": "exp(-xi * w0 * t)"}, inputs, [5, 10, 15, 20, 25], envelope, "xi.value")
    assert_near(summary["distributions"]["cut"], 0.05e-7, variance=5.7e-7)
    assert_shares(summary, 0.01, {"E": 0.47, "r.value": 0.37, "(noise)": 0.16})


@pytest.mark.slow
def test_absorptivity_from_a_thermal_test():
    outputs = {
        "tau": "7930 * c / (k / r^2 + 4 * 5.67e-8 * em / 8e-5 * (al * S / (pi * 5.67e-8 * em))^0.75)",
        "y": "al * S * tau / (2 * 7930 * c * 8e-5) * (1 - exp(-t / tau))",
    }
    inputs = {"al": unknown([0.6, 1]), "c": normal(500, 50), "k": normal(16, 1.6), "S": normal(1000, 50)}
    inputs["em"] = {"type": "uniform", "low": 0.75, "high": 1}
    summary = boom(outputs, inputs, [0.5, 1, 1.5, 2, 3], [0.45, 0.68, 0.79, 0.84, 0.88], "al.value")
    assert_near(summary["distributions"]["cut"], 0.00005, variance=0.0067)
    assert_shares(summary, 0.015, {"c": 0.06, "k": 0.51, "S": 0.23, "r.value": 0.18, "em": 0, "(noise)": 0.01})


@pytest.mark.slow
def test_an_earlier_calibration_does_not_count_the_tests_twice():
    table = {"d": np.random.default_rng(0).normal(3, 1.1, 8)}
    study = study_of({"d": "x"}, {"x": normal([-2, 8], 1)}, table, 0.5, "x.mean", resamples=0, samples=256)
    alone = summary_of(study)
    study.steps.insert(0, {"type": "calibrate", "sampler": {"type": "tmcmc", "particles": 200}})
    assert summary_of(study) == alone


@pytest.mark.slow
def test_failed_runs_and_a_prior_that_excludes_the_tests_are_named():
    inputs = {"theta": unknown([-20, 26]), "x": normal(0, 1)}
    failing = summary_of(study_of({"d": "theta + x + 0 * sqrt(x + 1.5)"}, inputs, {"d": [3.0]}, 1, samples=256))
    assert "failed-runs" in codes(failing)
    far = study_of({"d": "theta + x"}, {**inputs, "theta": unknown(normal(-50, 1))}, {"d": [3.0]}, 1, samples=256)
    assert "at-bound" in codes(summary_of(far))


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"target": "theta"}, "Did you mean 'theta.value'"),
        ({"noise": None}, "no measurement noise"),
        ({"noise": [0.5, 2], "target": "d.noise"}, "not an unknown of the inputs"),
        ({"added": [0.5]}, "not numbers of specimens"),
        ({"added": []}, "not numbers of specimens"),
        ({"added": [1e9]}, "too many"),
        ({"added": [1], "resamples": 0}, "only with resamples"),
        ({"table": {"d": np.arange(3000.0)}}, "the limit is 2,000"),
    ],
)
def test_mistakes_are_refused_before_any_run(changes, words):
    settings = {"table": {"d": [3.0]}, "noise": 1, **changes}
    with pytest.raises(uqcore.StudyError, match=words):
        study_of({"d": "theta + x"}, {"theta": unknown([0, 6]), "x": normal(0, 1)}, **settings).check()
