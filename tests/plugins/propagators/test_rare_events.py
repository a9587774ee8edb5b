import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats
from scipy.special import ndtr

import uqcore
from limit_states import EXACT, PUBLISHED, Problem, four_branch, linear, lognormal, published
from uqcore_rare_events import Adaptive, Form, Importance, MonteCarlo, Subset

SAMPLERS = [Adaptive, Importance, MonteCarlo, Subset]
NEVER = Problem(3, lambda z: 1 + z[0] ** 2)


def estimate(method, problem, seed=0, ignored=0):
    limit_state = problem.limit_state(ignored)
    found = method.estimate(limit_state, np.random.default_rng(seed))
    assert found.runs == limit_state.calls
    return found


def codes(found):
    return [each.code for each in found.warnings]


def assert_agrees(found, probability):
    assert abs(found.probability - probability) < 4 * found.standard_error


@pytest.mark.slow
@pytest.mark.parametrize("name", [*PUBLISHED, *EXACT])
def test_the_default_solves(name, request):
    problem = EXACT.get(name) or published(request.getfixturevalue("shared_data"))[name]
    found = estimate(Adaptive(), problem)
    assert found.probability == pytest.approx(problem.probability, rel=0.2)
    assert_agrees(found, problem.probability)
    assert found.runs <= 2_000_000
    assert not found.warnings


def test_every_published_problem_is_tried(shared_data):
    assert set(published(shared_data)) == set(PUBLISHED)


@pytest.mark.parametrize(
    ("problem", "choice"),
    [(linear(0, 2), "Monte Carlo"), (linear(5, 2), "importance sampling"), (EXACT["thin band"], "subset simulation")],
)
def test_the_default_says_what_it_chose(problem, choice):
    assert estimate(Adaptive(tolerance=0.2), problem).notes[0].startswith(f"Used {choice}")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("method", "problem"),
    [
        (MonteCarlo(tolerance=0.1), linear(2, 2)),
        (Subset(samples=5000), linear(4.5, 3)),
        (Subset(tolerance=0.04), four_branch(7)),
        (Importance(tolerance=0.1), EXACT["RP111"]),
        (Adaptive(tolerance=0.1, max_runs=10_000), EXACT["RP110"]),
    ],
)
def test_the_stated_error_is_the_spread_over_seeds(method, problem):
    found = [estimate(method, problem, seed) for seed in range(100)]
    values = np.array([each.probability for each in found])
    stated = math.sqrt(np.mean([each.standard_error**2 for each in found]))
    assert values.std() / stated == pytest.approx(1, abs=0.25)  # the sd of 100 values is good to 7%
    assert abs(values.mean() - problem.probability) < 4 * stated / 10


@pytest.mark.parametrize("method", [Adaptive, Importance, Subset])
@pytest.mark.parametrize(("beta", "dim", "exact"), [(4.5, 1, 3.39767e-6), (5, 12, 2.86652e-7), (-1, 2, 0.841345)])
def test_a_plane(method, beta, dim, exact):
    found = estimate(method(), linear(beta, dim))
    assert_agrees(found, exact)
    assert found.standard_error <= 1.1 * method().tolerance * found.probability


@pytest.mark.parametrize("method", SAMPLERS)
def test_failures_are_distributed_as_the_inputs_are_when_they_fail(method):
    problem = Problem(3, lambda z: np.minimum(2.5 - z[0], 2 * (3 + z[0])))
    failures = estimate(method(), problem).failures
    assert (problem.margin(failures.T) <= 0).all()
    total = ndtr(-2.5) + ndtr(-3)
    assert np.mean(failures[:, 0] < 0) == pytest.approx(ndtr(-3) / total, abs=0.05)
    assert failures[failures[:, 0] > 0, 0].mean() == pytest.approx(stats.norm.pdf(2.5) / ndtr(-2.5), abs=0.05)
    assert failures[:, 1:].std(axis=0) == pytest.approx(1, abs=0.1)


@pytest.mark.parametrize("method", [*(kind(max_runs=50_000) for kind in SAMPLERS), Form()])
@pytest.mark.parametrize("margin", [NEVER.margin, lambda z: np.ones(z.shape[1]), lambda z: np.full(z.shape[1], np.nan)])
def test_no_failure_gives_zero_and_a_limit_that_the_runs_support(method, margin):
    found = estimate(method, Problem(3, margin))
    assert (found.probability, found.failures) == (0, None)
    assert 2.9 / found.runs < found.confidence_limit < 0.01


@pytest.mark.parametrize("method", [*SAMPLERS, Form])
@pytest.mark.parametrize("dim", [0, 2])
def test_certain_failure(method, dim):
    found = estimate(method(), Problem(dim, lambda z: np.full(z.shape[1], -np.inf)))
    assert found.probability == pytest.approx(1, abs=4 * found.standard_error)
    assert found.standard_error < 0.05


@pytest.mark.slow
@settings(max_examples=120)
@given(
    kind=st.sampled_from(SAMPLERS),
    max_runs=st.integers(10, 300) | st.integers(1000, 6000),
    beta=st.floats(-2, 9),
    dim=st.integers(1, 30),
    rounded=st.booleans(),
    seed=st.integers(0, 1000),
)
def test_any_budget_is_kept_and_any_seed_gives_a_real_repeatable_error(kind, max_runs, beta, dim, rounded, seed):
    method = kind(max_runs=max(max_runs, 1000) if kind is Importance else max_runs)
    plane = linear(beta, dim)
    problem = Problem(dim, lambda z: np.ceil(plane.margin(z))) if rounded else plane
    found, again = estimate(method, problem, seed), estimate(method, problem, seed)
    assert found.runs <= method.max_runs
    assert 0 <= found.probability <= 1
    assert 0 < (found.standard_error if found.probability else found.confidence_limit) < math.inf
    assert (found.probability, found.standard_error) == (again.probability, again.standard_error)


@pytest.mark.parametrize("scale", [1e-200, 1e200])
@pytest.mark.parametrize("method", [Adaptive(tolerance=0.1), Subset(tolerance=0.1), Form()])
def test_the_units_of_the_margin_do_not_matter(method, scale):
    assert_agrees(estimate(method, Problem(2, lambda z: scale * (4 - z[0]))), ndtr(-4))


def test_a_run_can_be_cancelled():
    def cancel(message, fraction):
        raise uqcore.Cancelled

    for method in [*SAMPLERS, Form]:
        with pytest.raises(uqcore.Cancelled):
            method().estimate(uqcore.LimitState(1, lambda z: 4 - z[:, 0], cancel), np.random.default_rng(0))


@pytest.mark.parametrize(
    ("kind", "settings", "key"),
    [
        (Subset, {"samples": 100, "tolerance": 0.1}, "tolerance"),
        (MonteCarlo, {"samples": 100, "max_runs": 50}, "samples"),
        (Form, {"check_runs": 20}, "check_runs"),
        (Form, {"samples": 100}, "samples"),
        (Adaptive, {"tolerance": 0}, "tolerance"),
    ],
)
def test_settings_that_cannot_take_effect_are_refused(kind, settings, key):
    with pytest.raises(uqcore.StudyError) as error:
        kind(**settings)
    assert error.value.key == key


def test_subset_with_20_samples_a_level_warns():
    for seed in range(30):
        found = estimate(Subset(samples=20), linear(3.5, 2), seed)
        assert {"low-accuracy", "not-converged"} & set(codes(found))
        assert 0 <= found.standard_error < math.inf


@pytest.mark.slow
def test_subset_with_200_inputs():
    assert_agrees(estimate(Subset(tolerance=0.08), linear(4.5, 200)), 3.39767e-6)


@pytest.mark.parametrize("name", ["stairs", "crashes on half"])
def test_subset_gets_past_ties(name):
    assert_agrees(estimate(Subset(tolerance=0.1), EXACT[name]), EXACT[name].probability)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["decoy, 2 inputs", "decoy, 200 inputs"])
def test_subset_owns_up_to_a_region_that_the_margin_does_not_slope_towards(name):
    found = estimate(Subset(samples=2000), EXACT[name])
    assert_agrees(found, EXACT[name].probability)
    assert "not-converged" in codes(found)


@pytest.mark.parametrize("seed", range(4))
def test_subset_owns_up_to_a_hidden_region_as_likely_as_the_one_it_found(seed):
    found = estimate(Subset(samples=20_000), Problem(2, lambda z: np.where(z[1] > 5, -1, 5 - z[0])), seed)
    assert_agrees(found, 2 * ndtr(-5))


def test_subset_says_when_it_is_stuck():
    assert codes(estimate(Subset(), EXACT["pass or fail, 10 inputs"])) == ["not-converged"]


def test_subset_draws_its_levels():
    curve = estimate(Subset(samples=20_000), linear(4, 2)).shapes["levels"]
    assert curve.y == pytest.approx(ndtr(curve.x - 4), rel=0.3)


def test_form_is_exact_where_the_boundary_is_a_plane():
    problem = Problem(2, lambda z: lognormal(z[0], 300, 30) - lognormal(z[1], 150, 30))
    variances = np.log1p([0.01, 0.04])
    index = (math.log(2) + (variances[1] - variances[0]) / 2) / math.sqrt(variances.sum())
    found = estimate(Form(), problem)
    assert found.probability == pytest.approx(ndtr(-index), rel=1e-3)
    assert "approximation" in found.notes[0]
    assert not found.warnings


@pytest.mark.parametrize("problem", [PUBLISHED["RP8"], PUBLISHED["RP22"], EXACT["RP75"], linear(-1, 1)])
def test_form_is_unchanged_by_ignored_inputs(problem):
    alone = estimate(Form(check_runs=0), problem).probability
    assert estimate(Form(check_runs=0), problem, ignored=30).probability == pytest.approx(alone, rel=1e-4)


@pytest.mark.parametrize("problem", [four_branch(7), EXACT["RP24"], EXACT["RP111"], EXACT["decoy, 2 inputs"]])
def test_form_owns_up_to_curves_and_other_regions(problem):
    found = estimate(Form(), problem)
    assert found.standard_error == pytest.approx(abs(found.probability - problem.probability), rel=0.5)
    assert codes(found) == ["approximation"]


def test_form_unchecked_warns():
    found = estimate(Form(check_runs=0), linear(3, 5))
    assert found.runs < 20
    assert codes(found) == ["approximation"]


def test_form_without_a_design_point_says_so():
    found = estimate(Form(), EXACT["stairs"])
    assert codes(found) == ["not-converged"]
    assert_agrees(found, EXACT["stairs"].probability)
    with pytest.raises(uqcore.RunError, match="no design point"):
        estimate(Form(check_runs=0), NEVER)
