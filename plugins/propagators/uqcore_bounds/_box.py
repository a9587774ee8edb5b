"""The extremes over a box: screen it, climb from the best points, and estimate afresh where the climbs end."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from uqcore import Array, Estimate, mean_on_failure
from uqcore_bounds._batched_subset import PooledSample, descend, log_severity
from uqcore_bounds._climb import FINE, ROUGH, LocalOptimum, LocalSearch
from uqcore_bounds._cube import SearchCube
from uqcore_bounds._outcome import UNSETTLED_GAIN, allowing_for
from uqcore_bounds._precision import Precision
from uqcore_bounds._search import Objective, distant_best, other_optima, pattern_search
from uqcore_bounds._system import System, some

_SCREENING_SIZE = 128
_STARTS = 3
_SCANNED = 128
_MOST_CHECKED = 24
_TIE = 3.0  # standard errors
_CONTENDS = 1.5  # in log probability; several times the noise of a rough climb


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
        self._closeness = cube.closeness(system.problem, rng)

    def extreme(self, sign: int) -> Extreme:
        """The greatest probability for `sign` 1, and the least for -1."""
        self._system.problem.report(f"searching for the {'greatest' if sign > 0 else 'least'} probability")

        def objective(sample: PooledSample) -> Objective:
            return lambda v: sign * sample.log_probability(self._system, self._cube.at(v))

        search = self._local_search(objective, sign)
        fresh = [(optimum, self._estimate(optimum.v, sign * optimum.height)) for optimum in self._optima(search)]
        if sign > 0:
            fresh += self._hidden(search, fresh)
        optimum, estimate = max(fresh, key=lambda pair: sign * pair[1].probability)
        return Extreme(optimum.v, allowing_for(optimum.last_gain, estimate), optimum.last_gain < UNSETTLED_GAIN)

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
        optima += [search.climb(start, ROUGH) for start in self._passed_over(search.sign, optima)]
        contenders = search.distinct(optima, within=_CONTENDS)
        return search.distinct([search.climb(optimum.v, FINE) for optimum in contenders], within=0.6)

    def _passed_over(self, sign: int, optima: list[LocalOptimum]) -> list[Array]:
        """The peaks of closeness to failure that no climb has reached, and that may top those that one has."""
        peaks = self._closeness.peaks(sign, _STARTS)
        known = np.array([optimum.v for optimum in optima])
        peaks = peaks[np.abs(peaks[:, None] - known).max(axis=2).min(axis=1) > 0]
        if not len(peaks):
            return []
        screened = descend(self._system, self._cube.at(peaks), ROUGH.subset_run, self._rng)
        heights = sign * np.array([subset_run.log_probability for subset_run in screened])
        best = max(heights.max(), *(optimum.height for optimum in optima))
        return [peaks[row] for row in np.argsort(-heights)[: 2 * _STARTS] if heights[row] > best - _CONTENDS]

    def _hidden(
        self, search: LocalSearch, fresh: list[tuple[LocalOptimum, Estimate]]
    ) -> list[tuple[LocalOptimum, Estimate]]:
        """The peaks of closeness that top all `fresh` estimates through a region that subset runs do not slope to."""
        best = max(estimate.probability for _, estimate in fresh)
        found = []
        for peak in self._closeness.peaks(1, _STARTS)[:_MOST_CHECKED]:
            if best == 1 or any(np.abs(peak - optimum.v).max() < FINE.finest for optimum, _ in fresh):
                continue
            rough = self._system.estimate(self._precision.rough(), self._cube.at(peak[None]), self._rng)
            if rough.probability > best + rough.standard_error:
                climbed = search.climb(peak, FINE)
                reached = self._estimate(climbed.v, climbed.height)
                found.append((climbed, reached))
                if np.abs(climbed.v - peak).max() < FINE.reach:
                    continue
                # Should the climb be blind to that region too, it walks away, and the peak itself is the best guess.
                # If it found one as high, it only chose between equal peaks.
                height = math.log(rough.probability)
                own = self._estimate(peak, height)
                margin = _TIE * math.hypot(own.standard_error, reached.standard_error)
                gain = UNSETTLED_GAIN if own.probability > reached.probability + margin else climbed.last_gain
                found.append((LocalOptimum(peak, height, climbed.sample, gain), own))
        return found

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
