"""The extremes over a box: screen it, climb from the best points, and estimate afresh where the climbs end."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from uqcore import Array, Estimate, mean_on_failure
from uqcore_bounds._climb import FINE, ROUGH, Climber, Summit
from uqcore_bounds._cube import Cube
from uqcore_bounds._ladders import Sample, descend, log_severity
from uqcore_bounds._precision import Precision
from uqcore_bounds._search import Objective, distant_best, other_hills, pattern_search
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


class BoxSearch:
    """Screens the box once, for both extremes."""

    def __init__(self, system: System, cube: Cube, precision: Precision, rng: np.random.Generator) -> None:
        self._system, self._cube, self._precision, self._rng = system, cube, precision, rng
        system.problem.report("screening the box")
        self._points = cube.spread(min(64 * cube.dim, 128) if system.dim else 4096, rng)
        screened = descend(system, cube.at(self._points), _SCREENING_SIZE, rng)
        self._log_probabilities = np.array([ladder.log_probability for ladder in screened])
        self._log_severities = np.array([ladder.log_severity for ladder in screened])

    def extreme(self, sign: int) -> Extreme:
        """The greatest probability for `sign` 1, and the least for -1."""
        self._system.problem.report(f"searching for the {'greatest' if sign > 0 else 'least'} probability")

        def objective(sample: Sample) -> Objective:
            return lambda v: sign * sample.log_probability(self._system, self._cube.at(v))

        summits = self._summits(self._climber(objective, sign))
        fresh = [(summit, self._estimate(summit.v, sign * summit.height)) for summit in summits]
        summit, estimate = max(fresh, key=lambda pair: sign * pair[1].probability)
        misplaced = min(summit.last_gain, 1) / 2 * estimate.probability * (1 - estimate.probability)
        estimate = replace(estimate, standard_error=math.hypot(estimate.standard_error, misplaced))
        return Extreme(summit.v, estimate, summit.last_gain < _UNSETTLED_GAIN)

    def _summits(self, climber: Climber) -> list[Summit]:
        """Each point that may be the extreme."""
        summits = []
        for start in distant_best(self._points, climber.sign * self._log_probabilities, _STARTS, np.inf):
            summits.append(climber.climb(start, ROUGH))
            if climber.beyond_sight(summits[-1].height):
                return summits[-1:]
        # The screening is noisy. One sample shared by many points shows the hills that it passed over.
        best = max(summits, key=lambda summit: summit.height)
        scanned = np.vstack([self._points, self._cube.axes_through(best.v, _SCANNED, self._rng)])
        known = np.array([summit.v for summit in summits])
        starts = other_hills(climber.objective(best.sample), self._cube, scanned, known, _STARTS)
        summits += [climber.climb(start, ROUGH) for start in starts]
        contenders = climber.distinct(summits, within=1.5)
        return climber.distinct([climber.climb(summit.v, FINE) for summit in contenders], within=0.6)

    def severity(self, highest: Extreme) -> tuple[float, float] | None:
        """The greatest mean depth of failure and its error, given where failure is likeliest."""
        estimate = highest.estimate
        if estimate.probability == 0:
            return 0.0, 0.0
        self._system.problem.report("searching for the greatest severity")
        unscaled = System.of(self._system.problem.unscaled())

        def objective(sample: Sample) -> Objective:
            return lambda v: log_severity(unscaled.margins(self._cube.at(v), sample.z), sample.weights)

        starts = distant_best(np.array([highest.v, self._points[self._log_severities.argmax()]]), np.zeros(2), 2, 0)
        ends = np.unique([highest.v, *(self._climber(objective, 1).climb(v, ROUGH).v for v in starts)], axis=0)
        ladders = descend(self._system, self._cube.at(ends), FINE.ladder, self._rng)
        heights = objective(Sample.pooled(self._system, ladders, FINE.keep))
        worst, _ = pattern_search(heights, self._cube, ends[heights(ends).argmax()], FINE.reach, 0.02, FINE.negligible)
        if not np.array_equal(worst, highest.v):
            estimate = self._estimate(worst, math.log(estimate.probability))
        if estimate.failures is None or not len(estimate.failures):
            return None
        depths = -unscaled.margins(self._cube.at(worst[None]), some(estimate.failures, self._rng))[0]
        depths[~np.isfinite(depths)] = 0.0
        return mean_on_failure(depths, estimate.probability, estimate.standard_error)

    def _climber(self, objective: Callable[[Sample], Objective], sign: int) -> Climber:
        return Climber(self._system, self._cube, objective, sign, self._precision.steering(), self._rng)

    def _estimate(self, v: Array, log_probability: float) -> Estimate:
        inner = self._precision.final(math.exp(min(log_probability, 0)))
        return self._system.estimate(inner, self._cube.at(v[None]), self._rng)
