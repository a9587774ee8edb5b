import numpy as np
import pytest

from sbibm_problems import PROBLEMS, classifier_accuracy
from uqcore_tmcmc import Tmcmc


@pytest.mark.slow
@pytest.mark.parametrize("problem", PROBLEMS.values(), ids=PROBLEMS)
def test_tmcmc_keeps_every_mode_and_passes_for_the_reference(problem, shared_data):
    rng = np.random.default_rng(0)
    draws = Tmcmc().sample(problem.target(shared_data), rng)
    theta, reference = problem.theta(draws), problem.reference(shared_data)
    expected = problem.shares(reference, shared_data)
    errors = np.sqrt(expected * (1 - expected) * (1 / draws.effective_size + 1 / len(reference)))
    assert (np.abs(problem.shares(theta, shared_data) - expected) <= 4 * errors).all()
    assert classifier_accuracy(theta, reference, rng) <= 0.6
    assert not draws.warnings


@pytest.mark.slow
def test_the_classifier_notices_a_posterior_that_is_too_narrow(shared_data):
    reference = PROBLEMS["gaussian_linear"].reference(shared_data)
    narrow = reference.mean(axis=0) + 0.75 * (reference[:1000] - reference.mean(axis=0))
    assert classifier_accuracy(narrow, reference[1000:], np.random.default_rng(0)) > 0.6
