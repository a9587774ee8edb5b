"""A failure problem as one margin of the scatter and the unknowns, and its probabilities by a precise propagator."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import ndtr

from uqcore import Array, Estimate, FailureProblem, LimitState, Population, Propagator, blocks, inside_unit

_KEPT_FAILURES = 4096
_FRUGAL_RUNS = 1000
_DRAWS_FOR_SHARE = 4096

Inputs = dict[str, Array]


@dataclass(frozen=True)
class System:
    """`margins` takes a population and scores, as `Population.inputs` does, and gives `(batch, m)` with no NaN."""

    problem: FailureProblem
    margins: Callable[[Population, Array], Array]
    further_scores: int = 0
    """How many scores `margins` takes beyond those of the scatter."""

    @classmethod
    def of(cls, problem: FailureProblem) -> "System":
        return cls(problem, lambda population, z: problem.worst(problem.margins_at(population, z)))

    @property
    def dim(self) -> int:
        return self.problem.knowledge.space.scatter_dim + self.further_scores

    def estimate(self, inner: Propagator, one: Population, rng: np.random.Generator) -> Estimate:
        """The probability at one value of the unknowns."""
        if self.dim:
            return inner.estimate(self._limit_state(self.dim, lambda z: self.margins(one, z)[0]), rng)
        if self.margins(one, np.empty((1, 0)))[0, 0] <= 0:
            return Estimate(1.0, 0.0, 1, failures=np.empty((1, 0)))
        return Estimate(0.0, 0.0, 1, confidence_limit=0.0)

    def average_over(
        self, inner: Propagator, members: Population, weights: Array, rng: np.random.Generator
    ) -> tuple[Estimate, Inputs | None]:
        """The weighted mean over `members`, picked by a further score. It is quickest if they are in order of risk."""
        levels = np.cumsum(weights)[:-1] / weights.sum()
        return self._average(inner, 1, lambda scores: members[np.searchsorted(levels, ndtr(scores[:, 0]))], rng)

    def average_over_box(self, inner: Propagator, rng: np.random.Generator) -> tuple[Estimate, Inputs | None]:
        """The mean over the priors, which are drawn by further scores."""
        knowledge = self.problem.knowledge
        count = len(knowledge.space.unknowns)
        if not count:
            return self.estimate(inner, knowledge.draw(1, rng), rng), None

        def populate(scores: Array) -> Population:
            with np.errstate(all="ignore"):
                return knowledge.space.at(knowledge.from_cube(inside_unit(ndtr(scores))))

        found, failures = self._average(inner, count, populate, rng)
        # Impossible values counted as safe, but they lie outside the prior. Each input's are independent of the rest.
        possible = populate(rng.standard_normal((_DRAWS_FOR_SHARE, count))).possible_unknowns()
        shares = np.maximum(np.unique(possible, axis=1).mean(axis=0), 1 / _DRAWS_FOR_SHARE)
        share, share_error = shares.prod(), math.sqrt(((1 - shares) / shares).sum() / _DRAWS_FOR_SHARE)
        probability = min(found.probability / share, 1.0)
        error = math.hypot(found.standard_error / share, probability * share_error)
        limit = found.confidence_limit and min(found.confidence_limit / share, 1.0)
        return replace(found, probability=probability, standard_error=error, confidence_limit=limit), failures

    def _average(
        self, inner: Propagator, extra: int, populate: Callable[[Array], Population], rng: np.random.Generator
    ) -> tuple[Estimate, Inputs | None]:
        def margin(scores: Array) -> Array:
            margins = np.full(len(scores), np.inf)
            for rows in blocks(len(scores), 64 * scores.shape[1]):  # a bound staircase holds its bins
                population = populate(scores[rows, self.dim :])
                possible, z = population.possible, scores[rows, None, : self.dim]
                if possible.all():
                    margins[rows] = self.margins(population, z)[:, 0]
                elif possible.any():
                    margins[rows][possible] = self.margins(population[possible], z[possible])[:, 0]
            return margins

        found = inner.estimate(self._limit_state(self.dim + extra, margin), rng)
        # A double loop's many runs would hide that its inner propagator is one that spares a slow model.
        if found.failures is None or not len(found.failures) or found.runs < _FRUGAL_RUNS:
            return found, None
        scores = some(found.failures, rng)
        population = populate(scores[:, self.dim :])
        return found, self.inputs(population[population.possible], scores[population.possible, None, : self.dim])

    def inputs(self, population: Population, z: Array) -> Inputs | None:
        """The inputs of those runs, one row each; None where they are intervals."""
        if population.space.distribution_free:
            return None
        return {name: x.reshape(-1, *x.shape[2:]) for name, x in population.inputs(z).items()}

    def _limit_state(self, dim: int, margin: Callable[[Array], Array]) -> LimitState:
        # The inner propagator's share of its own work says nothing of the whole.
        whole = not self.problem.knowledge.space.unknowns
        report = self.problem.report
        return LimitState(dim, margin, lambda message, fraction: report(message, fraction) if whole else report())


def some(failures: Array, rng: np.random.Generator) -> Array:
    """Enough of a propagator's failures to describe them, in random order."""
    return failures[rng.choice(len(failures), min(len(failures), _KEPT_FAILURES), replace=False)]
