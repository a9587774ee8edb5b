"""The one sample: the runs that failed, in independent replicates whose spread gives every error."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from uqcore import (
    Array,
    Caution,
    FailureProblem,
    LimitState,
    Population,
    Propagator,
    Reporter,
    blocks,
    resample,
    sobol_scores,
)
from uqcore_niss._axes import log_density
from uqcore_niss._design import SamplingDesign

REPLICATES = 16
_DRAWS_PER_AVERAGE = 64
_KEPT_PER_SEARCH = 256
_RESAMPLES = 400


@dataclass(frozen=True, eq=False)
class FailureSample:
    """Failed runs, sorted by replicate. Within a replicate, the `weights` add up to its failure probability."""

    design: SamplingDesign
    scores: Array
    weights: Array
    replicate: Array
    runs: int
    confidence_limit: float | None = None
    warnings: Sequence[Caution] = field(default=())

    def __len__(self) -> int:
        return len(self.weights)

    @cached_property
    def inputs(self) -> dict[str, Array]:
        return self.design.inputs(self.scores)

    @cached_property
    def theta(self) -> Array:
        return self.design.theta(self.scores)

    @cached_property
    def _log_densities(self) -> list[Array]:
        return [mixture.explain(self.inputs)[0] for mixture in self.design.mixtures]

    @cached_property
    def by_replicate(self) -> Array:
        """`(failures, replicates)`: values at the failures, times this, are each replicate's estimate."""
        return self.weights[:, None] * (self.replicate[:, None] == np.arange(REPLICATES))

    def log_ratios(self, group: int, population: Population, rows: Array | slice = slice(None)) -> Array:
        """`(batch, failures)`: a group's density over the one that it was drawn from."""
        inputs = {name: self.inputs[name][rows] for name in population.space.inputs}
        return log_density(population, inputs) - self._log_densities[group][rows]

    def ratios(self, theta: Array) -> Array:
        """`(batch, failures)`: the same for all groups together, and not as a logarithm."""
        groups = enumerate(self.design.axes.groups)
        return np.exp(sum(self.log_ratios(index, group.at(theta)) for index, group in groups))

    def reweighted(self, theta: Array, report: Reporter) -> Array:
        """`(batch, replicates)`: the failure probability at each row of `theta`, averaged over the constants."""
        parts = []
        for rows in blocks(len(theta), len(self) * self.design.dim):
            report("reweighting the sample")
            parts.append(self.ratios(theta[rows]) @ self.by_replicate)
        return np.concatenate(parts)

    def averaged(self, rng: np.random.Generator) -> Array:
        """`(failures,)`: the ratios that average each group over its unknowns, by fresh draws in each replicate."""
        axes, ratios = self.design.axes, np.ones(len(self))
        if not axes.groups:
            return ratios
        for number in np.unique(self.replicate):
            rows, theta = self.replicate == number, axes.knowledge.draw(_DRAWS_PER_AVERAGE, rng).theta
            for index, group in enumerate(axes.groups):
                ratios[rows] *= np.exp(self.log_ratios(index, group.at(theta), rows)).mean(axis=0)
        return ratios

    def failures(self, ratios: Array, rng: np.random.Generator, most: int | None = None) -> dict[str, Array] | None:
        """The inputs of equally weighted failures, once reweighted by `ratios`."""
        weights = self.weights * ratios
        if not weights.any():
            return None
        weights = weights / weights.max()
        rows = rng.permutation(resample(weights, max(round(weights.sum()), 1), rng))[:most]
        return {name: x[rows] for name, x in self.inputs.items()}


class Counting:
    """Scrambled Sobol points in each replicate, of which those that fail are kept."""

    def __init__(self, limit_state: LimitState, rng: np.random.Generator) -> None:
        self.limit_state, self._rng = limit_state, rng
        self.runs = 0
        self.counts = np.zeros(REPLICATES, int)
        self._failures: list[list[Array]] = [[] for _ in range(REPLICATES)]

    def add(self, runs: int) -> None:
        dim = self.limit_state.dim
        for number in range(REPLICATES):
            for rows in blocks(runs // REPLICATES, dim):
                scores = sobol_scores(rows.stop - rows.start, dim, self._rng)
                self.record(number, scores, self.limit_state(scores))
            self.limit_state.report(f"{self.counts.sum():,} failures in {self.runs:,} runs")

    def record(self, replicate: int, scores: Array, margins: Array) -> None:
        self._failures[replicate].append(scores[margins <= 0])
        self.counts[replicate] += np.count_nonzero(margins <= 0)
        self.runs += len(scores)

    def runs_for(self, failures: int) -> float:
        """About how many runs in all would give that many failures."""
        return self.runs * failures / max(self.counts.sum(), 0.5)

    def grow(self, failures: int, most_runs: int) -> None:
        """Go on until that many runs have failed, or the runs are spent."""
        while self.counts.sum() < failures and most_runs - self.runs >= REPLICATES:
            wanted = min(max(1.1 * self.runs_for(failures) - self.runs, self.runs / 2), 4 * self.runs)
            self.add(min(2 ** round(math.log2(wanted)), most_runs - self.runs))

    def failures(self) -> Array:
        return np.concatenate([part for kept in self._failures for part in kept])

    def sample(self, design: SamplingDesign) -> FailureSample:
        scores = self.failures()
        limit = None if len(scores) else -math.expm1(math.log(0.05) / self.runs)
        weights = np.full(len(scores), REPLICATES / self.runs)
        return FailureSample(design, scores, weights, np.arange(REPLICATES).repeat(self.counts), self.runs, limit)


def limit_state_of(problem: FailureProblem, design: SamplingDesign) -> LimitState:
    """The margin over the unknowns and the scatter together."""

    def margin(scores: Array) -> Array:
        parts = blocks(len(scores), 128 * len(design.mixtures) + design.dim)  # a member's parameters come with each run
        return np.concatenate([problem.worst(problem.margins(design.inputs(scores[rows]))) for rows in parts])

    return LimitState(design.dim, margin, problem.report)


def search(
    counting: Counting, design: SamplingDesign, propagator: Propagator, wanted: int, rng: np.random.Generator
) -> FailureSample:
    """For failures too rare to count: each replicate is one estimate by a rare-event method."""
    scores, weights, runs = [], [], counting.runs
    warnings: dict[str, Caution] = {}
    for number in range(REPLICATES):
        found = propagator.estimate(counting.limit_state, rng)
        runs += found.runs
        warnings |= {each.code: each for each in found.warnings if each.code != "low-accuracy"}
        failures = np.empty((0, design.dim)) if found.failures is None else found.failures
        scores.append(rng.permutation(failures)[: max(_KEPT_PER_SEARCH, wanted // REPLICATES)])
        weights.append(np.full(len(scores[-1]), found.probability / max(len(scores[-1]), 1)))
        if number == 1 and not sum(map(len, scores)):
            break
    replicate = np.arange(len(scores)).repeat([len(each) for each in scores])
    limit = None if len(replicate) else found.confidence_limit
    parts = np.concatenate(scores), np.concatenate(weights), replicate
    return FailureSample(design, *parts, runs, limit, list(warnings.values()))


def mean_and_error(replicates: Array) -> tuple[float, float]:
    return float(replicates.mean()), float(replicates.std(ddof=1) / math.sqrt(len(replicates)))


def bootstrap(rng: np.random.Generator, count: int = _RESAMPLES) -> Array:
    """`(replicates, count)` weights. Drawing one replicate fewer makes their spread unbiased."""
    return rng.multinomial(REPLICATES - 1, np.full(REPLICATES, 1 / REPLICATES), count).T / (REPLICATES - 1)
