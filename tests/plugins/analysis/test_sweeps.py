"""Sweeps of `predict` and `reliability`, against closed forms."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import ndtr

import uqcore
from small_studies import Given, codes, constant, last_step, normal, study
from uqcore import StudyError

LIMITS = np.linspace(1, 5.5, 20)
ENDS = {"estimate": "standard_error", "lower": "lower_error", "upper": "upper_error"}
GROWTH = {"type": "formula", "outputs": {"y": "rate * t"}, "histories": {"y": {"start": 0, "stop": 10, "step": 0.5}}}


def swept(failure="y > c", sweep=None, **more):
    return {"type": "reliability", "failure": failure, "sweep": sweep or {"c": LIMITS}, **more}


def assert_curve(found, truth, value="estimate", roughest=0.1):
    values, errors = np.array([(p["pf"][value], p["pf"][ENDS[value]]) for p in found.summary["sweep"]]).T
    assert (np.abs(values - truth) <= 5 * errors).all()  # Student's t, from 16 replicates, at many points
    assert (errors <= roughest * np.asarray(truth)).all()


def assert_cheap(found, outputs, inputs, *before):
    middle = last_step(outputs, inputs, *before, {"type": "reliability", "failure": "y > 3.25"})
    assert found.summary["model_runs"] <= 3 * middle.summary["model_runs"]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("formula", "inputs", "truth"),
    [
        ("sum(x) / sqrt(10)", {"x": normal(size=10)}, ndtr(-LIMITS)),
        ("max(x, 2 * w - 4)", {"x": normal(), "w": normal()}, 1 - ndtr(LIMITS) * ndtr(LIMITS / 2 + 2)),
        ("sum(x^2) / 9", {"x": normal(size=10), "c": constant(2)}, stats.chi2.sf(9 * LIMITS, 10)),
    ],
)
def test_twenty_points_down_to_rare_events_share_their_runs(formula, inputs, truth):
    found = last_step({"y": formula}, inputs, swept())
    assert [point["at"] for point in found.summary["sweep"]] == [{"c": c} for c in LIMITS]
    assert_curve(found, truth)
    assert_cheap(found, {"y": formula}, inputs)
    assert not found.warnings


@pytest.mark.slow
def test_bounds_over_a_box():
    case = {"y": "x + w"}, {"x": normal([-0.5, 0.5], [0.8, 1.2]), "w": normal(0, 0.5)}
    found = last_step(*case, swept())
    means, sds = np.meshgrid(np.linspace(-0.4975, 0.4975, 200), np.linspace(0.801, 1.199, 200))
    assert_curve(found, [ndtr((means - c) / np.hypot(sds, 0.5)).mean() for c in LIMITS])
    assert_curve(found, ndtr((-0.5 - LIMITS) / np.hypot(0.8, 0.5)), "lower")
    assert_curve(found, ndtr((0.5 - LIMITS) / 1.3), "upper")
    assert_cheap(found, *case)


@pytest.mark.slow
def test_an_extreme_that_moves_through_the_box():
    centres = np.linspace(-0.9, 0.9, 6)
    found = last_step({"y": "x"}, {"x": normal([-1, 1], 0.5)}, swept("abs(y - c) < 0.2", {"c": centres}))
    assert_curve(found, np.full(6, 2 * ndtr(0.4) - 1), "upper")
    far = 1 + np.abs(centres)
    assert_curve(found, ndtr((0.2 - far) / 0.5) - ndtr((-0.2 - far) / 0.5), "lower")


@pytest.mark.slow
def test_credible_intervals_over_a_posterior():
    rng = np.random.default_rng(0)
    theta = np.column_stack([rng.normal(0, 0.2, 2000), rng.lognormal(0, 0.12, 2000)])
    case = {"y": "x + w"}, {"x": normal([-2, 2], [0.2, 3]), "w": normal(0, 0.5)}, Given(theta)
    found = last_step(*case, swept())
    each = ndtr((theta[:, :1] - LIMITS) / np.hypot(theta[:, 1:], 0.5))
    for value, truth in zip(ENDS, [each.mean(axis=0), *np.quantile(each, [0.025, 0.975], axis=0)], strict=True):
        assert_curve(found, truth, value, roughest=0.4)
    assert_cheap(found, *case)


@pytest.mark.slow
def test_two_constants_of_which_the_model_uses_one():
    loads, limits = [2, 0, 1], [3, 4]
    found = last_step(
        {"y": "x + load"}, {"x": normal(), "load": constant(0)}, swept(sweep={"load": loads, "c": limits})
    )
    assert_curve(found, [ndtr(load - c) for load in loads for c in limits])
    shape = found.shapes["sweep"]
    assert (shape.names, shape.x.tolist()) == (["c = 3", "c = 4"], [0, 1, 2])
    assert shape.y == pytest.approx(ndtr(shape.x - np.array([[3], [4]])), rel=0.1)


@pytest.mark.slow
def test_a_constant_that_the_model_uses_only_near_failure_is_not_shared():
    formula = "where(x > 3 and w > 3, c, min(x, w) - 3)"
    found = last_step({"y": formula}, {"x": normal(), "w": normal(), "c": constant(0)}, swept("y > 0.5", {"c": [0, 1]}))
    assert [point["pf"]["estimate"] for point in found.summary["sweep"]] == pytest.approx([0, ndtr(-3) ** 2], rel=0.1)


@pytest.mark.slow
def test_impossible_and_certain_points():
    found = last_step(
        {"y": "x"}, {"x": {"type": "uniform", "low": 0, "high": 1}}, swept(sweep={"c": [-1, 0.999, 2, 3]})
    )
    certain, rare, *impossible = (point["pf"] for point in found.summary["sweep"])
    assert certain["estimate"] == 1
    assert abs(rare["estimate"] - 0.001) < 5 * rare["standard_error"] < 2e-4
    assert all(pf["estimate"] == 0 < pf["confidence_limit"] < 0.01 for pf in impossible)


@pytest.mark.slow
def test_crashes_are_counted_both_ways():
    found = last_step({"y": "x + 0 * sqrt(x + 2)"}, {"x": normal()}, swept(sweep={"c": [1, 3]}))
    assert "crashes" in codes(found)
    both = [point["pf_if_crashes_fail"]["estimate"] for point in found.summary["sweep"]]
    assert both == pytest.approx(ndtr(-2) + ndtr(np.array([-1, -3])), rel=0.08)


@pytest.mark.slow
@pytest.mark.parametrize("propagator", ["auto", "subset"])
def test_first_passage_against_time(propagator):
    times = np.array([2.2, 3, 4.1, 10])
    step = swept("max(y) > 5", {"t": times}, propagator=propagator)
    found = uqcore.Study(model=GROWTH, inputs={"rate": normal(1, 0.3)}, steps=[step]).run().steps["reliability"]
    assert_curve(found, ndtr((1 - 5 / times) / 0.3), roughest=0.25)


@pytest.mark.slow
def test_a_history_that_falls_back_has_still_failed():
    model = GROWTH | {"outputs": {"y": "rate * t * (10 - t)"}}
    steps = [swept("max(y) > 30", {"t": [3, 5, 10]})]
    found = uqcore.Study(model=model, inputs={"rate": normal(1, 0.2)}, steps=steps).run().steps["reliability"]
    assert_curve(found, ndtr((1 - 30 / np.array([21, 25, 25])) / 0.2))


@pytest.mark.slow
@pytest.mark.parametrize("name", ["c", "load"])
def test_under_a_budget(name):
    model = {"type": "formula", "outputs": {"y": "exp(0.3 * (x + w + load))"}, "budget": 60}
    inputs = {"x": normal(0, 0.6), "w": normal(0, 0.8), "load": constant(0)}
    scores = np.array([2, 3.5])
    step = swept(sweep={"c": np.exp(0.3 * scores)}) if name == "c" else swept("y > 1", {"load": -scores})
    found = uqcore.Study(model=model, inputs=inputs, steps=[step]).run().steps["reliability"]
    assert found.summary["model_runs"] <= 60
    assert_curve(found, ndtr(-scores))
    assert all("emulator_error" in point["pf"] for point in found.summary["sweep"])


def lives(*steps):
    table = pd.DataFrame({"load": [1, 1, 1, 1, 2, 2], "life": [4, 6, 7, 9, 2, 3], "runout": [0, 1, 0, 0, 0, 0]})
    data = uqcore.Data(table=table, conditions=["load"])
    return study({"life": "x / load"}, {"x": normal(6, 1)}, *steps, data=data).run()


@pytest.mark.slow
def test_a_test_condition_needs_no_table_and_its_tests_are_drawn(tmp_path):
    lives({"type": "predict", "sweep": {"load": [1, 2]}, "samples": 4096}).save(tmp_path / "result.nc")
    results = uqcore.load(tmp_path / "result.nc")
    found = results.steps["predict"]
    assert [point["outputs"]["life"]["mean"] for point in found.summary["sweep"]] == pytest.approx([6, 3], rel=0.01)
    shape = found.shapes["sweep of life"]
    assert shape.y == pytest.approx(stats.norm(6, 1).ppf([[0.05], [0.5], [0.95]]) / [1, 2], rel=0.01)
    assert shape.tests[:, :3].tolist() == [[1, 4, 0], [1, 6, 1], [1, 7, 0], [1, 9, 0], [2, 2, 0], [2, 3, 0]]
    assert "life at load" in repr(results)


@pytest.mark.slow
def test_tests_beside_a_failure_curve_allow_for_run_outs():
    results = lives(
        swept("life < hours", {"hours": [1, 10], "load": [1]}, name="time"),
        swept("life < 6.5", {"load": [1, 2]}, name="fragility"),
    )
    kaplan_meier = [[4, 0.25, 0], [7, 0.625, 0], [9, 1, 0], [6, 0.25, 1]]
    assert results.steps["time"].shapes["sweep"].tests[:, :3] == pytest.approx(np.array(kaplan_meier))
    assert results.steps["fragility"].shapes["sweep"].tests[:, :3].tolist() == [[1, 0.25, 1], [2, 1, 0]]


@pytest.mark.parametrize(
    ("step", "message"),
    [
        (swept(sweep={"c": []}), "not a list of finite numbers"),
        (swept(sweep={"c": [1, float("nan")]}), "not a list of finite numbers"),
        (swept(sweep={"c": [1, 1]}), "twice"),
        (swept(sweep={"c": [1], "a": [1], "b": [1]}), "one or two constants"),
        (swept(sweep={"c": list(range(21)), "load": list(range(20))}), "limit of 400"),
        (swept(sweep={"c": [1], "laod": [1]}), "load"),
        (swept("y > 1", {"x": [1]}), "not a single known constant"),
        (swept("y > 1", {"k": [1]}), "not a single known constant"),
        (swept("y > 1", {"y": [1]}), "'y' is not an input"),
        ({"type": "predict", "sweep": {"c": [1]}}, "'c' is not an input"),
    ],
)
def test_refusals(step, message):
    with pytest.raises(StudyError, match=message):
        study({"y": "x + load + k"}, {"x": normal(), "load": constant(0), "k": constant([0, 1])}, step).check()


@pytest.mark.parametrize(
    ("failure", "time", "message"),
    [("max(y) > 5", 11, "from 0 to 10"), ("mean(y) > 5", 5, "cannot be cut off"), ("rate > 2", 5, "uses none")],
)
def test_refusals_in_time(failure, time, message):
    with pytest.raises(StudyError, match=message):
        uqcore.Study(model=GROWTH, inputs={"rate": normal()}, steps=[swept(failure, {"t": [time]})]).check()
