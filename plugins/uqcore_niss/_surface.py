"""The expansion of the log odds of failure, which says where the extremes lie.

The sum of the plain components goes negative, and is least in the wrong corner, wherever failure is rare. This one has
the same kind of terms, as Legendre polynomials, and matches the sample's moments of each: a logistic regression.
"""

import itertools
import math

import numpy as np
from numpy.polynomial import legendre
from scipy.special import expit, ndtri

from uqcore import Array, sobol_points
from uqcore_niss._sample import REPLICATES, Sample, bootstrap

# Each unknown's column with its degree.
Term = tuple[tuple[int, int], ...]

_DEGREE = 8
_NODES = 512
_REACH = 1.25  # how far past the sampled range a polynomial is followed
_RESAMPLES = 12
_MOST_ADDED = 40
_RIDGE = 1e-5


class Surface:
    """Starts linear, and takes on each further term that stands out from the noise."""

    def __init__(self, sample: Sample, leading: list[int], rng: np.random.Generator) -> None:
        design, axes = sample.design, sample.design.axes
        picks = np.concatenate([sobol_points(_NODES, design.picks, rng) for _ in range(REPLICATES)])
        nodes = design.theta(ndtri(picks))
        self._low, self._high = np.quantile(nodes, [0.001, 0.999], axis=0)
        terms: list[Term] = [(), *(((i, 1),) for i in axes.columns)]
        chosen = list(range(len(terms)))
        terms += [((i, d),) for i in axes.columns for d in range(2, _DEGREE + 1 if i in leading else 3)]
        pairs = itertools.product(itertools.combinations(leading, 2), itertools.product((1, 2), repeat=2))
        terms += [tuple(zip(columns, degrees, strict=True)) for columns, degrees in pairs]
        features, moments = self._features(nodes, terms), self._moments(sample, terms)
        average = float(np.clip(moments[0].mean(), 1e-300, 1 - 1e-4))
        ridge = _RIDGE * average * (1 - average)
        slopes = np.array([math.log(average / (1 - average))] + [0.0] * (len(chosen) - 1))
        for added in itertools.count():
            slopes = _fit(features[chosen], moments[chosen].mean(axis=1), slopes, ridge)
            p = expit(slopes @ features[chosen])
            gaps = (
                moments
                - np.einsum("trn,rn->tr", features.reshape(-1, REPLICATES, _NODES), p.reshape(-1, _NODES)) / _NODES
            )
            gaps[chosen] -= ridge * slopes[:, None]
            curvature = features @ (features[chosen] * (p * (1 - p) / len(p))).T
            pulls = np.linalg.solve(curvature[chosen] + ridge * np.eye(len(chosen)), gaps[chosen])
            best = _most_wanted(terms, chosen, gaps - curvature @ pulls)
            if best is None or added == _MOST_ADDED:
                break
            chosen, slopes = [*chosen, best], np.append(slopes, 0.0)
        self.terms = [terms[row] for row in chosen]
        self._slopes = np.column_stack([slopes, slopes[:, None] + pulls @ bootstrap(rng, _RESAMPLES)])

    def __call__(self, theta: Array) -> Array:
        """`(batch, 1 + resamples)`: the log odds, and then the same from each bootstrap resample."""
        return self._features(theta, self.terms).T @ self._slopes

    def _polynomials(self, values: Array, column: int) -> Array:
        unit = (values - self._low[column]) / (self._high[column] - self._low[column] or 1.0)
        return legendre.legvander((2 * unit - 1).clip(-_REACH, _REACH), _DEGREE).T

    def _features(self, theta: Array, terms: list[Term]) -> Array:
        polynomials = {i: self._polynomials(theta[:, i], i) for i in {i for term in terms for i, _ in term}}
        return np.array([math.prod((polynomials[i][d] for i, d in term), start=np.ones(len(theta))) for term in terms])

    def _moments(self, sample: Sample, terms: list[Term]) -> Array:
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


def _fit(features: Array, moments: Array, slopes: Array, ridge: float) -> Array:
    """Newton's method with step halving, on a convex loss."""

    def loss(slopes: Array) -> float:
        return np.logaddexp(0, slopes @ features).mean() - slopes @ moments + ridge * slopes @ slopes / 2

    now = loss(slopes)
    for _ in range(60):
        p = expit(slopes @ features)
        curvature = (features * (p * (1 - p) / len(p))) @ features.T + ridge * np.eye(len(slopes))
        step = np.linalg.solve(curvature, moments - features @ p / len(p) - ridge * slopes)
        while (then := loss(slopes + step)) > now and abs(step).max() > 1e-6:
            step /= 2
        slopes, now = slopes + step, then
        if abs(step).max() < 1e-3:
            break
    return slopes


def _most_wanted(terms: list[Term], chosen: list[int], gaps: Array) -> int | None:
    """By a score test. A higher term needs more evidence, and may skip no more than one degree of an unknown."""
    highest = {term[0][0]: term[0][1] for term in sorted(terms[row] for row in chosen) if len(term) == 1}
    scores = abs(gaps.mean(axis=1)) * math.sqrt(REPLICATES) / (gaps.std(axis=1, ddof=1) + np.finfo(float).tiny)
    for row, term in enumerate(terms):
        allowed = row not in chosen and all(d <= highest[i] + 2 for i, d in term)
        scores[row] *= allowed / (3.0 if sum(d for _, d in term) <= 2 else 4.5)
    return int(scores.argmax()) if scores.max() > 1 else None
