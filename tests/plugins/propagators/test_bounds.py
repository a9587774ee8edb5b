"""The propagators auto, double-loop and interval-monte-carlo against known bounds."""

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.special import entr, ndtr

from known_bounds import (
    BASIC,
    DISTRIBUTION_FREE,
    HARD,
    POSTERIOR,
    SHIFTED,
    NormalPosterior,
    constant,
    normal,
    outcome,
    p_box,
    study,
)
from uqcore import StudyError
from uqcore_staircase import heights

BOXES = BASIC | HARD | DISTRIBUTION_FREE


def assert_bounds(pf, lower, upper, within):
    for end, truth in (("lower", lower), ("upper", upper)):
        assert pf[end] == pytest.approx(truth, rel=within, abs=0)
        assert abs(pf[end] - truth) <= 4 * pf[f"{end}_error"]


def assert_estimate(pf, truth):
    assert abs(pf["estimate"] - truth) <= 4 * pf["standard_error"] <= 0.4 * truth


@pytest.mark.slow
@pytest.mark.parametrize("name", BOXES)
def test_default_bounds_are_within_a_tenth(name):
    found = BOXES[name].run()
    assert_bounds(found.summary["pf"], BOXES[name].lower, BOXES[name].upper, 0.1)
    assert found.summary["basis"] == "box"
    assert not found.warnings


@pytest.mark.slow
@pytest.mark.parametrize("name", [*BASIC, "several summits"])
def test_double_loop_needs_no_settings(name):
    assert_bounds(BOXES[name].run(propagator="double-loop").summary["pf"], BOXES[name].lower, BOXES[name].upper, 0.25)


@pytest.mark.slow
@pytest.mark.parametrize("inner", ["monte-carlo", "form"])
def test_precise_propagator_runs_inside_the_double_loop(inner):
    found = outcome("2 - x", {"x": normal([0, 1])}, propagator=inner)
    assert_bounds(found.summary["pf"], ndtr(-2), ndtr(-1), 0.1)
    assert_estimate(found.summary["pf"], ndtr(np.linspace(-2, -1, 2001)).mean())
    assert f"double loop ran {inner}" in found.notes[0]


def test_double_loop_refuses_an_inner_propagator_that_bounds():
    with pytest.raises(StudyError, match="handles the unknowns by itself"):
        study("x", {"x": SHIFTED}, propagator={"type": "double-loop", "inner": "auto"})


def test_extremes_are_placed_and_the_estimate_averages_over_the_box():
    summary = BASIC["maximum inside"].run().summary
    assert summary["extremes"]["x.std"] == pytest.approx({"at_lower": 0.5, "at_upper": 1.471}, abs=0.2)
    sd = np.linspace(0.5, 3, 2001)
    assert_estimate(summary["pf"], (ndtr(2 / sd) - ndtr(1 / sd)).mean())


@pytest.mark.slow
@pytest.mark.parametrize("name", ["linear", "two tails", "middle"])
def test_interval_monte_carlo_frees_a_family_of_its_shape(name):
    free = DISTRIBUTION_FREE[f"{name}, p-box" + "es" * (name == "linear")]
    assert_bounds(BASIC[name].run(propagator="interval-monte-carlo").summary["pf"], free.lower, free.upper, 0.1)


@pytest.mark.parametrize("propagator", ["auto", "interval-monte-carlo"])
def test_square_of_a_p_box_that_spans_zero(propagator):
    # Neither the ends nor the middle of an interval [z - 0.5, z + 1] need lie within 0.01 of zero.
    pf = outcome("x^2 - 1e-4", {"x": p_box(SHIFTED)}, propagator=propagator).summary["pf"]
    assert_bounds(pf, 0, ndtr(0.51) - ndtr(-1.01), 0.05)


@pytest.mark.slow
def test_p_box_beside_an_unknown_constant():
    pf = outcome("3 - x - c", {"x": p_box(SHIFTED), "c": constant([0, 1])}).summary["pf"]
    assert_bounds(pf, ndtr(-3.5), ndtr(-1), 0.1)


def test_dempster_shafer_gives_belief_and_plausibility():
    x = {"type": "dempster-shafer", "intervals": [[0, 1], [2, 4], [1, 3]], "masses": [0.5, 0.2, 0.3]}
    y = {"type": "dempster-shafer", "intervals": [[0, 2.5], [3.5, 4]]}
    assert_bounds(outcome("5 - x - y", {"x": x, "y": y}).summary["pf"], 0.2 * 0.5, 0.2 + 0.3, 0.1)


@pytest.mark.slow
@pytest.mark.parametrize("cost", ["entropy", "squares"])
def test_staircase_with_impossible_moments_and_empty_bins(cost):
    box = {"mean": [0.9, 1.1], "variance": [0.03, 0.08], "m3": [-0.01, 0.01], "m4": [0.003, 0.02]}
    found = outcome("1.6 - x", {"x": {"type": "staircase", "support": [0, 2], "cost": cost, **box}})
    low, high = np.array(list(box.values())).T
    moments = low + (high - low) * np.clip(np.random.default_rng(0).uniform(-0.5, 1.5, (4000, 4)), 0, 1)
    exact = heights(moments, (0, 2), 50, cost)[:, 40:].sum(axis=1) * 0.04
    assert np.isnan(exact).any()
    assert found.summary["pf"]["upper"] == pytest.approx(np.nanmax(exact), rel=0.1)
    assert found.summary["pf"]["lower"] <= np.nanmin(exact) + 1e-12
    assert found.summary["failed_runs"] == 0


def test_impossible_values_lie_outside_the_average():
    # `low` lies below `high` on half of the square. There, the density of x is twice the binary entropy.
    pf = outcome("0.8 - x", {"x": {"type": "uniform", "low": [0, 1], "high": [0, 1]}}).summary["pf"]
    assert_estimate(pf, quad(lambda x: 2 * (entr(x) + entr(1 - x)), 0.8, 1)[0])
    assert (pf["lower"], pf["upper"]) == (0, 1)


@pytest.mark.slow
def test_unbounded_prior_is_cut_and_says_where():
    found = outcome("3 - x", {"x": normal(normal(0, 0.2))})
    assert "x.mean from -0.6581 to 0.6581" in " ".join(found.notes)
    assert_bounds(found.summary["pf"], ndtr(-3.6581), ndtr(-2.3419), 0.1)
    assert_estimate(found.summary["pf"], ndtr(-3 / np.hypot(1, 0.2)))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "propagator"), [*((name, "auto") for name in POSTERIOR), ("posterior, common", "subset")]
)
def test_posterior_mean_and_credible_interval(name, propagator):
    case = POSTERIOR[name]
    summary = case.run(propagator=propagator).summary
    assert (summary["basis"], summary["level"]) == ("posterior", case.level)
    assert_estimate(summary["pf"], case.mean)
    assert_bounds(summary["pf"], case.lower, case.upper, 0.2)


@pytest.mark.slow
def test_wide_posterior_with_few_draws_is_flagged():
    found = outcome("3 - x", {"x": normal([-5, 5])}, NormalPosterior(sd=0.8, draws=100))
    assert "low-accuracy" in [warning.code for warning in found.warnings]


@pytest.mark.parametrize("propagator", ["auto", "double-loop", "interval-monte-carlo"])
def test_box_in_which_nothing_scatters(propagator):
    inputs = {"a": constant([0, 3]), "b": constant([0, 1])}
    pf = outcome("(a - 1)^2 + (b - 0.3)^2 - 0.01", inputs, propagator=propagator).summary["pf"]
    assert (pf["lower"], pf["upper"]) == (0, 1)
    assert_estimate(pf, np.pi * 0.01 / 3)


def test_posterior_in_which_nothing_scatters():
    pf = outcome("0.3 - c", {"c": constant([-5, 5])}, NormalPosterior(sd=0.2)).summary["pf"]
    assert (pf["lower"], pf["upper"]) == (0, 1)
    assert_estimate(pf, ndtr(-1.5))


@pytest.mark.slow
def test_output_that_only_says_pass_or_fail():
    pf = outcome("where(x + c > 3, -1, 1)", {"x": normal(), "c": constant([0, 1])}).summary["pf"]
    assert_bounds(pf, ndtr(-3), ndtr(-2), 0.1)


@pytest.mark.slow
def test_failure_only_in_a_corner_of_the_box():
    unit = {"type": "uniform", "low": 0, "high": 1}
    found = outcome("2.97 - x - y - c", {"x": unit, "y": unit, "c": constant([0, 1])})
    assert_bounds(found.summary["pf"], 0, 0.03**2 / 2, 0.1)
    assert "No failure was found at the lower bound" in " ".join(found.notes)
