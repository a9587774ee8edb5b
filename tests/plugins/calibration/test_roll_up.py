import numpy as np
import pytest
from scipy import stats

import uqcore
from small_validations import WIDE, assert_normal, codes, constant, example, formula, normal, run, step, study
from uqcore import StudyError
from uqcore_dashboards._draft import Draft
from validation_cases import three_masses

THETA = {"a": constant(normal())}


def roll_up(inputs=None, **levels):
    return step("roll-up", levels=levels, inputs=inputs)


def measuring(value, **settings):
    return {
        "model": formula({"g": "a"}),
        "shared": ["a"],
        "calibration": {"tests": {"g": [value]}, "noise": 1},
        **settings,
    }


def test_one_level_is_mixed_with_its_alternative_in_later_steps_too():
    level = {"model": formula({"u": "x"}), "inputs": {"x": normal()}, "weight": 0.8}
    found = run("u", {"u": WIDE}, roll_up(first=level), step("predict"), step("reliability", failure="u > 2"))
    for name in ("roll-up", "predict"):
        row = found[name]["outputs"]["y"]
        assert (row["mean"], row["sd"] ** 2) == pytest.approx((0, 2.466667), abs=0.08)
    pf = found["reliability"]["pf"]
    assert pf["estimate"] == pytest.approx(0.0782, abs=4 * pf["standard_error"])


def test_levels_that_share_a_parameter():
    found = run("a", THETA, roll_up(one=measuring(1, weight=0.25), two=measuring(2, weight=0.6)))["roll-up"]
    assert_normal(found["unknowns"]["a.value"], 0.65, 0.8275**0.5)
    cases = {name: (row["probability"], row["y.mean"]) for name, row in found["cases"].items()}
    exact = {"one + two": (0.15, 1), "one": (0.1, 0.5), "two": (0.45, 1), "no level": (0.3, 0)}
    assert cases == {name: pytest.approx(pair, abs=0.08) for name, pair in exact.items()}


def test_a_levels_weight_comes_from_its_calibrated_prediction():
    validation, law = {"tests": {"g": [2]}, "noise": 1}, stats.norm(0.5, 1.5**0.5)
    levels = {
        "bayes": measuring(1, validation=validation | {"alternative": normal(0, 3)}),
        "near": measuring(1, validation=validation | {"tolerance": 1}),
    }
    found = run(None, THETA, roll_up(**levels))["roll-up"]["levels"]
    factor = law.pdf(2) / stats.norm.pdf(2, 0, 10**0.5)
    exact = [factor / (1 + factor), law.cdf(3) - law.cdf(1)]
    assert [row["weight"] for row in found.values()] == pytest.approx(exact, abs=0.02)


def test_tests_of_a_later_level_reach_back_through_the_valid_ones():
    first = {"model": formula({"u": "2*a"}), "shared": ["a"], "weight": 0.5}
    second = {"model": formula({"v": "u + 1"}), "shared": ["u"], "weight": 1}
    second["calibration"] = {"tests": {"v": [3]}, "noise": 1}
    found = run("v", THETA | {"v": WIDE}, roll_up({"u": normal(-3, 2)}, second=second, first=first))["roll-up"]
    both, alone = found["cases"]["first + second"], found["cases"]["second"]
    assert (both["y.mean"], both["y.sd"]) == pytest.approx((2.6, 0.8**0.5), abs=0.1)
    assert (alone["y.mean"], alone["y.sd"]) == pytest.approx((-2, 2), abs=0.1)
    assert_normal(found["unknowns"]["a.value"], 0.4, 0.76**0.5)


@pytest.mark.slow
def test_the_wire_in_sequence(tmp_path):
    written = tmp_path / "again" / "study.toml"
    written.parent.mkdir()
    example("heated-wire", tmp_path, "roll-up.toml").to_file(written)
    found = uqcore.Study.from_file(written).run().summary()["steps"]
    assert found["roll-up"]["levels"]["wire"]["weight"] == pytest.approx(0.860, abs=0.012)
    valid = found["roll-up"]["cases"]["wire"]
    assert (valid["Y.mean"], valid["Y.sd"]) == pytest.approx((22.94, 1.04), abs=0.07)
    for row, exact in zip(found["reliability"]["requirements"].values(), (0.041, 0.039), strict=True):
        assert row["estimate"] == pytest.approx(exact, abs=4 * row["standard_error"])


def test_three_masses():
    found = three_masses()
    assert_normal(found["outputs"]["T"], 2.320, 0.177)
    exact = [(2.249, 0.045), (2.179, 0.053), (2.425, 0.112), (2.246, 0.230)]
    for row, (mean, sd) in zip(found["cases"].values(), exact, strict=True):
        assert (row["T.mean"], row["T.sd"]) == pytest.approx((mean, sd), abs=0.15 * sd)


def test_a_level_validated_on_its_own_calibration_is_flagged():
    level = measuring(1, validation={"tests": {"g": [1]}, "tolerance": 1})
    assert codes(run("a", THETA, roll_up(one=level))["roll-up"]) == ["same-data"]


def passing(output, taken):
    return {"model": formula({output: taken}), "shared": [taken], "weight": 1}


@pytest.mark.parametrize(
    ("levels", "message"),
    [
        ({"one": passing("u", "v"), "two": passing("v", "u")}, "cycle: one -> two -> one"),
        ({"one": passing("u", "a"), "two": passing("u", "a")}, "both give the input 'u'"),
        ({"one": passing("u", "b")}, "levels.one.shared: 'b' is not an input"),
        ({"one": measuring(1)}, "either a `validation` or a `weight`"),
        ({"one": measuring(1, validation={"tests": {"g": [2]}})}, "area gives no weight"),
        ({"one": measuring(1, weight=1, calibration={"noise": 1})}, "tests of its own"),
        ({"one": measuring(1, weight=1, inputs={"u": normal()})}, "also an input of the study"),
        ({"one": measuring(1, weight=1, verification="predict")}, "no verification"),
        ({"one": {"model": formula({"g": "x"}), "inputs": {"x": normal()}, "weight": 1}}, "nothing joins"),
    ],
)
def test_mistakes_are_named(levels, message):
    with pytest.raises(StudyError, match=message):
        study("a + u + v", THETA | {"u": WIDE, "v": WIDE}, roll_up(**levels)).check()


@pytest.mark.slow
def test_a_levels_budget_covers_its_verification_and_all_later_runs():
    calls = []

    def solver(a, h):
        calls.append(len(a))
        return np.sin(a) + h**2

    level = {
        "model": {"type": "python", "function": solver, "outputs": ["u"], "budget": 40},
        "inputs": {"a": constant(normal(0, 0.5)), "h": constant(0.4)},
        "verification": step("verify", input="h", sizes=[0.4, 0.2, 0.1]),
        "calibration": {"tests": {"u": [0.3]}, "noise": 0.05},
        "weight": 1,
    }
    found = run("u", {"u": WIDE}, roll_up(one=level), step("predict", samples=16_384))
    assert_normal(found["predict"]["outputs"]["y"], 0.298, 0.05)
    assert sum(calls) <= 40


def test_later_tests_of_the_system_update_the_rolled_up_mixture():
    z = np.array([1.0, 2, 0.5, 1.5, 1.2])
    steps = roll_up(one=measuring(1, weight=0.5)), step("calibrate-constants", tests={"y": z}, noise=1)
    row, a = run("a", THETA, *steps)["calibrate-constants"]["unknowns"]["a.value"], np.linspace(-3, 4, 1000)
    weights = (stats.norm.pdf(a) + stats.norm.pdf(a, 0.5, 0.5**0.5)) * stats.norm.pdf(z, a[:, None]).prod(axis=1)
    assert_normal(row, np.average(a, weights=weights), np.cov(a, aweights=weights, ddof=0) ** 0.5)


@pytest.mark.parametrize(
    "reach",
    [
        {"model": {"type": "python", "function": "model.py:f", "outputs": ["g"]}},
        {"model": formula({"g": "a"}, budget=20, earlier_runs="runs.csv")},
        {"calibration": {"file": "tests.csv", "noise": 1}},
        {"weight": None, "validation": {"file": "tests.csv", "tolerance": 1}},
    ],
)
def test_a_browser_cannot_name_code_or_files_within_a_level(reach):
    draft = Draft("study", study("a", THETA, roll_up(one=measuring(1, weight=1))))
    draft.steps = [roll_up(one=measuring(2, weight=0.5))]
    assert draft.build()[1] == []
    draft.steps = [roll_up(one=measuring(1, weight=1) | reach)]
    assert "cannot be chosen from the browser" in str(draft.build()[1][0])
