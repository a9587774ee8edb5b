"""AK-MCMC: Markov chains on the surrogate reach failures too rare for a pool."""

import math
from dataclasses import replace

import numpy as np

from uqcore import Array, Estimate, LimitState, Propagator
from uqcore_kriging._acquisition import Candidates
from uqcore_kriging._learning import ActiveKriging
from uqcore_kriging._surrogate import Surrogate

_REACH = 3.0
"""A point may fail if its margin is within this many standard deviations of zero."""
_SURVEY_CALLS = 15_000
_FINAL_CALLS = 500_000
_DISTANT_POINTS = 2000


class AkMcmc(ActiveKriging):
    """AK-MCMC: for a slow, smooth model whose failure is too rare for a Monte Carlo pool."""

    key = "ak-mcmc"

    def _survey(
        self, surrogate: Surrogate, caution: float, limit_state: LimitState, rng: np.random.Generator
    ) -> Candidates:
        def least_margin(z: Array) -> Array:
            mean, sd = surrogate.predict(z)
            return mean - _REACH * caution * sd

        dim = limit_state.dim
        found = _sample(LimitState(dim, least_margin, limit_state.report), 0.05, _SURVEY_CALLS + 100 * dim, rng)
        if found.failures is None:
            # Nothing comes near failure, so the next runs go far out, to where it is least unlikely.
            return Candidates.of(
                surrogate, 3 * rng.standard_normal((_DISTANT_POINTS, dim)), np.full(_DISTANT_POINTS, -700.0), caution
            )
        count = len(found.failures)
        return Candidates.of(surrogate, found.failures, np.full(count, math.log(found.probability / count)), caution)

    def _integrate(self, surrogate: LimitState, tolerance: float, rng: np.random.Generator) -> Estimate:
        found = _sample(surrogate, tolerance, _FINAL_CALLS, rng)
        message = "The surrogate's failures were hard to sample, so the error is rough. Use the propagator `adaptive`."
        return replace(found, warnings=[replace(each, message=message) for each in found.warnings])


def _sample(limit_state: LimitState, tolerance: float, calls: int, rng: np.random.Generator) -> Estimate:
    return Propagator.from_spec({"type": "adaptive", "tolerance": tolerance, "max_runs": calls}).estimate(
        limit_state, rng
    )
