"""One descent of subset simulation, with an error from the family tree of its samples."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from uqcore import Array, LimitState
from uqcore.numerics import crank_nicolson_move, fast_normals

LEAST_PROBABILITY = 1e-20
_PLATEAU = 0.9


@dataclass(frozen=True, eq=False)
class Descent:
    """The failures that one descent ended with. Each stands for the probability `mass`."""

    samples: int
    runs: int
    failures: Array
    ancestors: Array
    """For each failure, the first-level sample that it descends from."""
    mass: float
    thresholds: list[float]
    probabilities: list[float]
    """Of a margin at or below each threshold."""
    ending: str
    """`failure`, `plateau`, `depth` or `runs`."""

    def integral(self, values: Array | None = None) -> tuple[float, float]:
        """The integral of `values` (by default 1) over the failure region, with its variance.

        First-level samples are independent, so the totals of their families nearly are. Their spread takes in the
        correlation within chains and between levels (Chan and Lai, 2013).
        """
        families = self.mass * np.bincount(self.ancestors, values, minlength=self.samples)
        return float(families.sum()), float(families.var(ddof=1) * self.samples)


def pooled(descents: Sequence[Descent], values: Sequence[Array] | None = None) -> tuple[float, float]:
    """The same integral and variance from independent descents, weighted by their sizes."""
    shares = np.array([each.samples for each in descents]) / sum(each.samples for each in descents)
    means, variances = np.transpose([each.integral(values[i] if values else None) for i, each in enumerate(descents)])
    return float(shares @ means), float(shares**2 @ variances)


def descend(
    limit_state: LimitState, samples: int, most_runs: int, rng: np.random.Generator, share: float = 0.1
) -> Descent:
    """Lower the threshold level by level, keeping about `share` of the samples each time, until it reaches zero."""
    z = fast_normals(samples * limit_state.dim, rng).astype(float).reshape(samples, -1)
    margins, ancestors = limit_state(z), np.arange(samples)
    runs, probability, step = samples, 1.0, 0.8
    thresholds: list[float] = []
    probabilities: list[float] = []
    while True:
        threshold = _next_threshold(margins, share)
        seeds = np.flatnonzero(margins <= threshold)
        length = max(2, round(samples / max(len(seeds), 1)))
        ending = _ending(threshold, len(seeds), probability, len(seeds) * (length - 1) > most_runs - runs)
        if ending:
            failed = np.flatnonzero(margins <= 0)
            mass = probability / len(z)
            return Descent(
                samples, runs, z.take(failed, axis=0), ancestors[failed], mass, thresholds, probabilities, ending
            )
        probability *= len(seeds) / len(z)
        thresholds.append(threshold)
        probabilities.append(probability)
        limit_state.report(f"subset simulation: level {len(thresholds)}, probability {probability:.2g}")

        states, values = np.empty((length, len(seeds), limit_state.dim)), np.empty((length, len(seeds)))
        states[0], values[0] = z.take(seeds, axis=0), margins[seeds]
        for link in range(1, length):
            states[link], values[link], step = crank_nicolson_move(
                limit_state, states[link - 1], values[link - 1], threshold, step, rng
            )
        z, margins, ancestors = states.reshape(-1, limit_state.dim), values.ravel(), np.tile(ancestors[seeds], length)
        runs += len(seeds) * (length - 1)


def _next_threshold(margins: Array, share: float) -> float:
    """The quantile of the margins, or just below it where nearly all of them tie there."""
    rank = max(1, round(share * len(margins))) - 1
    threshold = float(np.partition(margins, rank)[rank])
    if threshold > 0 and np.count_nonzero(margins <= threshold) > _PLATEAU * len(margins):
        return math.nextafter(threshold, 0)
    return threshold


def _ending(threshold: float, seeds: int, probability: float, over_budget: bool) -> str:
    if threshold <= 0:
        return "failure"
    if not seeds:
        return "plateau"
    if probability < LEAST_PROBABILITY:
        return "depth"
    return "runs" if over_budget else ""
