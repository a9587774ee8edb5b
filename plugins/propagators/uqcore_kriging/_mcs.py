"""AK-MCS: the surrogate classifies a Monte Carlo pool."""

import math

import numpy as np

from uqcore import Array, Caution, Estimate, LimitState, blocks, effective_size, resample
from uqcore_kriging._acquisition import Candidates
from uqcore_kriging._learning import ActiveKriging
from uqcore_kriging._surrogate import Surrogate

_POOLS = (10_000, 40_000, 160_000)
_FEWEST_TELLING = 100
_DRAWS_AT_A_TIME = 50_000
_MOST_DRAWS = 2_000_000
_MOST_VALUES = 4_000_000
_MOST_FAILURES = 20_000
_ERROR_TO_WARN = 0.1


class AkMcs(ActiveKriging):
    """AK-MCS: for a slow, smooth model with few inputs and a failure probability above about 1e-5."""

    key = "ak-mcs"

    def _survey(
        self, surrogate: Surrogate, caution: float, limit_state: LimitState, rng: np.random.Generator
    ) -> Candidates:
        for size in _POOLS:
            z, log_weights = _pool(min(size, _MOST_VALUES // limit_state.dim), limit_state.dim, rng)
            survey = Candidates.of(surrogate, z, log_weights - math.log(len(z)), caution)
            if survey.telling >= _FEWEST_TELLING:
                break
        return survey

    def _integrate(self, surrogate: LimitState, tolerance: float, rng: np.random.Generator) -> Estimate:
        weights, failures = np.empty(0), np.empty((0, surrogate.dim))
        while surrogate.calls < _MOST_DRAWS:
            surrogate.report(f"classifying the pool: {surrogate.calls:,} points")
            for rows in blocks(_DRAWS_AT_A_TIME, surrogate.dim):
                z, log_weights = _pool(rows.stop - rows.start, surrogate.dim, rng)
                failed = surrogate(z) <= 0
                weights = np.append(weights, np.exp(log_weights[failed]))
                failures = np.concatenate([failures, z[failed]]) if failures.size < _MOST_VALUES else failures
            probability = float(weights.sum()) / surrogate.calls
            error = math.sqrt(max(float(weights @ weights) / surrogate.calls - probability**2, 0) / surrogate.calls)
            if probability and error <= tolerance * probability:
                break
        if not probability:
            heaviest = _widening(surrogate.dim) ** surrogate.dim
            message = "No point of the pool fails. The propagator `ak-mcmc` reaches rarer failures."
            limit = -math.log(0.05) * heaviest / surrogate.calls
            return Estimate(0.0, 0.0, 0, limit, warnings=[Caution("low-accuracy", message)])
        warnings = []
        if error > max(_ERROR_TO_WARN, 2 * tolerance) * probability:
            message = (
                f"Only {len(weights)} points of the pool fail, too few to count well. Use the propagator `ak-mcmc`."
            )
            warnings.append(Caution("low-accuracy", message))
        weights = weights[: len(failures)]
        chosen = resample(weights, min(round(effective_size(weights)), _MOST_FAILURES), rng)
        return Estimate(min(probability, 1.0), error, 0, failures=failures[chosen], warnings=warnings)


def _widening(dim: int) -> float:
    """As wide as keeps every weight below e^2."""
    return min(2.0, math.exp(2 / dim))


def _pool(count: int, dim: int, rng: np.random.Generator) -> tuple[Array, Array]:
    """Points drawn wider than the inputs scatter, so that more of them fail, and the log weights that undo it."""
    widening = _widening(dim)
    z = rng.standard_normal((count, dim))
    return widening * z, dim * math.log(widening) - (widening**2 - 1) / 2 * (z**2).sum(axis=1)
