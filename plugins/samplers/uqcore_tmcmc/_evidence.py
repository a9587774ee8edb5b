"""The evidence by bridge sampling (Meng and Wong, "Simulating ratios of normalizing constants", 1996).

The product of the stages' mean weights inherits the lag of every stage: in 30 dimensions it reads low by twice its own
error. A bridge between the final particles and a fitted density depends on the last stage alone.
"""

import math

import numpy as np
from scipy.special import expit, ndtr

from uqcore import Array, Target
from uqcore_tmcmc._chains import fit_halves, halves
from uqcore_tmcmc._mixture import log_prior
from uqcore_tmcmc._stage import Particles


def bridged_evidence(stage: Particles, target: Target, rng: np.random.Generator) -> tuple[float, float]:
    """Each half of the equally weighted particles is bridged to a mixture fitted to the other half."""
    at_posterior, at_reference = [], []
    for half, mixture in zip(halves(len(stage.z)), fit_halves(stage.z), strict=True):
        z = stage.z[half]
        fresh = mixture.draw(len(z), rng)
        at_posterior.append(stage.log_likelihood[half] + log_prior(z) - mixture.log_density(z))
        at_reference.append(target.log_likelihood(ndtr(fresh)) + log_prior(fresh) - mixture.log_density(fresh))
    return bridge(np.concatenate(at_posterior), np.concatenate(at_reference), stage.effective)


def bridge(at_posterior: Array, at_reference: Array, effective: float) -> tuple[float, float]:
    """The log evidence and its standard error.

    Both arrays hold `ln(prior x likelihood / reference density)`: at draws from the posterior, which are worth
    `effective` independent ones, and at independent draws from the reference.
    """
    from scipy.optimize import brentq

    odds = math.log(effective / len(at_reference))

    def shares(log_evidence: float) -> tuple[Array, Array]:
        return expit(log_evidence - odds - at_posterior), expit(at_reference + odds - log_evidence)

    def imbalance(log_evidence: float) -> float:
        posterior, reference = shares(log_evidence)
        return effective * posterior.mean() - reference.sum()

    if not np.isfinite(at_reference).any():
        return math.nan, math.nan
    both = np.concatenate([at_posterior, at_reference[np.isfinite(at_reference)]])
    log_evidence = brentq(imbalance, both.min() - 50, both.max() + 50, xtol=1e-6, maxiter=2000)
    sizes = zip(shares(log_evidence), (effective, len(at_reference)), strict=True)
    return log_evidence, math.sqrt(sum(share.var() / max(share.mean() ** 2, 1e-300) / size for share, size in sizes))
