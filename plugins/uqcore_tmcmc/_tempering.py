"""Tempering and weighting, as pure functions of the log likelihoods."""

import numpy as np
from scipy.special import logsumexp

from uqcore import Array, effective_size, normalised_weights


def next_step(log_likelihood: Array, most: float) -> float:
    """The rise in the exponent, up to `most`, that halves the effective size of equally weighted particles."""
    from scipy.optimize import brentq

    shortfall = log_likelihood - log_likelihood.max()

    def surplus(log_step: float) -> float:
        return effective_size(np.exp(np.exp(log_step) * shortfall)) - len(shortfall) / 2

    if surplus(np.log(most)) >= 0:
        return most
    # Searched in logs, since the first step under a narrow kernel can be 1e-12 or less.
    return float(np.exp(brentq(surplus, np.log(0.1) - np.log(-shortfall.min()), np.log(most), xtol=1e-4)))


def reweight(log_likelihood: Array, step: float) -> tuple[Array, float]:
    """The weights after a rise of `step`, and the log of the factor by which the evidence grows."""
    log_weights = step * log_likelihood
    return normalised_weights(log_weights), float(logsumexp(log_weights) - np.log(len(log_weights)))


def evidence_variance(weights: Array, families: Array, earlier: Array) -> float:
    """What one stage adds to the variance of the log evidence.

    Particles with a common ancestor are not independent, so errors are summed by family before they are squared.
    `earlier` holds the ancestors' own errors, for the covariance between one stage and the next.
    """
    errors = np.bincount(families, weights - 1 / len(weights), len(earlier))
    alone = ((weights - 1 / len(weights)) ** 2).sum()
    return float(max(alone, (errors**2).sum() + 2 * errors @ earlier))
