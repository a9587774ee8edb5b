"""A climb to a local extreme of the failure probability, on samples that follow it as it moves."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from uqcore import Array, Propagator
from uqcore_bounds._cube import Cube
from uqcore_bounds._ladders import LOG_FLOOR, Ladder, Sample, descend, sharpened
from uqcore_bounds._search import Objective, follow_ridge, pattern_search
from uqcore_bounds._system import System

_POOLED_LADDERS = 4
_SAME_FAILURES = 0.7


@dataclass(frozen=True)
class Effort:
    ladder: int
    keep: int
    rounds: int
    reach: float
    finest: float
    negligible: float
    settled: float
    """The gains, in log probability, that are not worth another sweep, and another round."""


ROUGH = Effort(ladder=256, keep=128, rounds=8, reach=0.25, finest=0.1, negligible=0.02, settled=0.25)
FINE = Effort(ladder=2048, keep=1024, rounds=5, reach=0.06, finest=0.003, negligible=0.003, settled=0.03)


@dataclass(frozen=True)
class Summit:
    v: Array
    height: float
    sample: Sample
    last_gain: float = 0.0
    """What the last fresh sample still changed, as a measure of how well the summit is placed."""


@dataclass(frozen=True)
class Climber:
    """Raises what `objective` makes of a sample. With `sign` -1, that means a smaller probability."""

    system: System
    cube: Cube
    objective: Callable[[Sample], Objective]
    sign: int
    steering: Propagator
    rng: np.random.Generator

    def beyond_sight(self, height: float) -> bool:
        """True for a least probability too small to be worth lowering."""
        return self.sign < 0 and -height < LOG_FLOOR

    def climb(self, v: Array, effort: Effort) -> Summit:
        """Each round adds a ladder at the point reached, so a move into a region that no sample saw is taken back."""
        ladders: list[Ladder] = []
        opposite: list[Ladder] = []
        visited = []
        for _ in range(effort.rounds):
            visited.append(v)
            ladders.append(self._ladder(v, effort))
            own = ladders[-1].log_probability
            if effort is FINE and self.sign > 0 and not opposite and len(ladders[-1].scores) > 1:
                # An unknown may do more harm at its other end, through a region that no sample from here reaches.
                opposite = [self._ladder(self.cube.project(1 - v[None])[0], effort, math.exp(min(own, 0)))]
            sample = Sample.pooled(self.system, [*opposite, *ladders[-_POOLED_LADDERS:]], effort.keep)
            if self.beyond_sight(-own):
                return Summit(v, -own, sample)
            heights = self.objective(sample)
            v, gain = pattern_search(heights, self.cube, v, effort.reach, effort.finest, effort.negligible)
            if effort is FINE:
                v, more = follow_ridge(heights, self.cube, v)
                gain += more
            if gain < effort.settled:
                return Summit(v, float(heights(v[None])[0]), sample, gain)
        # Only where a ladder stands is the height to be trusted.
        trusted = np.array(visited[-_POOLED_LADDERS:])
        values = heights(trusted)
        return Summit(trusted[values.argmax()], float(values.max()), sample, gain)

    def _ladder(self, v: Array, effort: Effort, above: float = 0.0) -> Ladder:
        (ladder,) = descend(self.system, self.cube.at(v[None]), effort.ladder, self.rng)
        return sharpened(self.system, ladder, self.steering, self.rng, above) if effort is FINE else ladder

    def distinct(self, summits: list[Summit], within: float) -> list[Summit]:
        """Those that may be the highest, best first. Of two that fail alike, one sample can tell which is higher."""
        summits = sorted(summits, key=lambda summit: -summit.height)
        kept = summits[:1]
        for summit in summits[1:]:
            if summit.height <= summits[0].height - within:
                break
            for place, other in enumerate(kept):
                pair = np.array([other.v, summit.v])
                if self._alike(pair, other.sample):
                    kept[place] = (other, summit)[self.objective(other.sample)(pair).argmax()]
                    break
            else:
                kept.append(summit)
        return kept

    def _alike(self, pair: Array, sample: Sample) -> bool:
        if np.abs(pair[0] - pair[1]).max() < FINE.reach:
            return True
        fails = self.system.margins(self.cube.at(pair), sample.z) <= 0
        return bool(fails.all(axis=0) @ sample.weights >= _SAME_FAILURES * (fails.any(axis=0) @ sample.weights))
