"""The extremes over a box: screen it, climb from the best points, and estimate afresh where the climbs end."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from uqcore import Array, Estimate, mean_on_failure
from uqcore_bounds._cube import Cube
from uqcore_bounds._ladders import LOG_FLOOR, Ladder, Sample, descend, log_severity, sharpened
from uqcore_bounds._precision import Precision
from uqcore_bounds._search import Objective, distant_best, follow_ridge, pattern_search
from uqcore_bounds._system import System, some

_SCREENING_SIZE = 128
_STARTS = 3
_POOLED_LADDERS = 4
_SAME_FAILURES = 0.7
_UNSETTLED_GAIN = 0.2


@dataclass(frozen=True)
class _Effort:
    ladder: int
    keep: int
    rounds: int
    reach: float
    finest: float
    negligible: float
    settled: float
    """The gains, in log probability, that are not worth another sweep, and another round."""


_ROUGH = _Effort(ladder=256, keep=128, rounds=8, reach=0.25, finest=0.1, negligible=0.02, settled=0.25)
_FINE = _Effort(ladder=2048, keep=1024, rounds=5, reach=0.06, finest=0.003, negligible=0.003, settled=0.03)


@dataclass(frozen=True)
class _Summit:
    v: Array
    height: float
    sample: Sample
    last_gain: float = 0.0
    """What the last fresh sample still changed, as a measure of how well the summit is placed."""


@dataclass(frozen=True)
class Extreme:
    """A fresh estimate at the unknowns `theta`."""

    theta: Array
    estimate: Estimate
    settled: bool = True
    """False if the search was still gaining when it had to stop."""


class BoxSearch:
    """Screens the box once, for both extremes."""

    def __init__(self, system: System, cube: Cube, precision: Precision, rng: np.random.Generator) -> None:
        self._system, self._cube, self._precision, self._rng = system, cube, precision, rng
        system.problem.report("screening the box")
        self._points = cube.spread(min(32 * cube.dim, 128) if system.dim else 4096, rng)
        screened = descend(system, cube.at(self._points), _SCREENING_SIZE, rng)
        self._log_probabilities = np.array([ladder.log_probability for ladder in screened])
        self._log_severities = np.array([ladder.log_severity for ladder in screened])
        self._highest: tuple[Array, Estimate] | None = None

    def extreme(self, sign: int) -> Extreme:
        """The greatest probability for `sign` 1, and the least for -1."""
        self._system.problem.report(f"searching for the {'greatest' if sign > 0 else 'least'} probability")

        def objective(sample: Sample) -> Objective:
            return lambda v: sign * sample.log_probability(self._system, self._cube.at(v))

        starts = distant_best(self._points, sign * self._log_probabilities, _STARTS, np.inf)
        summits = []
        for start in starts:
            summits.append(self._climb(objective, start, _ROUGH, sign))
            if self._beyond_sight(summits[-1].height, sign):
                summits = summits[-1:]
                break
        else:
            rough = self._distinct(summits, within=1.5)
            summits = self._distinct([self._climb(objective, each.v, _FINE, sign) for each in rough], within=0.6)
        fresh = [(summit, self._estimate(summit.v, sign * summit.height)) for summit in summits]
        summit, estimate = max(fresh, key=lambda pair: sign * pair[1].probability)
        if sign > 0:
            self._highest = summit.v, estimate
        misplaced = min(summit.last_gain, 1) / 2 * estimate.probability * (1 - estimate.probability)
        estimate = replace(estimate, standard_error=math.hypot(estimate.standard_error, misplaced))
        return Extreme(self._cube.at(summit.v[None]).theta[0], estimate, summit.last_gain < _UNSETTLED_GAIN)

    def severity(self) -> tuple[float, float] | None:
        """The greatest mean depth of failure, and its error. Find the greatest probability first."""
        assert self._highest is not None
        v, estimate = self._highest
        if estimate.probability == 0:
            return 0.0, 0.0
        self._system.problem.report("searching for the greatest severity")
        unscaled = System.of(self._system.problem.unscaled())

        def objective(sample: Sample) -> Objective:
            return lambda v: log_severity(unscaled.margins(self._cube.at(v), sample.z), sample.weights)

        starts = distant_best(np.array([v, self._points[self._log_severities.argmax()]]), np.zeros(2), 2, np.inf)
        ends = np.array([v, *(self._climb(objective, start, _ROUGH, 1).v for start in starts)])
        ends = np.unique(ends, axis=0)
        ladders = descend(self._system, self._cube.at(ends), _FINE.ladder, self._rng)
        sample = Sample.pooled(self._system, ladders, _FINE.keep)
        start = ends[objective(sample)(ends).argmax()]
        worst, _ = pattern_search(objective(sample), self._cube, start, _FINE.reach, 0.02, _FINE.negligible)
        if not np.array_equal(worst, v):
            estimate = self._estimate(worst, math.log(estimate.probability))
        if estimate.failures is None or not len(estimate.failures):
            return None
        inputs = unscaled.inputs(self._cube.at(worst[None]), some(estimate.failures, self._rng))
        assert inputs is not None
        depths = -unscaled.problem.worst(unscaled.problem.margins(inputs))
        depths[~np.isfinite(depths)] = 0.0
        return mean_on_failure(depths, estimate.probability, estimate.standard_error)

    def _estimate(self, v: Array, log_probability: float) -> Estimate:
        inner = self._precision.final(math.exp(min(log_probability, 0)))
        return self._system.estimate(inner, self._cube.at(v[None]), self._rng)

    @staticmethod
    def _beyond_sight(height: float, sign: int) -> bool:
        return sign < 0 and -height < LOG_FLOOR

    def _climb(self, objective: Callable[[Sample], Objective], v: Array, effort: _Effort, sign: int) -> _Summit:
        """Each round adds a ladder at the point reached, so a move into a region that no sample saw is taken back."""
        ladders: list[Ladder] = []
        opposite: list[Ladder] = []
        visited = []
        for _ in range(effort.rounds):
            visited.append(v)
            ladders.append(self._ladder(v, effort))
            own = ladders[-1].log_probability
            if effort is _FINE and sign > 0 and not opposite and len(ladders[-1].scores) > 1:
                # An unknown may do more harm at its other end, through a region that no sample from here reaches.
                opposite = [self._ladder(self._cube.project(1 - v[None])[0], effort, math.exp(min(own, 0)))]
            sample = Sample.pooled(self._system, [*opposite, *ladders[-_POOLED_LADDERS:]], effort.keep)
            if self._beyond_sight(-own, sign):
                return _Summit(v, -own, sample)
            heights = objective(sample)
            v, gain = pattern_search(heights, self._cube, v, effort.reach, effort.finest, effort.negligible)
            if effort is _FINE:
                v, more = follow_ridge(heights, self._cube, v)
                gain += more
            if gain < effort.settled:
                return _Summit(v, float(heights(v[None])[0]), sample, gain)
        # Only where a ladder stands is the height to be trusted.
        trusted = np.array(visited[-_POOLED_LADDERS:])
        values = heights(trusted)
        return _Summit(trusted[values.argmax()], float(values.max()), sample, gain)

    def _ladder(self, v: Array, effort: _Effort, above: float = 0.0) -> Ladder:
        (ladder,) = descend(self._system, self._cube.at(v[None]), effort.ladder, self._rng)
        return (
            sharpened(self._system, ladder, self._precision.steering(), self._rng, above) if effort is _FINE else ladder
        )

    def _distinct(self, summits: list[_Summit], within: float) -> list[_Summit]:
        """Those that may be the highest, less any that fails in much the same way as a higher one."""
        summits = sorted(summits, key=lambda summit: -summit.height)
        kept = summits[:1]
        for summit in summits[1:]:
            if summit.height > kept[0].height - within and not any(self._alike(each, summit) for each in kept):
                kept.append(summit)
        return kept

    def _alike(self, first: _Summit, second: _Summit) -> bool:
        if np.abs(first.v - second.v).max() < _FINE.reach:
            return True
        fails = self._system.margins(self._cube.at(np.array([first.v, second.v])), first.sample.z) <= 0
        weights = first.sample.weights
        return bool(fails.all(axis=0) @ weights >= _SAME_FAILURES * (fails.any(axis=0) @ weights))
