"""Rival families for an input that is measured directly, whose exact evidences come from quadrature."""

import numpy as np
from scipy import special

from exact_posteriors import FAMILIES
from studies import direct_study

RIVALS = ["normal", "lognormal", "gumbel", "weibull"]
MEAN, STD = (5.0, 15.0), (0.5, 8.0)


def sample(family, specimens, seed):
    distribution, settings = FAMILIES[family](10.0, 2.5)
    return distribution.rvs(*settings, size=specimens, random_state=np.random.default_rng(seed))


def exact_probabilities(values):
    middles = (np.arange(100) + 0.5) / 100
    mean, std = (grid.reshape(-1, 1) for grid in np.meshgrid(*(a + (b - a) * middles for a, b in (MEAN, STD))))
    evidences = []
    for family in RIVALS:
        distribution, settings = FAMILIES[family](mean, std)
        with np.errstate(over="ignore"):
            evidences.append(special.logsumexp(distribution.logpdf(values, *settings).sum(axis=1)))
    return special.softmax(evidences)


def found_probabilities(values, seed, **settings):
    """The step's probabilities, and their errors."""
    study = direct_study(values, inputs={"x": {"type": "normal", "mean": MEAN, "std": STD}})
    study.steps = [{"type": "compare", "families": RIVALS, **settings}]
    rows = study.run(seed).summary()["steps"]["compare"]["candidates"].values()
    return np.array([[row["probability"], row["probability_error"]] for row in rows]).T
