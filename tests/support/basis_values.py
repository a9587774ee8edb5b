"""Normal strengths, and their exact posterior under a prior that is flat in the mean and in the log of the sd."""

import numpy as np
from scipy import stats

from small_studies import normal

LOG_FLAT = {"type": "scipy", "family": "loguniform", "a": 0.1, "b": 100}
STRENGTH = {"strength": "x"}
INPUTS = {"x": normal([0, 300], LOG_FLAT)}
B_BASIS = {"type": "allowable", "output": "strength"}


def exact_posterior(tests, count, rng):
    sd = tests.std(ddof=1) * np.sqrt((len(tests) - 1) / rng.chisquare(len(tests) - 1, count))
    return np.column_stack([rng.normal(tests.mean(), sd / np.sqrt(len(tests))), sd])


def tolerance_factor(count, content=0.9, confidence=0.95):
    """The classical one, from the noncentral t distribution."""
    return stats.nct.ppf(confidence, count - 1, stats.norm.ppf(content) * np.sqrt(count)) / np.sqrt(count)
