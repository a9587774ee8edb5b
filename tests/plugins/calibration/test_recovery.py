import numpy as np
import pytest
from scipy import stats

import uqcore
from small_studies import Given, codes, constant, normal, study
from studies import direct_study
from uqcore_models import PythonModel
from warning_cases import SOUND

QUICK = {"type": "calibrate", "sampler": {"type": "tmcmc", "particles": 300}}


def planned(formulas, inputs, **settings):
    return study(formulas, inputs, {"type": "recovery", "calibration": QUICK, **settings})


@pytest.mark.slow
def test_planned_tests_get_the_closed_form_width_and_an_idle_unknown_is_named():
    inputs = {"x": constant(normal(0, 1)), "idle": constant([0, 1])}
    result = planned({"y": "x"}, inputs, specimens=16, noise={"y": 0.5}, data_sets=20).run().steps["recovery"]
    x, idle = result.summary["unknowns"].values()
    sd = (1 + 16 / 0.25) ** -0.5
    assert x["width"] == pytest.approx(2 * stats.norm.ppf(0.95) * sd, rel=0.05)
    assert x["width_over_prior"] == pytest.approx(sd, rel=0.05)
    assert x["coverage"] == pytest.approx(0.9, abs=3 * x["coverage_error"])
    assert x["bias"] == pytest.approx(0, abs=3 * sd / 20**0.5)
    assert (x["identified"], idle["identified"], codes(result)) == ("yes", "no", ["unidentified"])
    assert result.notes[0] == "Tests of 16 specimens identify x.value; they cannot identify idle.value."
    drawn = result.shapes["recovery of x.value"]
    assert np.mean((drawn.lower <= drawn.actual) & (drawn.actual <= drawn.upper)) == x["coverage"]


@pytest.mark.parametrize(("outputs", "identified"), [(["y"], "no"), (["y", "z"], "yes")])
def test_a_second_output_closes_a_short_ridge(outputs, identified):
    settings = {"specimens": 20, "data_sets": 2, "outputs": outputs, "noise": dict.fromkeys(outputs, 0.1)}
    truth = {"a": {"value": 1.5}, "b.value": 1.5}
    plan = planned({"y": "a * b", "z": "a"}, dict.fromkeys("ab", constant([1, 10])), truth=truth, **settings)
    summary = plan.run().steps["recovery"].summary
    assert [row["identified"] for row in summary["unknowns"].values()] == 2 * [identified]
    assert summary["unknowns"]["a.value"]["width_over_prior"] < 0.2
    assert summary["truths"] == "given"


@pytest.mark.slow
def test_it_repeats_the_studys_own_calibration_and_catches_a_kernel_that_is_too_narrow():
    own = direct_study(inputs={"x": normal([2, 6], 0.3)}, metric={"type": "euclidean", "width": 0.01})
    own.steps.append({"type": "recovery", "data_sets": 8})
    result = own.run().steps["recovery"]
    assert "low-coverage" in codes(result)
    assert (result.summary["truths"], result.summary["specimens"]) == ("posterior", 40)


@pytest.mark.slow
def test_conditions_are_kept_and_a_posterior_gives_the_truths_but_not_the_prior():
    step = {"type": "recovery", "data_sets": 3, "specimens": 12, "calibration": QUICK}
    loaded = SOUND["three loads, 45"].study(0, Given([[4.0, 0.3]]), step)
    results = loaded.run()
    drawn = results.steps["recovery"].shapes["recovery of a.mean"]
    assert drawn.actual.tolist() == [4.0] * 3
    np.testing.assert_allclose(drawn.estimate, 4, atol=4 * 0.3 / 12**0.5)
    assert (drawn.upper - drawn.lower > 0.1).all()
    assert loaded.run().summary() == results.summary()


@pytest.mark.slow
def test_data_sets_that_fail_are_counted():
    plan = planned({"y": "x"}, {"x": constant([0, 1])}, specimens=5, noise={"y": 0.1}, data_sets=4)
    plan.model = PythonModel(function=lambda x: np.where(x < 0.75, x, np.nan), outputs=["y"])
    result = plan.run().steps["recovery"]
    assert result.summary["data_sets"] == 3
    assert any(each.message.startswith("1 of 4 data sets") for each in result.warnings)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"specimens": None}, "how many `specimens`"),
        ({"truth": {"x.meen": 1}}, "Did you mean 'x.mean'"),
        ({"truth": {"x.mean": 9}}, "outside its range"),
        ({"truth": {"x.mean": 0.1, "x.std": 0.5}}, "no distribution has"),
        ({"truth": {"x.mean": "high"}}, "not a finite number"),
        ({"outputs": ["yy"]}, "Did you mean 'y'"),
        ({"noise": {"y": -1}}, "not an sd"),
        ({"calibration": "predict"}, "does not calibrate"),
    ],
)
def test_mistakes_are_refused_before_any_run(settings, message):
    inputs = {"x": {"type": "beta", "mean": [0, 1], "std": [0, 0.5]}}
    with pytest.raises(uqcore.StudyError, match=message):
        planned({"y": "x"}, inputs, **{"specimens": 9, **settings}).check()


def test_the_noise_of_real_data_is_not_overridden():
    own = direct_study()
    own.steps = [{"type": "recovery", "noise": {"y": 1}}]
    with pytest.raises(uqcore.StudyError, match="already set"):
        own.check()
