"""Conditions, their margins, and the failure problem that propagators take."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import uqcore
from known_bounds import constant, normal
from studies import direct_study
from uqcore import Condition, Formula, StudyError

SIZES = {"a": 1, "b": 1, "v": 3}

terms = st.sampled_from(["a", "b", "a + b", "1", "0", "abs(a)", "max(v)"])
inequalities = st.builds("{} {} {}".format, terms, st.sampled_from(["<", "<=", ">", ">="]), terms)
conditions = st.recursive(
    inequalities | st.builds("-1 < {} <= 1".format, terms),
    lambda inner: (
        st.builds("not ({})".format, inner)
        | st.builds("({}) {} ({})".format, inner, st.sampled_from(["and", "or"]), inner)
    ),
    max_leaves=5,
)


@pytest.mark.slow
@given(conditions)
def test_margin_is_at_most_zero_exactly_where_the_formula_holds(text):
    rng = np.random.default_rng(0)
    values = {"a": rng.integers(-2, 3, 200) * 1.0, "b": rng.integers(-2, 3, 200) * 1.0, "v": rng.normal(size=(200, 3))}
    condition, holds = Condition(text, SIZES), Formula(text, SIZES)(values) == 1
    assert ((condition.margin(values) <= 0) == holds).all()
    scales = 10.0 ** rng.uniform(-20, 20, condition.comparisons)
    assert ((condition.margin(values, scales) <= 0) == holds).all()


def test_margin_is_the_distance_and_nan_for_a_crash():
    margin = Condition("a > 250", SIZES).margin({"a": np.array([200.0, 260.0, np.nan])})
    np.testing.assert_array_equal(margin, [50, -10, np.nan])


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("a + b", "not a condition"),
        ("a == 1", "not a condition"),
        ("a > 1 and b", "not a condition"),
        ("c > 1", "unknown name 'c'"),
        ("v > 1", "vector"),
        ("a >", "not a formula"),
        ("a.real > 1", "not allowed"),
    ],
)
def test_what_is_no_condition_is_refused(text, said):
    with pytest.raises(StudyError, match=said):
        Condition(text, SIZES)


def problem_of(failure):
    class Capture(uqcore.Step):
        def run(self, context):
            problems.append(uqcore.FailureProblem.of(context, failure))
            return uqcore.StepResult({})

    problems = []
    model = {"type": "formula", "outputs": {"big": "1e6 * x + c", "root": "sqrt(y)"}}
    uqcore.Study(model=model, inputs={"x": normal(), "y": normal(), "c": constant([0, 1])}, steps=[Capture()]).run()
    return problems[0]


def test_limit_state_takes_the_worst_condition_and_counts_its_calls():
    limit_state = problem_of(["big >= 2e6", "y >= 3"]).at(np.array([0.5]))
    np.testing.assert_allclose(limit_state(np.array([[0.0, 1.0], [3.0, 1.0]])), [2, -1e6 - 0.5])
    assert (limit_state.dim, limit_state.calls) == (2, 2)


def test_crashes_count_as_safe_or_as_failures():
    problem, z = problem_of("root >= 1"), np.array([[0.0, -1.0], [0.0, 4.0]])
    np.testing.assert_array_equal(problem.at(np.zeros(1))(z), [np.inf, -1])
    np.testing.assert_array_equal(replace(problem, crashes_fail=True).at(np.zeros(1))(z), [-np.inf, -1])


def test_scales_come_from_the_first_runs_and_then_stay():
    problem = problem_of({"first": "big >= 3e6", "second": "y >= 3"}).scaled()
    population, origin = problem.knowledge.space.at(np.zeros((1, 1))), np.zeros((1, 2))
    problem.margins_at(population, np.random.default_rng(0).standard_normal((4000, 2)))
    assert problem.model.runs == 4000
    margins = problem.margins_at(population, origin)[0, 0]
    np.testing.assert_allclose(margins, 3 / 1.349, rtol=0.1)  # three sd, in interquartile ranges
    problem.margins_at(population, 50 * np.random.default_rng(1).standard_normal((100, 2)))
    np.testing.assert_array_equal(problem.margins_at(population, origin)[0, 0], margins)
    np.testing.assert_array_equal(problem.unscaled().margins_at(population, origin)[0, 0], [3e6, 3])


def test_one_inequality_keeps_its_units():
    problem = problem_of("big > 1")
    assert problem.scaled() is problem


def test_mean_on_failure_scales_the_conditional_mean():
    mean, error = uqcore.mean_on_failure(np.full(100, 2.0), 0.1, 0.01)
    assert (mean, error) == pytest.approx((0.2, 0.02))


def test_a_failure_that_names_nothing_is_refused_before_any_run():
    study = direct_study()
    study.steps.append({"type": "reliability", "failure": "1 > 0"})
    with pytest.raises(StudyError, match="names no input or output"):
        study.check()
