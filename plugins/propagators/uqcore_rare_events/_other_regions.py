"""A check on subset simulation, which cannot find a failure region that the margin does not slope towards."""

import math
from dataclasses import replace

import numpy as np
from scipy.special import ndtr, ndtri

from uqcore import Caution, Estimate, LimitState, blocks
from uqcore_rare_events._importance import FEWEST_RUNS, sample_by_importance
from uqcore_rare_events._monte_carlo import FailureCount

CHECK_SHARE = 0.1
"""The share of `max_runs` that is kept for the check."""
_WIDE_INDEX = 2.0  # the scatter is widened until a plane with the probability found would lie this many sd away
_FEWEST_DRAWS, _MOST_DRAWS = 200, 4000
_MOST_RUNS = 40_000
_TOLERANCE = 0.1


def checked(found: Estimate, limit_state: LimitState, runs_left: int, rng: np.random.Generator) -> Estimate:
    """The estimate, with a warning and an error that covers the gap if importance sampling finds clearly more."""
    before = limit_state.calls
    draws = min(found.runs // 20, _MOST_DRAWS, runs_left - FEWEST_RUNS)
    if draws < _FEWEST_DRAWS or not 0 < found.probability < ndtr(-_WIDE_INDEX - 1):
        return found
    if _fails_too_often(limit_state, found.probability, draws, rng):
        runs = min(runs_left - draws, _MOST_RUNS)
        second = sample_by_importance(limit_state, FailureCount(limit_state, rng), _TOLERANCE, runs, rng)
        gap = second.probability - found.probability
        noise = math.hypot(found.standard_error, second.standard_error)
        # An estimate many times larger rests on real failures, however rough it is.
        if gap > min(4 * noise, 10 * (found.probability + found.standard_error)):
            message = (
                f"Subset simulation missed a failure region that the margin does not slope towards: a check by "
                f"importance sampling gave about {second.probability:.2g}. The standard error now covers the gap. "
                "Use the propagator `adaptive`."
            )
            warnings = [*found.warnings, Caution("not-converged", message)]
            found = replace(found, standard_error=math.hypot(gap, noise), warnings=warnings)
    return replace(found, runs=found.runs + limit_state.calls - before)


def _fails_too_often(limit_state: LimitState, probability: float, draws: int, rng: np.random.Generator) -> bool:
    """Whether draws with wider scatter fail more often than the `probability` explains.

    Their count is compared with that for a plane, in any dimension. Their weights hold for any shape, in a few.
    """
    widening = -ndtri(probability) / _WIDE_INDEX
    failed, weighted = 0, 0.0
    for rows in blocks(draws, limit_state.dim):
        limit_state.report("checking for other failure regions")
        z = rng.standard_normal((rows.stop - rows.start, limit_state.dim))
        squares = (z[limit_state(widening * z) <= 0] ** 2).sum(axis=1)
        failed += len(squares)
        weighted += np.exp(limit_state.dim * math.log(widening) - (widening**2 - 1) * squares / 2).sum()
    expected = draws * ndtr(-_WIDE_INDEX)
    return bool(failed > expected + 3 * math.sqrt(expected) or weighted / draws > 2 * probability)
