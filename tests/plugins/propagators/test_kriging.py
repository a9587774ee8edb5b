import numpy as np
import pytest
from scipy.special import ndtr

import uqcore
from limit_states import EXACT, Problem, four_branch, linear
from uqcore_kriging import AkMcmc, AkMcs

pytestmark = pytest.mark.slow


def learn(method, problem, seed=0):
    """The estimate, and the sizes of the batches that the model was given."""
    batches = []

    def margin(z):
        batches.append(len(z))
        return problem.margin(z.T)

    found = method.estimate(uqcore.LimitState(problem.dim, margin), np.random.default_rng(seed))
    assert found.runs == sum(batches) <= method.max_runs
    return found, batches


@pytest.mark.parametrize("seed", [0, 1])
@pytest.mark.parametrize(("k", "exact"), [(6, 4.45733e-3), (7, 2.22280e-3)])
def test_ak_mcs_finds_four_branches_in_150_runs(k, exact, seed):
    assert four_branch(k).probability == pytest.approx(exact, rel=1e-5)
    found, _ = learn(AkMcs(), four_branch(k), seed)
    assert found.probability == pytest.approx(exact, rel=0.05)
    assert abs(found.probability - exact) < 3 * found.standard_error < 0.1 * exact
    assert found.runs <= 150
    assert not found.warnings


@pytest.mark.parametrize(
    "problem",
    [linear(4.5, 1), linear(4.5, 6), linear(4.5, 30), EXACT["RP28"], EXACT["RP111"], EXACT["decoy, 2 inputs"]],
)
def test_ak_mcmc_reaches_rare_failures_in_300_runs(problem):
    found, _ = learn(AkMcmc(), problem)
    assert found.probability == pytest.approx(problem.probability, rel=0.25)
    assert abs(found.probability - problem.probability) < 4 * found.standard_error
    assert np.mean(problem.margin(found.failures.T) <= 0) > 0.9
    assert not found.warnings


@pytest.mark.parametrize("kind", [AkMcs, AkMcmc])
def test_runs_come_in_batches_and_a_seed_repeats(kind):
    method = kind(batch=10, initial_runs=15, tolerance=0.1)
    found, batches = learn(method, linear(2, 2))
    assert batches[0] == 15
    assert set(batches[1:]) == {10}
    assert found.failures.sum(axis=1).mean() / np.sqrt(2) == pytest.approx(2.373216, abs=0.05)
    assert learn(method, linear(2, 2))[0].probability == found.probability


@pytest.mark.parametrize("kind", [AkMcs, AkMcmc])
def test_too_few_runs_show_in_the_error_and_a_warning(kind):
    problem = four_branch(6)
    found, _ = learn(kind(max_runs=22), problem)
    assert "not-converged" in [each.code for each in found.warnings]
    assert found.standard_error > 0.1 * found.probability
    assert abs(found.probability - problem.probability) < 3 * found.standard_error


@pytest.mark.parametrize("kind", [AkMcs, AkMcmc])
@pytest.mark.parametrize("margin", [lambda z: 1 + z[0] ** 2, lambda z: np.full(z.shape[1], np.nan)])
def test_no_failure_gives_zero_with_a_limit_and_a_warning(kind, margin):
    found, _ = learn(kind(max_runs=24, tolerance=0.2), Problem(2, margin))
    assert found.probability == 0
    assert 0 < found.confidence_limit <= 1
    assert "surrogate" in [each.code for each in found.warnings]


def test_crashes_are_survived_and_warned_of():
    found, _ = learn(AkMcs(max_runs=60), Problem(2, lambda z: np.where(z[0] < -2, np.nan, 2.5 - z[0])))
    assert abs(found.probability - ndtr(-2.5)) < 4 * found.standard_error
    assert "surrogate" in [each.code for each in found.warnings]


def test_a_batch_larger_than_the_budget_is_refused():
    with pytest.raises(uqcore.StudyError, match="max_runs"):
        AkMcs(batch=50, max_runs=40)
