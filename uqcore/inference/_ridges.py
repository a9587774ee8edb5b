"""Finds unknowns that the tests tie to each other, along a straight or curved ridge that only the prior ends."""

from dataclasses import dataclass

import numpy as np

from uqcore.numerics import Array, column_scales

_TERMS = 4
_SHRINKAGE = 1e-3
_DRAWS_PER_TERM = 3
_TIED, _CLOSELY_TIED = 0.7, 0.3  # what is left of an unknown's sd once the others are given
_WIDE = 0.65  # of the prior's width
# The gap from a bound to the 1% quantile, over that to the median: about 0.02 for a flat posterior, but noisy.
_TOUCHING, _NEARING = 0.07, 0.2


@dataclass(frozen=True)
class Spread:
    """Equally weighted posterior `draws` `(count, unknowns)` beside the prior, with one entry for each unknown."""

    draws: Array
    low: Array
    high: Array
    width: Array
    """The posterior's sd over the prior's, both measured in the prior's probability."""
    owners: Array
    """Equal for the unknowns of one input."""
    free_shape: Array


def ridges(spread: Spread, left_out: Array) -> list[list[int]]:
    """The groups of unknowns that trade against each other. Those `left_out` may join a group, but not start one."""
    draws = spread.draws
    count, k = draws.shape
    lowest, median, highest = np.quantile(draws, [0.01, 0.5, 0.99], axis=0)
    below = np.maximum(lowest - spread.low, 0) / np.maximum(median - spread.low, 1e-300)
    above = np.maximum(spread.high - highest, 0) / np.maximum(spread.high - median, 1e-300)
    suspects = np.flatnonzero(((np.minimum(below, above) < _NEARING) | (spread.width > _WIDE)) & ~left_out)
    if k < 2 or not len(suspects) or count < _DRAWS_PER_TERM * _TERMS * k:
        return []
    terms = _terms(draws)
    gram = terms.T @ terms
    precision = np.linalg.inv(gram + _SHRINKAGE * np.eye(len(gram)))
    groups: list[set[int]] = []
    for j in suspects.tolist():
        own = spread.owners == spread.owners[j]
        # The moments of a free shape depend on each other before any test.
        left, partners = _explained(precision, j, own if spread.free_shape[j] else np.arange(k) == j, count)
        group = np.array([j, *partners])
        along = gram[_TERMS * j, _TERMS * group]
        rising, falling = along > 0.15, along < -0.15
        # Each end of the ridge is as near to a bound as the nearest of its unknowns.
        ends = ((rising, falling), (falling, rising))
        gap = max(np.r_[below[group[low]], above[group[high]]].min() for low, high in ends)
        if own[group].all():  # a skewed family's parameters are often tied, and merely wide
            is_open = left < _CLOSELY_TIED and gap < _TOUCHING
        else:
            is_ended = gap < (_NEARING if left < _CLOSELY_TIED else _TOUCHING)
            is_open = left < _TIED and (is_ended or spread.width[j] > _WIDE)
        if is_open and partners:
            joined = set(group.tolist()).union(*(other for other in groups if other & set(group)))
            groups = [*(other for other in groups if not other & joined), joined]
    return sorted(map(sorted, groups))


def _terms(draws: Array) -> Array:
    """For each unknown, orthonormal functions of it, its rank first. Sums of them follow products and powers too."""
    from scipy.special import ndtri

    ranks = (np.argsort(np.argsort(draws, axis=0, kind="stable"), axis=0) + 0.5) / len(draws)
    values = (draws - draws.mean(axis=0)) / column_scales(draws)
    functions = np.stack([np.ones_like(ranks), ranks, values, values**2, ndtri(ranks)], axis=2).swapaxes(0, 1)
    terms, factors = np.linalg.qr(functions)
    terms *= np.where(np.diagonal(factors, axis1=1, axis2=2) < 0, -1, 1)[:, None]
    return terms[:, :, 1:].swapaxes(0, 1).reshape(len(draws), -1)


def _explained(precision: Array, j: int, excluded: Array, count: int) -> tuple[float, list[int]]:
    """Regress unknown `j` on the terms of those not `excluded`: the share of its sd left, and those that matter."""
    k = len(excluded)
    own = np.flatnonzero(np.repeat(excluded, _TERMS))
    place = int(np.searchsorted(own, _TERMS * j))
    residual = np.linalg.inv(precision[np.ix_(own, own)])
    variance = residual[place, place] * count / (count - _TERMS * k)
    others = np.flatnonzero(~excluded)
    if not len(others):
        return 1.0, []
    cross = precision[:, own].reshape(k, _TERMS, -1)[others]
    slopes = cross @ residual[place]
    errors = precision.reshape(k, _TERMS, k, _TERMS)[others, :, others] - cross @ residual @ cross.swapaxes(1, 2)
    gains = (slopes * np.linalg.solve(errors, slopes[:, :, None])[:, :, 0]).sum(axis=1)
    needed = min(max(0.2, 40 / count) * variance, gains.max())
    return float(np.sqrt(variance)), others[gains >= needed].tolist()
