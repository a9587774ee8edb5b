"""A second candidate for an extreme, for distributions with many unknowns.

Such a distribution is most extreme where its unknowns border on the impossible, as when a staircase shrinks to two
spikes. No low-order expansion follows that, but reweighting by that one distribution does, and needs no model run.
"""

import numpy as np

from uqcore import Array, Reporter, blocks, effective_size, sobol_points
from uqcore_niss._sample import FailureSample

_FIRST_POINTS, _POINTS = 1024, 256
_STEPS = (0.2, 0.2, 0.1, 0.1, 0.05, 0.05, 0.02, 0.01)
_PARENTS = 8
_MOST_FAILURES = 2000
_CLOSENESS = 8.0
_FEWEST_EFFECTIVE = 100


def reweighted_extreme(
    sample: FailureSample, theta: Array, sign: int, report: Reporter, rng: np.random.Generator
) -> tuple[Array, bool]:
    """`theta` with those distributions at their least (`sign` -1) or greatest, and if that borders the impossible."""
    axes, found, borders = sample.design.axes, theta.copy(), False
    rows = rng.permutation(len(sample))[:_MOST_FAILURES]
    weights = sample.weights[rows]
    if len(columns := axes.constants.columns):  # failures with constants like those of `theta` count most
        values = sample.theta[rows][:, columns]
        gaps = (values - theta[columns]) / (np.ptp(values, axis=0) + np.finfo(float).tiny)
        weights = weights * np.exp(-_CLOSENESS * (gaps.clip(-1, 1) ** 2).mean(axis=1))
    for index, group in enumerate(axes.groups):
        if group.is_large:
            report("reweighting towards an extreme")
            place, near = _climb(sample, index, rows, sign * weights, rng)
            population = axes.population(group, place[None])
            found[group.columns], borders = population.theta[0], borders or near
            # The next distribution answers this one, as far as the weights stay even enough to tell.
            tilted = weights * np.exp(sample.log_ratios(index, population, rows)[0])
            if tilted.any() and effective_size(tilted / tilted.max()) >= _FEWEST_EFFECTIVE:
                weights = tilted
    return found, borders


def _climb(
    sample: FailureSample, index: int, rows: Array, weights: Array, rng: np.random.Generator
) -> tuple[Array, bool]:
    """By random steps, which can follow a slanting border as steps along the axes cannot.

    On staircases, `BoxSearch` ends up to 15% lower and takes three times as long.
    """
    mixture = sample.design.mixtures[index]
    dim, borders = len(mixture.centre), False
    best, scores = np.empty((0, dim)), np.empty(0)
    places = np.vstack([mixture.centre, (1.5 * sobol_points(_FIRST_POINTS, dim, rng) - 0.25).clip(0, 1)])
    for step in _STEPS:
        population = sample.design.axes.population(mixture.group, places)
        borders = not population.possible.all()
        best, population = np.vstack([best, places[population.possible]]), population[population.possible]
        for part in blocks(len(population), len(rows) * mixture.group.space.scatter_dim):
            scores = np.append(scores, np.exp(sample.log_ratios(index, population[part], rows)) @ weights)
        kept = np.argsort(-scores, kind="stable")[:_PARENTS]
        best, scores = best[kept], scores[kept]
        places = (rng.choice(best, _POINTS) + step * rng.standard_normal((_POINTS, dim))).clip(0, 1)
    return best[0], borders
