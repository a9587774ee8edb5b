"""The extremes over a box: screen it, climb from the best points, and estimate afresh where the climbs end."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from uqcore import Array, Estimate, mean_on_failure
from uqcore_bounds._batched_subset import PooledSample, descend, log_severity
from uqcore_bounds._climb import FINE, ROUGH, LocalOptimum, LocalSearch
from uqcore_bounds._cube import SearchCube
from uqcore_bounds._precision import Precision
from uqcore_bounds._search import Objective, distant_best, other_optima, pattern_search
from uqcore_bounds._system import System, some

_SCREENING_SIZE = 128
_STARTS = 3
_SCANNED = 128
_UNSETTLED_GAIN = 0.2


@dataclass(frozen=True)
class Extreme:
    """A fresh estimate at the point `v` of the cube."""

    v: Array
    estimate: Estimate
    settled: bool
    """False if the search was still gaining when it had to stop."""


class ExtremeSearch:
    """Screens the box once, for both extremes."""

    def __init__(self, system: System, cube: SearchCube, precision: Precision, rng: np.random.Generator) -> None:
        self._system, self._cube, self._precision, self._rng = system, cube, precision, rng
        system.problem.report("screening the box")
        self._points = cube.spread(min(64 * cube.dim, 128) if system.dim else 4096, rng)
        screened = descend(system, cube.at(self._points), _SCREENING_SIZE, rng)
        self._log_probabilities = np.array([subset_run.log_probability for subset_run in screened])
        self._log_severities = np.array([subset_run.log_severity for subset_run in screened])

    def extreme(self, sign: int) -> Extreme:
        """The greatest probability for `sign` 1, and the least for -1."""
        self._system.problem.report(f"searching for the {'greatest' if sign > 0 else 'least'} probability")

        def objective(sample: PooledSample) -> Objective:
            return lambda v: sign * sample.log_probability(self._system, self._cube.at(v))

        optima = self._optima(self._local_search(objective, sign))
        fresh = [(optimum, self._estimate(optimum.v, sign * optimum.height)) for optimum in optima]
        optimum, estimate = max(fresh, key=lambda pair: sign * pair[1].probability)
        misplaced = min(optimum.last_gain, 1) / 2 * estimate.probability * (1 - estimate.probability)
        estimate = replace(estimate, standard_error=math.hypot(estimate.standard_error, misplaced))
        return Extreme(optimum.v, estimate, optimum.last_gain < _UNSETTLED_GAIN)

    def _optima(self, search: LocalSearch) -> list[LocalOptimum]:
        """Each point that may be the extreme."""
        optima = []
        for start in distant_best(self._points, search.sign * self._log_probabilities, _STARTS, np.inf):
            optima.append(search.climb(start, ROUGH))
            if search.beyond_sight(optima[-1].height):
                return optima[-1:]
        # The screening is noisy. One sample shared by many points shows the optima that it passed over.
        best = max(optima, key=lambda optimum: optimum.height)
        scanned = np.vstack([self._points, self._cube.axes_through(best.v, _SCANNED, self._rng)])
        known = np.array([optimum.v for optimum in optima])
        starts = other_optima(search.objective(best.sample), self._cube, scanned, known, _STARTS)
        optima += [search.climb(start, ROUGH) for start in starts]
        contenders = search.distinct(optima, within=1.5)
        return search.distinct([search.climb(optimum.v, FINE) for optimum in contenders], within=0.6)

    def severity(self, highest: Extreme) -> tuple[float, float] | None:
        """The greatest mean depth of failure and its error, given where failure is likeliest."""
        estimate = highest.estimate
        if estimate.probability == 0:
            return 0.0, 0.0
        self._system.problem.report("searching for the greatest severity")
        unscaled = System.of(self._system.problem.unscaled())

        def objective(sample: PooledSample) -> Objective:
            return lambda v: log_severity(unscaled.margins(self._cube.at(v), sample.z), sample.weights)

        starts = distant_best(np.array([highest.v, self._points[self._log_severities.argmax()]]), np.zeros(2), 2, 0)
        ends = np.unique([highest.v, *(self._local_search(objective, 1).climb(v, ROUGH).v for v in starts)], axis=0)
        subset_runs = descend(self._system, self._cube.at(ends), FINE.subset_run, self._rng)
        heights = objective(PooledSample.pooled(self._system, subset_runs, FINE.keep))
        worst, _ = pattern_search(heights, self._cube, ends[heights(ends).argmax()], FINE.reach, 0.02, FINE.negligible)
        if not np.array_equal(worst, highest.v):
            estimate = self._estimate(worst, math.log(estimate.probability))
        if estimate.failures is None or not len(estimate.failures):
            return None
        depths = -unscaled.margins(self._cube.at(worst[None]), some(estimate.failures, self._rng))[0]
        depths[~np.isfinite(depths)] = 0.0
        return mean_on_failure(depths, estimate.probability, estimate.standard_error)

    def _local_search(self, objective: Callable[[PooledSample], Objective], sign: int) -> LocalSearch:
        return LocalSearch(self._system, self._cube, objective, sign, self._precision.steering(), self._rng)

    def _estimate(self, v: Array, log_probability: float) -> Estimate:
        inner = self._precision.final(math.exp(min(log_probability, 0)))
        return self._system.estimate(inner, self._cube.at(v[None]), self._rng)
