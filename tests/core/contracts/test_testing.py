"""Every built-in keeps the laws of its kind, and broken components are caught."""

import math

import numpy as np
import pytest
from scipy import special

import uqcore
from studies import skip_without_its_solver

BUILT_IN = {
    f"{group} {key}": each for group, classes in uqcore.registry().groups.items() for key, each in classes.items()
}


@pytest.mark.slow
@pytest.mark.parametrize("name", BUILT_IN)
def test_a_built_in_keeps_the_laws(name):
    skip_without_its_solver(name)
    assert uqcore.testing.check(BUILT_IN[name]) is None


def made(base, **methods):
    return type("Broken", (base,), {"key": "broken", **methods})


def gap(observed, simulated):
    return np.linalg.norm(simulated.mean(axis=1) - observed.mean(axis=0), axis=1)


def metric(distance):
    return made(uqcore.Metric, distance=lambda self, *samples: distance(*samples))


def likelihood(change=lambda values: values, **members):
    def prepare(self, context):
        tests = context.specimens.readings["y"].low

        def terms(self, population):
            return population.space.inputs["x"].logpdf(tests[None] / 2, population.parameters("x"))

        def call(self, population):
            return change(terms(self, population).sum(axis=1))

        return type("Prepared", (uqcore.LogLikelihood,), {"__call__": call, "terms": terms, **members})()

    return made(uqcore.Likelihood, prepare=prepare)


def sampler(power=1.0, evidence=0.0, own_seed=False, columns=slice(None)):
    def sample(self, target, rng):
        v = (np.random.default_rng() if own_seed else rng).random((20_000, target.dim))
        logs = target.log_likelihood(v)
        return uqcore.Draws(v[:, columns], power * logs, special.logsumexp(logs) - math.log(len(v)) + evidence)

    return made(uqcore.Sampler, sample=sample)


def propagator(factor=1.0, runs=40_000, own_seed=False):
    def estimate(self, limit_state, rng):
        z = (np.random.default_rng() if own_seed else rng).standard_normal((40_000, limit_state.dim))
        failed = limit_state(z) <= 0
        # With a seed of its own, two counts could still agree by chance.
        return uqcore.Estimate(factor * failed.mean() + 1e-9 * z[0, 0], failed.std() / 200, runs)

    return made(uqcore.Propagator, estimate=estimate)


def marginal(**changes):
    methods = {
        "ppf": lambda self, u, p: p["scale"] * special.ndtri(u),
        "cdf": lambda self, x, p: special.ndtr(x / p["scale"]),
        "logpdf": lambda self, x, p: -((x / p["scale"]) ** 2) / 2 - np.log(p["scale"] * math.sqrt(2 * math.pi)),
    }
    return made(uqcore.Marginal, scale=uqcore.Quantity([1, 3]), **methods | changes)


@pytest.mark.parametrize("component", [metric(gap), likelihood(), sampler(), propagator(), marginal()])
def test_the_sound_forms_of_the_broken_ones_pass(component):
    assert uqcore.testing.check(component) is None


@pytest.mark.parametrize(
    ("component", "law"),
    [
        (metric(lambda *samples: gap(*samples)[:, None]), r"returned the shape \(3, 1\)"),
        (metric(lambda *samples: float(gap(*samples)[0])), "returned a float"),
        (metric(lambda *samples: np.ones(len(samples[1]))), "does not grow"),
        (metric(lambda *samples: 1 / gap(*samples)), "does not grow"),
        (metric(lambda observed, simulated: (simulated.mean(axis=1) - observed.mean(axis=0))[:, 0] + 9), "not grow"),
        (metric(lambda *samples: gap(*samples) / gap(*samples).max()), "depends on the others"),
        (metric(lambda *samples: gap(*samples) + np.random.default_rng().random()), "another result"),
        (metric(lambda observed, simulated: simulated.sort(axis=1) or gap(observed, simulated)), "changed its arg"),
        (metric(lambda *samples: 1 / 0), "raised ZeroDivisionError"),
        (likelihood(lambda values: values[:, None]), r"returned the shape \(4, 1\)"),
        (likelihood(lambda values: -values), "does not fall away"),
        (likelihood(lambda values: values + np.random.default_rng().random()), "another result"),
        (likelihood(lambda values: values - values.max()), "depends on the others"),
        (likelihood(lambda values: 2 * values), "do not add up"),
        (likelihood(review=lambda self, posterior: []), "no Review"),
        (sampler(power=0.0), "off a known posterior"),
        (sampler(power=0.5), "of a known posterior's width"),
        (sampler(power=2.0), "of a known posterior's width"),
        (sampler(evidence=1.0), "log evidence"),
        (sampler(own_seed=True), "same seed"),
        (sampler(columns=0), "must return Draws"),
        (propagator(factor=1.5), "known probability"),
        (propagator(runs=1), "reports 1 runs"),
        (propagator(own_seed=True), "same seed"),
        (marginal(cdf=lambda self, x, p: special.ndtr(x)), "not the inverse"),
        (marginal(logpdf=lambda self, x, p: -((x / p["scale"]) ** 2) / 2), "slope of cdf"),
        (marginal(ppf=lambda self, u, p: p["scale"][:1] * special.ndtri(u)), "mixes up the rows"),
        (made(uqcore.Feature, fit=lambda self, tests: lambda y: y.mean(axis=-1)), r"returned the shape \(6,\)"),
        (made(uqcore.Metric, key=""), "no `key`"),
    ],
)
def test_a_broken_component_is_caught(component, law):
    with pytest.raises(AssertionError, match=f"Broken of .*{law}"):
        uqcore.testing.check(component)
