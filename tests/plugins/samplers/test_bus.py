from dataclasses import replace

import numpy as np
import pytest
from scipy.special import ndtr, ndtri

import uqcore
from bus_cases import KNOWN, Known, beam_study, building_study, mixer_study, moments, published, target_of
from sbibm_problems import PROBLEMS
from studies import calibrated, codes, direct_study


def sample(sampler, target, seed=0):
    return uqcore.Sampler.from_spec(sampler).sample(target, np.random.default_rng(seed))


def over(propagator):
    return {"type": "bus", "propagator": propagator}


def assert_exact(case, sampler):
    draws, mean, sd, _ = case.run(sampler)
    assert not draws.warnings
    assert draws.log_evidence_error < 0.1
    assert abs(draws.log_evidence - case.log_evidence) <= 4 * draws.log_evidence_error
    assert abs(mean - case.mean) < 4 * case.sd / np.sqrt(draws.effective_size)
    assert sd == pytest.approx(case.sd, rel=0.12)
    return draws


@pytest.mark.parametrize("name", KNOWN)
def test_known_posteriors(name):
    assert_exact(KNOWN[name], "bus")


@pytest.mark.parametrize("propagator", ["monte-carlo", "importance", "adaptive", "ak-mcs", "ak-mcmc"])
def test_any_propagator_that_returns_failures_serves(propagator):
    assert_exact(KNOWN["one datum"], over(propagator))


class Counting(uqcore.Propagator):
    """A third party's, which knows nothing of BUS."""

    gives_failures = True

    def estimate(self, limit_state, rng):
        z = rng.standard_normal((400_000, limit_state.dim))
        failures = z[limit_state(z) <= 0]
        self.share = share = len(failures) / len(z)
        return uqcore.Estimate(share, np.sqrt(share * (1 - share) / len(z)), len(z), failures=failures)


def test_the_ceiling_found_gives_the_least_rare_event():
    counting = Counting()
    assert_exact(KNOWN["one datum"], over(counting))
    assert counting.share == pytest.approx(4.62859e-3, abs=4 * np.sqrt(4.6e-3 / 400_000))


@pytest.mark.parametrize("height", [0.9, 4.0])
def test_a_peak_that_the_search_missed_is_mended(height):
    """The ledge hides until the propagator runs. Weights mend the lower one, and a fresh start the higher."""
    shown = []

    class Revealing(Counting):
        def estimate(self, limit_state, rng):
            shown.append(limit_state.ceiling)
            return super().estimate(limit_state, rng)

    evidence = 0.8 + 0.2 * np.exp(height)
    mean, square = ((0.8**k + (1 - 0.8**k) * np.exp(height)) / (k * evidence) for k in (2, 3))
    case = Known(1, lambda v: height * (v[:, 0] > 0.8) * bool(shown), np.log(evidence), mean, np.sqrt(square - mean**2))
    draws = assert_exact(case, over(Revealing()))
    assert shown == ([0] if height < 1 else [0, height])
    assert (draws.log_weights is not None) == (height < 1)


@pytest.mark.slow
def test_stated_errors_match_the_scatter_between_seeds():
    case = KNOWN["one datum"]
    runs = [case.run(over({"type": "subset", "samples": 4000}), seed) for seed in range(20)]
    evidences = [(draws.log_evidence - case.log_evidence) / draws.log_evidence_error for draws, *_ in runs]
    means = [(mean - case.mean) / case.sd * np.sqrt(draws.effective_size) for draws, mean, *_ in runs]
    assert 0.6 < np.sqrt(np.mean(np.square(evidences))) < 1.4
    assert 0.4 < np.sqrt(np.mean(np.square(means))) < 1.4


def test_few_correlated_failures_are_not_passed_off_as_many():
    draws, *_ = KNOWN["peak in a corner"].run(over({"type": "subset", "samples": 100}))
    assert draws.effective_size < len(draws.points) / 2
    assert [each.code for each in draws.warnings] == ["not-converged"]


@pytest.mark.slow
@pytest.mark.parametrize("name", PROBLEMS)
def test_every_mode_is_kept_with_its_weight(name, shared_data):
    problem = PROBLEMS[name]
    draws = sample("bus", problem.target(shared_data))
    theta, reference = problem.theta(draws), problem.reference(shared_data)
    assert not draws.warnings
    assert draws.effective_size > 300
    error = 0.5 * np.sqrt(1 / draws.effective_size + 1 / len(reference))
    assert problem.shares(theta, shared_data) == pytest.approx(problem.shares(reference, shared_data), abs=3.5 * error)
    assert theta.std(axis=0) == pytest.approx(reference.std(axis=0), rel=0.15)


@pytest.mark.parametrize("propagator", ["auto", "niss", "double-loop"])
def test_a_propagator_without_failures_is_refused(propagator):
    with pytest.raises(uqcore.StudyError, match=r"sampler\.propagator: BUS needs samples.*subset"):
        direct_study(sampler=over(propagator))


@pytest.mark.parametrize("sampler", ["bus", "bus-ak-mcmc"])
@pytest.mark.parametrize(("value", "words"), [(-np.inf, "zero at"), (np.inf, "infinite")])
def test_a_hopeless_likelihood_is_explained(sampler, value, words):
    with pytest.raises(uqcore.RunError, match=words):
        sample(sampler, uqcore.Target(2, lambda v: np.full(len(v), value)))


def test_a_likelihood_that_is_zero_on_most_of_the_prior():
    small = Known(2, lambda v: np.where(abs(v - 0.3).max(axis=1) < 0.025, 0, -np.inf), np.log(0.0025), 0.3, 0.01443)
    assert_exact(small, "bus")


def test_a_posterior_out_of_the_propagators_reach_is_explained():
    with pytest.raises(uqcore.RunError, match=r"did not reach the posterior.*tmcmc"):
        KNOWN["peak in a corner"].run(over({"type": "monte-carlo", "samples": 100}))


@pytest.mark.slow
@pytest.mark.parametrize("name", ["one datum", "kernel in a cube", "peak in a corner", "two unequal peaks", "flat"])
def test_the_surrogate_gives_known_posteriors(name):
    assert_exact(KNOWN[name], "bus-ak-mcmc")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("study", "settings"), [(beam_study, {}), (mixer_study, {}), (building_study, published(0.02))]
)
def test_the_surrogate_agrees_with_tmcmc_within_750_calls(study, settings):
    target = target_of(study(), **settings)
    draws = sample("bus-ak-mcmc", target)
    assert target.calls <= 750
    assert not draws.warnings
    reference = sample({"type": "tmcmc", "particles": 300}, target)
    (mean, sd), (true_mean, true_sd) = moments(draws), moments(reference)
    assert (abs(mean - true_mean) < 0.5 * true_sd).all()
    assert sd == pytest.approx(true_sd, rel=0.3)
    assert abs(draws.log_evidence - reference.log_evidence) < 4 * np.hypot(
        draws.log_evidence_error, reference.log_evidence_error
    )


@pytest.mark.slow
def test_the_surrogate_warns_of_more_modes_than_it_can_learn(shared_data):
    target = PROBLEMS["slcp"].target(shared_data)
    assert [each.code for each in sample("bus-ak-mcmc", target).warnings] == ["not-converged"]
    assert target.calls <= 750


@pytest.mark.slow
@pytest.mark.parametrize("seed", [1, 2, 6, 10])  # one surrogate spans both moons, or each loses an end of its own
def test_the_surrogate_gets_thin_curved_modes_right_or_warns(shared_data, seed):
    problem = PROBLEMS["two_moons"]
    draws = sample("bus-ak-mcmc", problem.target(shared_data), seed=seed)
    if not draws.warnings:
        assert problem.shares(problem.theta(draws), shared_data) == pytest.approx(0.5, abs=2 / draws.worth**0.5)
        # Each moon is a density, under a prior of 1/4.
        assert draws.log_evidence == pytest.approx(np.log(0.5), abs=4 * draws.log_evidence_error)


@pytest.mark.slow
def test_the_surrogate_warns_of_a_likelihood_too_rough_to_follow():
    def rough(v):
        return -((v - 0.5) ** 2).sum(axis=1) / 0.005 + 4 * np.sin(1e5 * v.sum(axis=1))

    draws = sample({"type": "bus-ak-mcmc", "max_calls": 300}, uqcore.Target(2, rough))
    assert [each.code for each in draws.warnings] == ["not-converged"]
    assert draws.effective_size < 20


@pytest.mark.parametrize("dim", [1, 6, 30])
def test_the_surrogate_keeps_to_its_calls_and_warns_if_they_are_too_few(dim):
    target = uqcore.Target(dim, lambda v: -((v - 0.4) ** 2).sum(axis=1) / 1e-5)
    draws = sample({"type": "bus-ak-mcmc", "max_calls": 50}, target)
    assert target.calls <= 50
    assert [each.code for each in draws.warnings] == ["not-converged"]


def test_the_surrogates_failures_fail_its_limit_state():
    limit_state = uqcore.Acceptance(2, lambda z: 7 - ((z - 1) ** 2).sum(axis=1) / 0.08)
    found = uqcore.Propagator.from_spec("ak-mcmc").estimate(limit_state, np.random.default_rng(0))
    assert found.runs == limit_state.calls <= 300
    assert limit_state.ceiling == pytest.approx(7, abs=0.1)
    assert np.mean(limit_state(found.failures) <= 0) > 0.98
    assert ndtr(found.failures[:, -1]).mean() == pytest.approx(0.25, abs=0.04)


@pytest.mark.parametrize("sampler", ["bus", "bus-ak-mcmc"])
def test_same_seed_same_draws_and_cancelling(sampler):
    case = replace(KNOWN["one datum"], log_likelihood=lambda v: -(ndtri(v[:, 0]) ** 2))
    assert np.array_equal(case.run(sampler)[0].points, case.run(sampler)[0].points)

    def cancel(*_):
        raise uqcore.Cancelled

    with pytest.raises(uqcore.Cancelled):
        sample(sampler, uqcore.Target(1, case.log_likelihood, cancel))


@pytest.mark.parametrize("sampler", [over({"type": "subset", "tolerance": 0.1}), "bus-ak-mcmc"])
def test_in_a_study(sampler):
    found, reference = calibrated(direct_study(sampler=sampler)), calibrated(direct_study())
    assert not codes(found)
    for name, row in reference["unknowns"].items():
        error = np.hypot(row["mc_error"], found["unknowns"][name]["mc_error"])
        assert found["unknowns"][name]["mean"] == pytest.approx(row["mean"], abs=4 * error)
