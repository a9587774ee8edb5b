"""Finds modes that hold too few particles to be fitted, and gives each a component of its own.

A mode three times narrower than its rival in four unknowns holds 1% of the particles when the two part, whatever its
final weight. But the points already tried near it are far more probable than the fitted mixture says, and the best of
them has no better neighbour.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import chdtri

from uqcore import Array, weighted_quantiles
from uqcore.numerics import GaussianMixture
from uqcore_tmcmc._likelihood import StagedLikelihood
from uqcore_tmcmc._mixture import log_prior, with_tails
from uqcore_tmcmc._stage import Particles

_SURPRISE = math.log(10)
_DEPTH = 8.0  # how far below the particles' log density a point may lie on the flank of a narrow mode
_MOST_TRIES, _MOST_MISSES = 12, 3
_MOST_CLIMBS = 6
_NEIGHBOURS = 5  # more would reach across the trough to the next mode


class NarrowMode(NamedTuple):
    mean: Array
    factor: Array
    settled: bool
    """Whether enough points lie near its peak to show the mode's size."""


def find_modes(
    stage: Particles, mixture: GaussianMixture, likelihood: StagedLikelihood, rng: np.random.Generator
) -> list[NarrowMode]:
    """The peaks that `mixture` misses, each climbed by small batches of draws around the best points so far."""
    density = stage.exponent * stage.log_likelihood + log_prior(stage.z)
    floor = float(weighted_quantiles(density, 0.05, stage.weights)) - _DEPTH
    usual = float(stage.weights @ (density - mixture.log_density(stage.z)))
    modes: list[NarrowMode] = []
    for climb in range(_MOST_CLIMBS + 1):
        if (seen := likelihood.seen()) is None:
            break
        z, values = seen
        modes = _peaks(z, stage.exponent * values + log_prior(z), mixture, floor, usual)
        climbing = [each for each in modes if not each.settled]
        if not climbing or climb == _MOST_CLIMBS:
            break
        components = np.repeat(np.arange(len(climbing)), 10 * z.shape[1] + 10)
        likelihood.explore(as_mixture(climbing).draw_from(components, rng))
    return modes


def as_mixture(modes: list[NarrowMode]) -> GaussianMixture:
    means, factors, _ = zip(*modes, strict=True)
    return with_tails(GaussianMixture(np.full(len(modes), 1 / len(modes)), np.array(means), np.array(factors)))


def _peaks(z: Array, density: Array, mixture: GaussianMixture, floor: float, usual: float) -> list[NarrowMode]:
    dim = z.shape[1]
    strays = np.flatnonzero(density > floor)
    surprise = density[strays] - mixture.log_density(z[strays]) - usual
    strays = strays[surprise > _SURPRISE][np.argsort(-surprise[surprise > _SURPRISE])]
    columns = np.ascontiguousarray(z.T)
    modes: list[NarrowMode] = []
    for tried in range(_MOST_TRIES):
        if not len(strays) or tried - len(modes) == _MOST_MISSES:
            break
        # Distances are measured in the shape of the nearest component.
        k = int(mixture.squared_distances(z[strays[:1]]).argmin())
        near = (((z[strays] - z[strays[0]]) @ mixture.inverses[k].T) ** 2).sum(axis=1) < chdtri(dim, 0.01)
        group, strays = strays[near], strays[~near]
        group = group[np.argsort(-density[group])]
        standard = mixture.inverses[k] @ (columns - columns[:, group[:1]])
        count = min(_NEIGHBOURS, len(z) - 1)
        neighbours = np.argpartition(np.einsum("dn,dn->n", standard, standard), count)[: count + 1]
        if density[neighbours].max() <= density[group[0]]:
            offsets, heights = standard[:, group], density[group] - density[group[0]]
            centre, factor, settled = _paraboloid(offsets, heights) or _around_best(offsets, heights)
            modes.append(NarrowMode(z[group[0]] + mixture.factors[k] @ centre, mixture.factors[k] @ factor, settled))
    return modes


def _paraboloid(offsets: Array, heights: Array) -> NarrowMode | None:
    """The Gaussian whose log density fits the highest points, if one does; of the given shape while they are few."""
    dim, count = offsets.shape
    first, second = np.triu_indices(dim)
    terms = len(first) + dim + 1
    if count < 2 * dim + 4:
        return None
    offsets, heights = offsets[:, : 3 * terms + 10], heights[: 3 * terms + 10]
    if not (scale := math.sqrt((offsets**2).mean())):
        return None
    x, full = offsets / scale, count > 1.5 * terms
    design = np.vstack([np.ones(len(heights)), x, -0.5 * (x[first] * x[second] if full else (x**2).sum(axis=0))]).T
    fitted = np.linalg.lstsq(design, heights)[0]
    precision = np.zeros((dim, dim))
    precision[first, second] = fitted[dim + 1 :] if full else fitted[-1] * (first == second)
    precision = (precision + precision.T) / 2
    curvatures = np.linalg.eigvalsh(precision)
    if (design @ fitted - heights).std() > 0.3 * heights.std() or curvatures[0] <= 1e-6 * abs(curvatures[-1]):
        return None
    covariance = np.linalg.inv(precision)
    centre = covariance @ fitted[1 : dim + 1]
    if centre @ centre > 9 * dim or scale**2 > 9 * curvatures[0]:  # too far from the points, or too wide for a peak
        return None
    settled = full and fitted[0] + centre @ fitted[1 : dim + 1] / 2 < dim / 2 + 1
    return NarrowMode(scale * centre, 1.1 * scale * np.linalg.cholesky(covariance), settled)


def _around_best(offsets: Array, density: Array) -> NarrowMode:
    """A Gaussian for points `(dim, n)` in falling order of density, the first at the origin."""
    dim, count = offsets.shape
    if count < dim + 2:
        return NarrowMode(np.zeros(dim), 0.4 * np.eye(dim), False)
    # Points spread evenly down to this depth have the covariance of a Gaussian peak.
    high = int((density > density[0] - dim / 2 - 1).sum())
    settled = high >= 2 * dim + 2
    best = offsets[:, : max(high, dim + 2)]
    centre = best.mean(axis=1) if settled else best[:, : dim // 2 + 1].mean(axis=1)
    best = best - centre[:, None]
    scatter = best @ best.T
    covariance = (scatter + (np.trace(scatter) / best.shape[1] + 1e-24) * np.eye(dim)) / (best.shape[1] + dim)
    return NarrowMode(centre, (1.25 if settled else 0.8) * np.linalg.cholesky(covariance), settled)
