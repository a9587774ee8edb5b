"""A weighted sample of the scatter that follows the failure regions as the design moves."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.special import logsumexp

import uqcore
from uqcore import Array

_ELITE = 0.1
_MOST_CLUSTERS = 6
_PLAIN_SHARE, _WIDE_SHARE = 0.125, 0.25


@dataclass(frozen=True, eq=False)
class ImportanceSample:
    """Normal scores `z`, with `log_weights` that make sums over them estimates of probabilities."""

    z: Array
    log_weights: Array
    tilted: bool

    @classmethod
    def plain(cls, count: int, dim: int, rng: np.random.Generator) -> Self:
        count = count if dim else 1
        return cls(uqcore.sobol_scores(count, dim, rng), np.full(count, -np.log(count)), False)

    @classmethod
    def around(cls, centres: Array, shares: Array, count: int, rng: np.random.Generator) -> Self:
        """Unit normals at `centres`, beside the plain density and a wide one that watches for other regions."""
        dim = centres.shape[1]
        wide = np.sqrt(1 + shares @ (centres**2).sum(axis=1) / dim)
        centres = np.concatenate([np.zeros((2, dim)), centres])
        sds = np.concatenate([[1.0, wide], np.ones(len(shares))])
        shares = np.concatenate([[_PLAIN_SHARE, _WIDE_SHARE], (1 - _PLAIN_SHARE - _WIDE_SHARE) * shares])
        which = uqcore.resample(shares, count)
        z = centres[which] + sds[which, None] * uqcore.sobol_scores(count, dim, rng)
        squares = (z**2).sum(axis=1)
        distances = squares[:, None] - 2 * z @ centres.T + (centres**2).sum(axis=1)
        counts = np.bincount(which, minlength=len(shares))
        return cls(z, -squares / 2 - logsumexp(-distances / (2 * sds**2) - dim * np.log(sds), b=counts, axis=1), True)

    def failure_regions(self, margins: Array, least: float, rng: np.random.Generator) -> tuple[Array, Array, bool]:
        """One cross-entropy step towards each condition's failures, given `margins` `(m, conditions)`.

        No condition is followed beyond the probability `least`. Returns centres, their shares, and whether it arrived.
        """
        weights = np.exp(self.log_weights)
        centres, masses, arrived = [], [], True
        for margin in margins.T:
            order = np.argsort(margin)
            rare = min(int(np.searchsorted(np.cumsum(weights[order]), least)), len(order) - 1)
            goal, reached = max(0.0, margin[order[rare]]), margin[order[int(_ELITE * len(order))]]
            elite = margin <= max(goal, reached)
            if elite.all():  # the scatter has no say in this condition
                continue
            found = _clusters(self.z[elite], weights[elite], rng)
            centres += found[0]
            masses += found[1]
            arrived &= weights[elite].sum() <= 10 * weights[margin <= goal].sum() and (margin <= goal).sum() >= 8
        if not centres:
            return np.zeros((1, self.z.shape[1])), np.ones(1), True
        # The root keeps a minor region in view, since another design may make it the main one.
        shares = np.sqrt(masses)
        return np.array(centres), shares / shares.sum(), bool(arrived)


def _clusters(z: Array, weights: Array, rng: np.random.Generator) -> tuple[list[Array], list[float]]:
    from scipy.cluster.vq import kmeans, vq

    weights = np.maximum(weights, 1e-100)
    labels = vq(z, kmeans(z, int(np.clip(len(z) // 12, 1, _MOST_CLUSTERS)), iter=2, rng=rng)[0])[0]
    overall = _shrunk_mean(z, weights)
    members = [labels == label for label in np.unique(labels)]
    centres = [overall + _shrunk_mean(z[rows] - overall, weights[rows]) for rows in members]
    return centres, [float(weights[rows].sum()) for rows in members]


def _shrunk_mean(z: Array, weights: Array) -> Array:
    """James and Stein's: among many inputs, most of a small sample's mean is noise."""
    mean = weights @ z / weights.sum()
    noise = max(z.shape[1] - 2, 0) / uqcore.effective_size(weights)
    return mean * max(0.0, 1 - noise / max(mean @ mean, 1e-12))
