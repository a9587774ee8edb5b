"""The expansion of the log odds of failure, which says where the extremes lie.

The sum of the plain components goes negative, and is least in the wrong corner, wherever failure is rare. This one has
the same kind of terms, as Legendre polynomials, and matches the sample's moments of each: a logistic regression.
"""

import itertools
import math

import numpy as np
from numpy.polynomial import legendre
from scipy.special import ndtri

from uqcore import Array, sobol_points
from uqcore_niss._regression import Regression
from uqcore_niss._sample import REPLICATES, FailureSample, bootstrap

# Each unknown's column with its degree.
Term = tuple[tuple[int, int], ...]

_DEGREE = 16
_NODES = 512
_REACH = 1.25  # how far past the sampled range a polynomial is followed
_RESAMPLES = 16
_MOST_ADDED = 40
_HIDDEN_SHARE = 0.3  # the likely size of a second-order term, beside the slope of its weaker unknown


class LogOddsSurface:
    """Starts linear, and takes on each further term that stands out from the noise."""

    def __init__(self, sample: FailureSample, leading: list[int], rng: np.random.Generator) -> None:
        design, axes = sample.design, sample.design.axes
        picks = np.concatenate([sobol_points(_NODES, design.picks, rng) for _ in range(REPLICATES)])
        nodes = design.theta(ndtri(picks))
        self._low, self._high = np.quantile(nodes, [0.001, 0.999], axis=0)
        terms: list[Term] = [(), *(((i, 1),) for i in axes.columns)]
        chosen = list(range(len(terms)))
        terms += [((i, d),) for i in axes.columns for d in range(2, _DEGREE + 1 if i in leading else 3)]
        pairs = itertools.product(itertools.combinations(leading, 2), itertools.product((1, 2), repeat=2))
        terms += [tuple(zip(columns, degrees, strict=True)) for columns, degrees in pairs]
        regression = Regression(self._features(nodes, terms), self._moments(sample, terms), chosen)
        for _ in range(_MOST_ADDED):
            if not (wanted := _most_wanted(terms, regression.chosen, regression.unexplained())):
                break
            regression.add(wanted)
        # A term too small to stand out may still move an extreme, so the resamples try the simplest ones too.
        alone = dict(zip(axes.columns, abs(regression.slopes[1:]), strict=False))
        simple = [row for row, term in enumerate(terms) if _order(term) == 2 and all(i in leading for i, _ in term)]
        extra = [row for row in simple if row not in regression.chosen]
        sizes = _HIDDEN_SHARE * np.array([min(alone[i] for i, _ in terms[row]) for row in extra])
        self._terms = [terms[row] for row in (*regression.chosen, *extra)]
        slopes = np.pad(regression.slopes, (0, len(extra)))[:, None]
        self._slopes = np.hstack([slopes, slopes + regression.wobble(extra, sizes) @ bootstrap(rng, _RESAMPLES)])
        self.middle = float(np.median(self(nodes)[:, 0]))

    def __call__(self, theta: Array) -> Array:
        """`(batch, 1 + resamples)`: the log odds, and then the same from each bootstrap resample."""
        return self._features(theta, self._terms).T @ self._slopes

    def _polynomials(self, values: Array, column: int) -> Array:
        unit = (values - self._low[column]) / (self._high[column] - self._low[column] or 1.0)
        return legendre.legvander((2 * unit - 1).clip(-_REACH, _REACH), _DEGREE).T

    def _features(self, theta: Array, terms: list[Term]) -> Array:
        polynomials = {i: self._polynomials(theta[:, i], i) for i in {i for term in terms for i, _ in term}}
        return np.array([math.prod((polynomials[i][d] for i, d in term), start=np.ones(len(theta))) for term in terms])

    def _moments(self, sample: FailureSample, terms: list[Term]) -> Array:
        """`(terms, replicates)`: the mean of each term times the failure indicator.

        A group's unknowns are averaged over all members that could have given a run, which removes most of the noise.
        """
        given: dict[Term, Array] = {(): np.ones(len(sample))}
        for i in sample.design.axes.constants.columns.tolist():
            given |= {((i, d),): row for d, row in enumerate(self._polynomials(sample.theta[:, i], i))}
        for mixture in sample.design.mixtures:
            columns = mixture.group.columns.tolist()
            own = [term for term in terms if term and all(i in columns for i, _ in term)]
            theta = np.zeros((len(mixture.members), len(self._low)))
            theta[:, columns] = mixture.members.theta
            given |= zip(own, self._features(theta, own) @ mixture.explain(sample.inputs)[1], strict=True)
        rows = (given[term] if term in given else given[term[:1]] * given[term[1:]] for term in terms)
        return np.array([row @ sample.by_replicate for row in rows])


def _order(term: Term) -> int:
    return sum(degree for _, degree in term)


def _most_wanted(terms: list[Term], chosen: list[int], scores: Array) -> list[int]:
    """The term that stands out most, if any does, with the lower degrees of the same unknown.

    A higher term needs more evidence, and more still if it skips degrees.
    """
    highest = {term[0][0]: term[0][1] for term in sorted(terms[row] for row in chosen) if len(term) == 1}
    needed = [3.0 if _order(term) <= 2 else 4.5 if all(d <= highest[i] + 2 for i, d in term) else 7.0 for term in terms]
    evidence = scores / needed
    evidence[chosen] = 0
    best = int(evidence.argmax())
    if evidence[best] <= 1:
        return []
    (i, degree), *others = terms[best]
    return [best] if others else [terms.index(((i, d),)) for d in range(highest[i] + 1, degree + 1)]
