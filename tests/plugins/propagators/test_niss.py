"""NISS and extended Monte Carlo, against closed forms and quadrature."""

import itertools

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.special import ndtr, ndtri

import uqcore
import uqcore_staircase
from known_bounds import BASIC, HARD, POSTERIOR, NormalPosterior, constant, normal, outcome, p_box, study
from niss_cases import CONTROLLER_BOUNDS, HALF_WIDTHS, SUM, component, controller, indices, with_set

EXTENDED = "extended-monte-carlo"
BOTH = pytest.mark.parametrize("propagator", ["niss", EXTENDED])
FORMS = ["global", "hybrid", "local"]


def codes(found):
    return [warning.code for warning in found.warnings]


def assert_bounds(found, lower, upper, within=0.25):
    pf = found.summary["pf"]
    for end, truth in (("lower", lower), ("upper", upper)):
        assert pf[end] == pytest.approx(truth, rel=within)
        assert pf[end] == pytest.approx(truth, abs=4 * pf[f"{end}_error"])


def assert_estimate(found, truth):
    pf = found.summary["pf"]
    assert pf["estimate"] == pytest.approx(truth, abs=4 * pf["standard_error"])
    assert pf["standard_error"] < 0.1 * truth


def test_the_exact_components_are_the_reference_ones():
    assert [with_set(form, 0) for form in FORMS] == pytest.approx([0.027222, 0.024638, 0.016947], abs=1e-6)
    mixed = [component(form, {"x1.mean": 0.5, "y.value": 1}) for form in FORMS]
    assert mixed == pytest.approx([0.037241, 0.039526, 0.044170], abs=1e-6)
    hybrid = [0.18605, 0.04362, 0.63961, 0.00630, 0.10034, 0.02408]
    assert list(indices("hybrid").values()) == pytest.approx(hybrid, abs=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize("form", FORMS)
def test_components_indices_and_bounds_in_each_form(form):
    found = SUM.run(propagator={"type": "niss", "form": form, "failures": 10_000})
    assert_bounds(found, SUM.lower, SUM.upper)
    assert_estimate(found, with_set("global", 0))
    p0, error = found.shapes["constant term"].values[0]
    assert p0 == pytest.approx(with_set(form, 0), abs=4 * error)
    for name, half in HALF_WIDTHS.items():  # right up to the ends, where a plain density estimate loses half
        curve = found.shapes[f"effect of {name}"]
        exact, band = component(form, {name: curve.x}), curve.upper - curve.y
        assert curve.x[[0, -1]] == pytest.approx([-half, half])
        assert (abs(curve.y - exact) <= 2 * band + 1e-9).all()
        assert band.max() < 0.1 * np.ptp(exact)
    mixed = found.shapes["effect of x1.mean with y.value"].values  # a product of the two effects would give 0.0575
    exact = [component(form, {"x1.mean": mean, "y.value": 1}) for mean in (-0.5, 0.5)]
    assert mixed[[0, -1], -1] == pytest.approx(exact, rel=0.1)
    exact = pd.Series(indices(form))
    table = found.shapes["indices"].table().loc[exact.index]
    assert ((table["index"] - exact).abs() < 4 * table["index error"]).all()
    assert table["index error"].max() < 0.02


@pytest.mark.slow
def test_the_bands_hold_the_truth_about_as_often_as_they_say():
    held = []
    for seed in range(12):
        shapes = SUM.run(seed, propagator="niss").shapes
        for name in HALF_WIDTHS:
            curve = shapes[f"effect of {name}"]
            exact = component("global", {name: curve.x})
            held.append((curve.lower <= exact) & (exact <= curve.upper))
    assert 0.85 < np.mean(held) < 1


DEFAULT_CASES = {**BASIC, "sum": SUM}
DEFAULT_CASES |= {name: HARD[name] for name in ("rare, minimum between two regions", "unknown correlation")}
DEFAULT_CASES |= {name: HARD[name] for name in ("from a half to 1e-8", "ridge across the axes")}


@pytest.mark.slow
@pytest.mark.parametrize("name", DEFAULT_CASES)
def test_niss_finds_the_bounds_with_no_settings(name):
    case = DEFAULT_CASES[name]
    found = case.run(propagator="niss")
    assert_bounds(found, case.lower, case.upper)
    assert codes(found) == []
    assert "Chose global NISS" in found.notes[0]


@pytest.mark.slow
@pytest.mark.parametrize(("name", "form"), list(itertools.product(BASIC, ["global", "local"])))
def test_extended_monte_carlo_finds_the_bounds_and_reports_its_weights(name, form):
    found = BASIC[name].run(propagator={"type": EXTENDED, "form": form})
    assert_bounds(found, BASIC[name].lower, BASIC[name].upper, within=0.1)
    weights = found.shapes["weights"].table()
    assert weights["mean weight"].to_numpy() == pytest.approx(1, abs=0.1)
    assert (weights["effective failures"] > 50).all()
    assert codes(found) == []


def test_extended_monte_carlo_warns_when_few_failures_carry_the_weight():
    assert "uneven-weights" in codes(BASIC["linear"].run(propagator={"type": EXTENDED, "max_runs": 20_000}))


@pytest.mark.slow
def test_the_controller_takes_a_hundredth_of_the_runs_of_a_double_loop():
    summary, rows = controller(seed=1)
    for name, bounds in CONTROLLER_BOUNDS.items():
        assert (rows[name]["lower"], rows[name]["upper"]) == pytest.approx(bounds, abs=0.02)
    assert summary["model_runs"] < 1.1 * 500 * 10_000 / 100
    assert summary["warnings"] == []


@pytest.mark.parametrize("propagator", [{"type": "niss", "form": "local"}, {"type": EXTENDED, "form": "local"}])
def test_failures_in_bins_that_the_central_staircase_leaves_empty_are_counted(propagator):
    def above(means):
        moments = np.column_stack([means, np.tile([0.02, 0, 0.0009], (len(means), 1))])
        return uqcore_staircase.heights(moments, (0, 2), 50, "squares")[:, 35:45].sum(axis=1) * 0.04

    assert above([1.0]) == 0
    x = {
        "type": "staircase",
        "support": [0, 2],
        "cost": "squares",
        "mean": [0.7, 1.3],
        "variance": 0.02,
        "m3": 0,
        "m4": 0.0009,
    }
    found = outcome("abs(x - 1.6) - 0.2", {"x": x}, propagator=propagator)
    exact = above(np.linspace(0.7, 1.3, 601))
    assert found.summary["pf"]["upper"] == pytest.approx(exact.max(), abs=4 * found.summary["pf"]["upper_error"])
    assert_estimate(found, exact.mean())
    if "effect of x.mean" in found.shapes:
        curve = found.shapes["effect of x.mean"]
        assert (abs(curve.y - above(curve.x)) <= 2 * (curve.upper - curve.y) + 1e-6).all()


@pytest.mark.slow
def test_a_staircase_with_impossible_moments_beside_a_constant():
    box = {"mean": [0.9, 1.1], "variance": [0.08, 0.14], "m3": [-0.02, 0.02], "m4": [0.015, 0.04]}
    inputs = {"x": {"type": "staircase", "support": [0, 2], **box}, "c": constant([1.2, 1.4])}
    found = outcome("c - x", inputs, propagator="niss")
    grid = np.array(list(itertools.product(*(np.linspace(*ends, 9) for ends in box.values()))))
    heights = uqcore_staircase.heights(grid, (0, 2), 50, "entropy")
    assert np.isnan(heights).any()
    assert "Chose hybrid NISS" in found.notes[0]
    assert found.summary["pf"]["lower"] == pytest.approx(np.nanmin(heights[:, 35:].sum(axis=1) * 0.04), abs=1e-3)
    assert found.summary["pf"]["upper"] > np.nanmax(heights[:, 30:].sum(axis=1) * 0.04) / 1.25
    assert "poor-expansion" in codes(found)  # the greatest lies on the border of the impossible
    for end in ("lower", "upper"):
        *moments, c = (row[f"at_{end}"] for row in found.summary["extremes"].values())
        levels = np.cumsum(np.append(0, uqcore_staircase.heights([moments], (0, 2), 50, "entropy"))) * 0.04
        exact = round(1 - np.interp(c, np.linspace(0, 2, 51), levels), 14)
        assert found.summary["pf"][end] == pytest.approx(exact, abs=4 * found.summary["pf"][f"{end}_error"])


@BOTH
def test_a_support_that_moves_with_the_unknowns(propagator):
    found = outcome("1.8 - x", {"x": {"type": "uniform", "low": [0, 1], "high": [2, 3]}}, propagator=propagator)
    assert_bounds(found, 0.1, 0.6, within=0.1)


@BOTH
def test_impossible_values_never_reach_the_model(propagator):
    def model(x):
        assert ((x > 0) & (x < 1)).all()
        return 0.7 - x

    found = (
        uqcore.Study(
            model={"type": "python", "function": model, "outputs": ["g"]},
            inputs={"x": {"type": "uniform", "low": [0, 0.6], "high": [0.4, 1]}},
            steps=[{"type": "reliability", "failure": "g < 0", "propagator": propagator}],
        )
        .run()
        .steps["reliability"]
    )
    assert found.summary["failed_runs"] == 0
    assert found.summary["pf"]["lower"] == 0
    assert found.summary["pf"]["upper"] == pytest.approx(0.75, abs=4 * found.summary["pf"]["upper_error"])


@pytest.mark.slow
@BOTH
def test_a_vector_input_beside_a_copula(propagator):
    inputs = {"v": normal([-0.1, 0.1], size=5), "x": normal([0, 0.5]), "y": normal()}
    dependence = [{"type": "gaussian", "inputs": ["x", "y"], "correlation": [-0.5, 0.5]}]
    found = outcome("4 - sum(v) - x - y", inputs, dependence=dependence, propagator=propagator)
    assert_bounds(found, ndtr(-4.5 / 6**0.5), ndtr(-3 / 8**0.5))


@pytest.mark.slow
@pytest.mark.parametrize(("propagator", "name"), [("niss", "common"), ("niss", "rare"), (EXTENDED, "common")])
def test_on_a_posterior(propagator, name):
    case = POSTERIOR[f"posterior, {name}"]
    found = case.run(propagator=propagator)
    assert found.summary["basis"] == "posterior"
    assert_bounds(found, case.lower, case.upper)
    assert_estimate(found, case.mean)


class Ridge(NormalPosterior):
    """Only the sum of the two unknowns is well known."""

    def run(self, context):
        along, across = context.rng.standard_normal((2, self.draws))
        theta = np.column_stack([0.1 * across + 0.7 * along, 0.1 * across - 0.7 * along])
        weights = np.full(self.draws, 1 / self.draws)
        return uqcore.StepResult(
            {}, knowledge=uqcore.Posterior(context.space, theta, weights, context.knowledge, False)
        )


@pytest.mark.slow
@pytest.mark.parametrize("other", [constant([-5, 5]), normal([-5, 5], 0.1)])
def test_a_posterior_keeps_its_correlation(other):
    sd = np.hypot(1, other.get("std", 0))
    found = outcome("1.5 - x - c", {"x": normal([-5, 5]), "c": other}, Ridge(), propagator="niss")
    assert_bounds(found, *ndtr((-1.5 + 0.2 * ndtri([0.025, 0.975])) / sd))
    assert_estimate(found, ndtr(-1.5 / np.hypot(sd, 0.2)))


@pytest.mark.slow
@pytest.mark.parametrize("constants", [{}, {"c": constant([-5, 5])}])
def test_a_posterior_over_a_copula_and_its_inputs(constants):
    inputs = {"x": normal([-5, 5]), "y": normal([-5, 5]), **constants}
    dependence = [{"type": "gaussian", "inputs": ["x", "y"], "correlation": [-0.9, 0.9]}]
    g = " - ".join(["2.5", *inputs])
    found = outcome(g, inputs, NormalPosterior(sd=0.15), dependence=dependence, propagator="niss")
    *shifts, correlation = 0.15 * np.random.default_rng(0).standard_normal((len(inputs) + 1, 200_000))
    exact = ndtr((sum(shifts) - 2.5) / np.sqrt(2 + 2 * correlation))
    assert_bounds(found, *np.quantile(exact, [0.025, 0.975]))
    assert_estimate(found, exact.mean())
    assert codes(found) == []


def test_a_prior_without_ends_is_averaged_whole_and_bounded_far_out():
    found = outcome("2 - x - c", {"x": normal(), "c": constant(normal(0, 0.3))}, propagator="niss")
    assert_estimate(found, ndtr(-2 / np.hypot(1, 0.3)))
    ends = np.array(list(found.summary["extremes"]["c.value"].values()))
    assert ends / 0.3 == pytest.approx([-3.2, 3.2], abs=0.2)
    assert_bounds(found, *ndtr(-2 + ends))


@BOTH
@pytest.mark.parametrize("noise", [None, [0.1, 0.2]])
def test_with_no_unknown_that_reaches_the_model_it_is_a_plain_estimate(propagator, noise):
    plain = study("2 - x", {"x": normal()}, propagator=propagator)
    plain.data = {"table": pd.DataFrame({"g": [1.0, 2.0, 2.5]}), "noise": noise}
    found = plain.run().steps["reliability"]
    assert_estimate(found, ndtr(-2))
    assert found.summary["pf"]["lower"] == found.summary["pf"]["upper"] == found.summary["pf"]["estimate"]


@pytest.mark.parametrize("propagator", ["niss", {"type": EXTENDED, "max_runs": 50_000}])
def test_never_and_always(propagator):
    inputs = {"x": {"type": "uniform", "low": 0, "high": [1, 2]}}
    never = outcome("3 - x", inputs, propagator=propagator)
    assert never.summary["pf"]["upper"] == 0
    assert 0 < never.summary["pf"]["confidence_limit"] < 1e-3
    assert "no-failures" in codes(never)
    always = outcome("x - 3", inputs, propagator=propagator).summary["pf"]
    assert always["lower"] == pytest.approx(1, abs=4 * always["lower_error"])
    assert always["estimate"] <= 1


def test_an_effect_that_no_pair_explains_is_warned_about():
    inputs = {"x": normal(), **{name: constant([-1, 1]) for name in "abc"}}
    assert "poor-expansion" in codes(outcome("1 + 1.5 * a * b * c - x", inputs, propagator="niss"))


@pytest.mark.parametrize("seed", range(4))
def test_an_effect_too_weak_to_count_still_gets_its_right_end(seed):
    inputs = {"x": normal(size=20), "strong": constant([0, 2]), "weak": constant([0, 0.05])}
    ends = outcome("3 - sum(x) - strong - weak", inputs, propagator="niss", seed=seed).summary["extremes"]
    assert ends["weak.value"] == {"at_lower": 0, "at_upper": 0.05}


def test_an_inert_unknown_gets_no_share():
    inputs = {"x": normal([0, 1]), "idle": normal([0, 1]), "c": constant([0, 1])}
    table = outcome("2 - x", inputs, propagator="niss").shapes["indices"].table()["index"]
    assert table["x.mean"] > 0.95


@pytest.mark.parametrize("seed", range(4))
def test_bounds_stay_in_order_when_no_unknown_matters(seed):
    found = outcome("1 - x - y", {"x": normal(), "y": normal(), "c": constant([0, 1])}, propagator="niss", seed=seed)
    assert found.summary["pf"]["lower"] <= found.summary["pf"]["estimate"] <= found.summary["pf"]["upper"]
    assert_bounds(found, ndtr(-(0.5**0.5)), ndtr(-(0.5**0.5)))
    assert codes(found) == []


def test_max_runs_limits_the_sample_and_few_failures_are_warned_about():
    found = BASIC["linear"].run(propagator={"type": "niss", "max_runs": 30_000})
    assert "The expansion took 30,000 runs" in found.notes[1]
    assert "low-accuracy" in codes(found)


def test_crashed_runs_are_counted_both_ways():
    found = outcome("2 - x + 0 * sqrt(x + 2)", {"x": normal([0, 0.5])}, propagator="niss")
    assert_bounds(found, ndtr(-2), ndtr(-1.5))
    assert found.summary["pf_if_crashes_fail"]["lower"] == pytest.approx(2 * ndtr(-2), rel=0.25)


@pytest.mark.slow
def test_requirements_share_the_first_runs_and_a_seed_fixes_the_summary():
    def run(failure):
        return outcome("x", {"x": normal([0, 0.5])}, propagator="niss", failure=failure).summary

    both = run(["g > 1", "g < -1"])
    assert both == run(["g > 1", "g < -1"])
    assert both["model_runs"] < 2 * run("g > 1")["model_runs"]
    assert both["requirements"]["g < -1"]["upper"] == pytest.approx(ndtr(-1), rel=0.1)


def test_inner_makes_the_fresh_estimates():
    found = BASIC["two tails"].run(propagator={"type": "niss", "inner": {"type": "monte-carlo", "samples": 100_000}})
    assert_bounds(found, BASIC["two tails"].lower, BASIC["two tails"].upper, within=0.05)
    assert "fresh estimates 200,000" in found.notes[1]


@pytest.mark.parametrize(
    ("inputs", "propagator", "message"),
    [
        ({"x": normal(), "c": constant([0, 1])}, EXTENDED, r"unknown constant has none: c\.value.*niss"),
        ({"x": constant([0, 1])}, "niss", "needs an input that scatters"),
        ({"x": p_box(normal([0, 1]))}, "niss", "one distribution for each input"),
        ({"x": normal([0, 1])}, {"type": "niss", "inner": "niss"}, "inner: niss handles unknowns itself"),
        ({"x": normal([0, 1])}, {"type": EXTENDED, "form": "hybrid"}, "'hybrid' is not allowed"),
    ],
)
def test_refusals_come_before_any_run(inputs, propagator, message):
    with pytest.raises(uqcore.StudyError, match=message):
        study("2 - x", inputs, propagator=propagator).check()


@pytest.mark.slow
@settings(max_examples=8)
@given(st.floats(-1.5, 1.5), st.floats(0.05, 0.5), st.floats(-6, 6), st.sampled_from(FORMS))
def test_the_bounds_do_not_depend_on_units(beta, half, exponent, form):
    unit = 10.0**exponent
    inputs = {"x": normal([(50 - half) * unit, (50 + half) * unit], unit), "c": constant([-half * unit, half * unit])}
    found = outcome(f"{(50 + beta) * unit} - x + c", inputs, propagator={"type": "niss", "form": form})
    assert_bounds(found, ndtr(-beta - 2 * half), ndtr(-beta + 2 * half))
