import numpy as np
import pytest

from small_validations import WIRE, codes, constant, formula, normal, run, step, study
from uqcore import StudyError

MESHED = {"a": normal(2, 0.2), "h": constant(0.4)}
VERIFY = step("verify", input="h", sizes=[0.4, 0.2, 0.1])


def given(sizes, solutions, **settings):
    return run(None, {"a": normal()}, step("verify", sizes=sizes, solutions={"y": solutions}, **settings))["verify"]


@pytest.mark.parametrize("sizes", [[0.1, 0.2, 0.4], [0.5, 0.1, 0.13], [0.1, 0.3, 0.35, 0.9]])
@pytest.mark.parametrize(("order", "slope"), [(2, 1), (0.7, -3), (4.5, 20)])
def test_a_power_law_gives_back_its_order_and_limit(sizes, order, slope):
    found = given(sizes, [1 + slope * h**order for h in sizes])
    row = found["outputs"]["y"]
    assert (row["order"], row["extrapolated"], row["mesh_error"]) == pytest.approx((order, 1, slope * 0.1**order))
    assert found["warnings"] == []


def test_the_wire_by_running_its_model():
    inputs = {"k": constant(5), "b": constant(0.5), "h": constant(1)}
    found = run(WIRE, inputs, step("verify", input="h", sizes=[1, 0.5, 0.25], order=2))["verify"]
    row = found["outputs"]["y"]
    assert (row["finest"], row["order"], row["extrapolated"]) == pytest.approx((22.028140, 1.983763, 22.398986))
    assert abs(row["extrapolated"] - 22.394559) < row["extrapolated_error"] < 0.01
    assert found["model_runs"] == 3


@pytest.mark.parametrize(
    ("solutions", "verdict"), [([1, 1.1, 0.9], "oscillating"), ([1, 1.2, 1.3], "diverging"), ([1, 2, 2], "diverging")]
)
def test_meshes_that_do_not_converge_are_named(solutions, verdict):
    found = given([1, 2, 4], solutions)
    row = found["outputs"]["y"]
    assert (row["convergence"], row["order"], row["extrapolated"]) == (verdict, None, None)
    assert codes(found) == ["mesh-convergence"]
    assert verdict in found["warnings"][0]["message"]


def test_doubtful_convergence_is_flagged():
    assert given([1, 2, 4], [3, 3, 5])["outputs"]["y"]["convergence"] == "settled"
    assert given([1, 2], [2, 5], order=2)["outputs"]["y"]["extrapolated"] == pytest.approx(1)
    assert "not the 2" in given([1, 2, 4], [1, 2, 4], order=2)["warnings"][0]["message"]
    assert "oscillating on the meshes from 2" in given([1, 2, 4, 8], [1, 4, 16, 0])["warnings"][0]["message"]
    partly = run("a + where(a > 2.1, cos(pi * log(h/0.1) / log(2)), 1) * h^2", MESHED, VERIFY)["verify"]
    assert "other sets of inputs" in partly["warnings"][0]["message"]


def test_every_later_step_carries_the_correction_and_counts_both_meshes():
    tests = {"y": np.random.default_rng(0).normal(2, 0.2, 30)}
    inputs = MESHED | {"a": normal([1, 3], 0.2)}
    later = step("calibrate"), step("predict", samples=4096), step("reliability", failure="y > 2.3")
    found, exact = (
        run("a + 5*a*h^2", inputs, VERIFY, *later, data={"table": tests}),
        run("a", inputs, *later, data={"table": tests}),
    )
    assert found["predict"]["outputs"]["y"] == pytest.approx(exact["predict"]["outputs"]["y"], rel=1e-4)
    assert found["predict"]["model_runs"] == 2 * exact["predict"]["model_runs"]
    assert found["reliability"]["pf"]["estimate"] == pytest.approx(exact["reliability"]["pf"]["estimate"], rel=0.05)


def test_given_solutions_are_carried_as_a_constant():
    verify = step("verify", sizes=[1, 2, 4], solutions={"y": [3, 6, 18]})
    for carry, mean in ((True, 1), (False, 2)):
        found = run("a", {"a": normal(2, 0.2)}, verify | {"carry": carry}, step("predict", samples=1024))
        assert found["predict"]["outputs"]["y"]["mean"] == pytest.approx(mean, abs=0.01)


def test_a_history_is_extrapolated_before_it_is_reduced():
    model = formula("a*t - 9*h^2*t^2", histories={"y": [0, 1, 2, 3]})
    found = run(model, MESHED, VERIFY, step("predict"))
    exact = run(formula("a*t", histories={"y": [0, 1, 2, 3]}), MESHED, step("predict"))
    assert found["verify"]["outputs"]["y"]["order"] == pytest.approx(2)
    assert found["predict"]["peaks"]["y"] == pytest.approx(exact["predict"]["peaks"]["y"])


@pytest.mark.slow
def test_the_correction_works_within_a_budget():
    calls = []

    def solver(a, h):
        calls.append(len(a))
        return np.sin(a) + 3 * a * h**2

    model = {"type": "python", "function": solver, "outputs": ["y"], "budget": 40}
    found = run(model, MESHED, VERIFY, step("predict", samples=4096))
    assert sum(calls) == found["verify"]["model_runs"] + found["predict"]["model_runs"] <= 40
    assert found["verify"]["outputs"]["y"]["order"] == pytest.approx(2)
    assert found["predict"]["outputs"]["y"]["mean"] == pytest.approx(np.sin(2) * np.exp(-0.02), abs=0.003)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"input": None}, "one source"),
        ({"input": "a"}, "not a known constant"),
        ({"sizes": [1, 2]}, "2 with the scheme's `order`"),
        ({"sizes": [1, 1, 2]}, "distinct"),
        ({"sizes": [0, 1, 2]}, "above 0"),
        ({"input": None, "solutions": {"y": [1, 2]}}, "do not match"),
        ({"input": None, "solutions": {"z": [1, 2, 4]}}, "not an output"),
    ],
)
def test_mistakes_are_refused(settings, message):
    with pytest.raises(StudyError, match=message):
        study("a + h", MESHED, VERIFY | settings).check()


def test_no_error_is_taken_out_twice():
    with pytest.raises(StudyError, match="already taken"):
        study("a + h", MESHED, VERIFY, VERIFY | {"name": "again"}).check()
