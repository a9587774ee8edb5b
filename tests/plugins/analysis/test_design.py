import numpy as np
import pytest
from pytest import approx
from scipy.special import ndtr, ndtri

import uqcore
from design_cases import LEAST_COST
from small_studies import Given, awkward, codes, constant, design_controller, last_step, normal, study, uniform

TWO_SIDED = {"g": "2 - abs(x + e - d)"}, {"x": normal(), "e": constant([-0.5, 1]), "d": constant(0)}
SAFEST = {"type": "design", "variables": {"d": [-2, 2]}, "failure": "g < 0"}
CHEAPEST = {"type": "design", "variables": {"d": [0, 8]}, "failure": "y > d", "cost": "d", "limit": 1e-4}


def chosen(result, name="d"):
    return result.summary["variables"][name]["value"]


@pytest.mark.slow
def test_the_minimax_design_is_used_by_later_steps():
    steps = study(*TWO_SIDED, SAFEST, {"type": "p-box", "of": "d"}).run().steps
    result, pf = steps["design"], steps["design"].summary["pf"]
    assert chosen(result) == approx(0.25, abs=0.01)
    assert pf["upper"] == approx(0.108630, abs=4 * pf["upper_error"])
    assert result.summary["start_pf"] == approx(ndtr(-3) + ndtr(-1), abs=0.01)
    assert not result.warnings
    assert result.shapes["search"].y[-1] == approx(0.108630, rel=0.03)
    assert steps["p-box"].summary["quantities"]["d"]["q50_lower"] == chosen(result)


@pytest.mark.slow
@pytest.mark.parametrize(("risk", "expected"), [(0.05, 0.102299), (0.10, 0.096322)])
def test_risk_based_design_gives_its_gain_and_price(risk, expected):
    result = last_step(*TWO_SIDED, {**SAFEST, "risk": risk})
    found = result.summary["risk"]
    assert chosen(result) == approx(0.25, abs=0.75 * risk)  # all of these are equally good
    assert found["pf"] == approx(expected, abs=4 * found["pf_error"])
    assert found["gain"] == approx(1 - expected / 0.108630, abs=4 * found["gain_error"])
    reach = 0.75 + abs(chosen(result) - 0.25)
    assert found["price"] == approx(ndtr(-2 - reach) + ndtr(reach - 2), abs=4 * found["price_error"])
    assert not result.warnings


@pytest.mark.slow
def test_risk_buys_a_cheaper_design():
    inputs = {"x": normal([0, 2], 1), "d": constant(1)}
    result = last_step({"y": "x"}, inputs, {**CHEAPEST, "risk": 0.2})
    found, beta = result.summary["risk"], -ndtri(1e-4)
    assert chosen(result) == approx(1.6 + beta, abs=0.02)
    assert found["gain"] == approx(0.4 / (2 + beta), abs=0.005)
    assert found["price"] == approx(ndtr(2 - chosen(result)), abs=4 * found["price_error"])


@pytest.mark.slow
def test_a_rare_two_sided_failure_is_balanced():
    result = last_step({"g": "5 - abs(x + e - d)"}, {**TWO_SIDED[1], "d": constant(-1.9)}, SAFEST)
    assert chosen(result) == approx(0.25, abs=0.015)


@pytest.mark.slow
@pytest.mark.parametrize("case", LEAST_COST.values(), ids=LEAST_COST)
def test_least_cost(case):
    result = case.run()
    assert result.summary["cost"] == approx(case.least_cost, rel=0.007)
    assert result.summary["pf"]["upper"] == approx(case.settings["limit"], rel=0.15)
    assert result.shapes["cost"].y[-1] == result.summary["cost"]
    assert not result.warnings


@pytest.mark.slow
def test_on_a_posterior_the_upper_credible_end_meets_the_limit():
    draws = Given(0.3 * ndtri((np.arange(2000) + 0.5) / 2000))
    results = study({"y": "x"}, {"x": normal([-5, 5], 1), "d": constant(1)}, draws, CHEAPEST, "alpha-cut").run().steps
    assert chosen(results["design"]) == approx(0.3 * 1.96 - ndtri(1e-4), abs=0.03)
    assert results["design"].summary["basis"] == "posterior"
    assert results["alpha-cut"].summary["probability"] == approx(0.986, abs=0.005)


@pytest.mark.slow
@pytest.mark.parametrize("basis", ["box", "posterior"])
def test_awkward_inputs(basis):
    result = awkward(basis, {**CHEAPEST, "limit": 0.01})
    assert result.summary["pf"]["upper"] == approx(0.01, rel=0.2)
    assert not {"limit-not-met", "not-converged"} & set(codes(result))


def test_without_scatter_the_worst_case_is_just_met():
    result = last_step({"y": "c"}, {"c": constant([1, 2]), "d": constant(1)}, CHEAPEST)
    assert 2 < chosen(result) < 2.01
    assert result.summary["pf"]["upper"] == 0


@pytest.mark.slow
def test_a_condition_without_scatter_acts_as_a_constraint():
    step = {"type": "design", "variables": dict.fromkeys("ab", (0, 5)), "failure": ["x > a + b", "a^2 + b^2 > 4"]}
    result = last_step({"y": "x"}, {"x": normal(), "a": constant(1), "b": constant(0)}, step)
    assert chosen(result, "a") + chosen(result, "b") == approx(np.sqrt(8), abs=0.02)
    assert np.hypot(chosen(result, "a"), chosen(result, "b")) <= 2


def test_a_design_cannot_gain_by_crashing_the_model():
    step = {"type": "design", "variables": {"d": [0, 6]}, "failure": "y > d"}
    result = last_step({"y": "x + 0 * sqrt(3 - d)"}, {"x": normal(), "d": constant(1)}, step)
    assert 2.9 < chosen(result) <= 3
    assert "failed-runs" in codes(result)


def test_a_limit_out_of_reach_is_reported():
    result = last_step({"y": "x"}, {"x": normal(), "d": constant(1)}, {**CHEAPEST, "variables": {"d": [0, 2]}})
    assert chosen(result) == approx(2)
    assert codes(result) == ["limit-not-met"]


def test_variables_without_effect_are_reported():
    step = {"type": "design", "variables": {"d": [0, 2]}, "failure": "y > 1", "propagator": "monte-carlo"}
    result = last_step({"y": "x"}, {"x": normal(), "d": constant(1)}, step)
    assert "nothing to follow" in result.warnings[0].message
    assert result.summary["pf"]["upper"] == approx(ndtr(-1), rel=0.08)


def test_a_verdict_in_place_of_a_smooth_output_is_reported():
    result = last_step({"y": "x > d"}, {"x": normal(), "d": constant(1)}, {**CHEAPEST, "failure": "y > 0.5"})
    assert "vary smoothly" in result.warnings[-1].message


def test_a_confirmation_that_disagrees_is_reported():
    class Pessimist(uqcore.Propagator):
        key, imprecise = "pessimist", True

        def bound(self, problem, rng):
            return uqcore.Bounds(3e-4, 1e-6, 3e-4, 3e-4, 1e-6, 1e-6, 0)

    result = last_step({"y": "x"}, {"x": normal(), "d": constant(1)}, {**CHEAPEST, "propagator": Pessimist()})
    assert codes(result) == ["limit-not-met", "not-converged"]


@pytest.mark.slow
def test_a_written_study_gives_the_same_summary(tmp_path):
    first = study({"y": "x"}, {"x": uniform(0, 2), "d": constant(4)}, {**CHEAPEST, "limit": 0.01})
    first.to_file(tmp_path / "study.toml")
    summary = first.run().summary()
    assert uqcore.Study.from_file(tmp_path / "study.toml").run().summary() == summary
    assert summary["steps"]["design"]["cost"] == approx(1.98, abs=0.002)


@pytest.mark.slow
def test_the_controller_becomes_safe_at_the_truth():
    result, before, after = design_controller(seed=1)
    assert before == approx(0.315, abs=0.008)
    assert after < 0.05
    assert result.summary["pf"]["upper"] < 0.05 and not result.warnings
    assert result.summary["search_runs"] < 500_000


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"variables": {"dd": [0, 1]}}, "variables.dd: 'dd' is not an input. Did you mean 'd'"),
        ({"variables": {"x": [0, 1]}}, "not a single known constant"),
        ({"variables": {"c": [0, 1]}}, "not a single known constant"),
        ({"variables": {"d": [2, 3]}}, "starting value 1 lies outside"),
        ({"variables": {"d": [3, 0]}}, "variables.d: the interval .* is reversed"),
        ({"variables": {"d": [1, 1]}}, "no width"),
        ({"variables": ["d"]}, "not a table by name"),
        ({"failure": "y - d"}, "not a condition"),
        ({"cost": "d + y"}, "cost: .* unknown name 'y'"),
        ({"cost": "log(d - 1)"}, "no finite value"),
        ({"cost": None}, "used only with a cost"),
        ({"limit": None}, "needs a limit"),
        ({"limit": 1}, "below 1"),
        ({"risk": 0.5}, "below 0.5"),
    ],
)
def test_mistakes_are_refused_before_any_run(change, words):
    with pytest.raises(uqcore.StudyError, match=words):
        study({"y": "x + c"}, {"x": normal(), "c": constant([0, 1]), "d": constant(1)}, CHEAPEST | change).check()


@pytest.mark.parametrize(
    ("x", "risk", "words"),
    [
        (normal(), 0.1, "no share to ignore"),
        ({"type": "dempster-shafer", "intervals": [[0, 1]]}, 0, "one distribution"),
    ],
)
def test_inputs_that_do_not_suit_are_refused(x, risk, words):
    with pytest.raises(uqcore.StudyError, match=words):
        study({"y": "x"}, {"x": x, "d": constant(1)}, {**CHEAPEST, "risk": risk}).check()
