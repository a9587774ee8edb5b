"""The values of the unknowns at which designs are compared, and the state of the search at one design."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import ndtr

from uqcore import Array, FailureProblem
from uqcore_design._importance_sample import ImportanceSample
from uqcore_design._local import LocalModel
from uqcore_design._smoothing import Smoothing, scaled
from uqcore_design._variables import Variables

LEAST_PROBABILITY = 1e-12
_COMMON = 0.15  # above this probability, plain specimens do as well as any
_MOST_LEVELS = 8


@dataclass(frozen=True, eq=False)
class Cases:
    """Values `theta` of the unknowns. The objective is the worst of them, once the share `ignored` is left out."""

    theta: Array
    ignored: float = 0.0
    shares: Array | None = None
    """What each stands for, if they are not equal."""

    def mixing(self, scores: Array) -> Array:
        """Rows of weights on the cases. The objective is the greatest weighted score."""
        if not self.ignored:
            return np.eye(len(scores))
        # A band of ranks about the quantile, since its gradient is the mean over all cases that stand there.
        order, reach = np.argsort(-scores), min(0.4 * self.ignored, 0.025)
        shares = np.full(len(scores), 1 / len(scores)) if self.shares is None else self.shares[order]
        edges = np.clip(np.append(0, np.cumsum(shares)), self.ignored - reach, self.ignored + reach)
        return np.diff(edges)[None, np.argsort(order)] / (2 * reach)

    def objective(self, scores: Array) -> float:
        return float((self.mixing(scores) @ scores).max())


@dataclass(frozen=True, eq=False)
class Trial:
    """The `margins` `(cases, m, conditions)` of a set of specimens at the design `x`."""

    x: Array
    cases: Cases
    margins: Array
    smoothing: Smoothing

    @property
    def specimens(self) -> ImportanceSample:
        return self.smoothing.specimens

    @cached_property
    def scores(self) -> Array:
        return self.smoothing.scores(self.margins)

    @cached_property
    def score(self) -> float:
        return self.cases.objective(self.scores)

    @cached_property
    def deciding(self) -> Array:
        """The rows of the cases that enter the objective."""
        return np.flatnonzero(self.cases.mixing(self.scores).any(axis=0))

    def probability(self) -> tuple[float, float]:
        """The objective as a probability, and a standard error that takes the specimens as independent."""
        failed = (self.margins[np.abs(self.scores - self.score).argmin()] <= 0).any(axis=1)
        if not failed.any():
            return 0.0, 0.0
        terms = np.exp(self.specimens.log_weights) * failed
        return float(ndtr(self.score)), float(np.sqrt(len(terms) * terms.var()))


class CaseEvaluator:
    """Runs the model for the search. Probabilities far below `limit` are not followed."""

    def __init__(
        self, problem: FailureProblem, variables: Variables, limit: float | None, rng: np.random.Generator
    ) -> None:
        self.problem = problem
        self.variables = variables
        self.rng = rng
        self._least = limit or LEAST_PROBABILITY
        self._sizes: Array | None = None
        self.sharpness = 1e-2
        """The bandwidth of a condition without scatter, as a share of its first margin."""

    def margins(self, x: Array, theta: Array, z: Array) -> Array:
        return self.variables.margins(self.problem, x, theta, z)

    def trial(self, x: Array, cases: Cases, specimens: ImportanceSample, margins: Array | None = None) -> Trial:
        """Run the model, unless its `margins` are given."""
        margins = self.margins(x, cases.theta, specimens.z) if margins is None else margins
        if self._sizes is None:
            sizes = np.where(np.isfinite(margins), np.abs(margins), 0).mean(axis=(0, 1))
            self._sizes = np.where(sizes > 0, sizes, 1.0)
        return Trial(x, cases, margins, Smoothing.of(margins, specimens, self.sharpness * self._sizes))

    def specimens_for(self, trial: Trial, count: int) -> ImportanceSample:
        """`count` fresh specimens, of which many fail in the deciding cases of `trial`."""
        specimens, rows = trial.specimens, trial.deciding
        dim, probability = specimens.z.shape[1], trial.probability()[0]
        if not dim or probability > _COMMON:
            return ImportanceSample.plain(count, dim, self.rng)
        margins = trial.margins[rows]
        for level in range(_MOST_LEVELS):
            least = 0.01 * max(probability, self._least)
            centres, shares, arrived = specimens.failure_regions(margins.min(axis=0), least, self.rng)
            if arrived or level == _MOST_LEVELS - 1:
                break
            specimens = ImportanceSample.around(centres, shares, len(specimens.z), self.rng)
            margins = self.margins(trial.x, trial.cases.theta[rows], specimens.z)
            probability = float(((margins <= 0).any(axis=2) @ np.exp(specimens.log_weights)).max())
        return ImportanceSample.around(centres, shares, count, self.rng)

    def linearise(self, trial: Trial, step: float) -> LocalModel:
        """By differences, for the specimens nearest to the limit."""
        rows = trial.deciding
        bandwidths = trial.smoothing.bandwidths[rows]
        distances = scaled(trial.margins[rows], bandwidths)
        cases, m, conditions = distances.shape
        count = min(max(m // 8, min(m, 256)), max(4096 // cases, 128))
        nearest = np.argsort(np.abs(distances.min(axis=2)), axis=1)[:, :count]
        before = np.take_along_axis(trial.margins[rows], nearest[..., None], axis=1)
        slopes = np.empty((cases, count, conditions, len(trial.x)))
        for column, axis in enumerate(np.eye(len(trial.x))):
            length = step if trial.x[column] + step <= 1 else -step
            after = self.margins(trial.x + length * axis, trial.cases.theta[rows], trial.specimens.z[nearest])
            with np.errstate(invalid="ignore"):
                change = (after - before) / (length * bandwidths)
            slopes[..., column] = np.where(np.isfinite(change), change, 0)
        mixing = trial.cases.mixing(trial.scores)[:, rows]
        return LocalModel(trial.specimens, distances, nearest, slopes, trial.smoothing.offsets[rows], mixing)
