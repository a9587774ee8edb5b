"""Failure probabilities made smooth in the design, as scores `ndtri(probability)`, which are nearly linear in it."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.special import log_ndtr, logsumexp, ndtr, ndtri_exp

from uqcore import Array
from uqcore_design._importance_sample import ImportanceSample

_FARTHEST, _WIDEST_GAP = 1e6, 16  # in bandwidths
_NEAREST = 8
_LARGEST_BIAS = 0.1
_LARGEST_OFFSET = 0.3


def scaled(margins: Array, bandwidths: Array) -> Array:
    """Margins in bandwidths, all finite."""
    return np.clip(margins / bandwidths, -_FARTHEST, _FARTHEST)


def smooth_scores(distances: Array, specimens: ImportanceSample) -> Array:
    """`(...)` from margins in bandwidths `(..., m)`."""
    failed = logsumexp(log_ndtr(-distances) + specimens.log_weights, axis=-1)
    scores = ndtri_exp(np.minimum(failed, -0.01))
    if specimens.tilted or failed.max() < -0.5:
        return scores
    safe = logsumexp(log_ndtr(distances) + specimens.log_weights, axis=-1)
    return np.where(failed < -0.5, scores, -ndtri_exp(np.minimum(safe, -0.01)))


def _without_leak(margins: Array, bandwidths: Array, specimens: ImportanceSample) -> Array:
    """Narrowed until the kernel no longer reaches the bulk of the safe specimens, as it can with a long tail."""
    weights = np.exp(specimens.log_weights)
    place = min(_NEAREST, margins.shape[1] - 1)
    edge = np.partition(np.where(margins > 0, margins, np.inf), place, axis=1)[:, [place]]
    most = 3 * (weights @ (margins <= edge)) + 1e-15
    for _ in range(8):
        leaks = weights @ ndtr(-margins / bandwidths) > most
        if not leaks.any():
            break
        bandwidths = bandwidths / np.where(leaks, 2, 1)[:, None]
    return bandwidths


@dataclass(frozen=True, eq=False)
class Smoothing:
    """`bandwidths` `(cases, 1, conditions)`, and the `offsets` `(cases,)` that undo their bias at one design."""

    specimens: ImportanceSample
    bandwidths: Array
    offsets: Array

    @classmethod
    def of(cls, margins: Array, specimens: ImportanceSample, fallback: Array) -> Self:
        """For `margins` `(cases, m, conditions)`. `fallback` is each condition's bandwidth where it has no scatter."""
        m = margins.shape[1]
        count = max(1, round(0.25 * m * min(1, 512 / m) ** (1 / 3)))
        nearest = np.take_along_axis(margins, np.argpartition(np.abs(margins), count - 1, axis=1)[:, :count], axis=1)
        spread = np.ptp(np.where(np.isfinite(nearest), nearest, 0.0), axis=1, keepdims=True)
        scatters = spread > 1e-6 * fallback
        bandwidths = np.where(scatters, _without_leak(margins, spread / 3 + 1e-6 * fallback, specimens), fallback)
        # Far from the limit, a narrow kernel would tell nothing of the way there.
        gap = np.abs(nearest).min(axis=1, keepdims=True)
        bandwidths = np.maximum(bandwidths, np.where(np.isfinite(gap), gap, 0) / _WIDEST_GAP)

        def scores(factor: float) -> Array:
            return smooth_scores(scaled(margins, factor * bandwidths).min(axis=2), specimens)

        hits = (margins <= 0).any(axis=2).sum(axis=1)
        counted = (hits >= 3) & (hits <= m - 3)
        for halving in range(3):
            offsets = np.where(counted, scores(0.125) - scores(1), 0.0)
            if halving == 2 or (np.abs(offsets) <= _LARGEST_BIAS).all():
                break
            bandwidths = bandwidths / np.where(np.abs(offsets) > _LARGEST_BIAS, 2, 1)[:, None, None]
        return cls(specimens, bandwidths, np.clip(offsets, -_LARGEST_OFFSET, _LARGEST_OFFSET))

    def scores(self, margins: Array) -> Array:
        """The system's, `(cases,)`."""
        return smooth_scores(scaled(margins, self.bandwidths).min(axis=2), self.specimens) + self.offsets

    def condition_scores(self, margins: Array) -> Array:
        """`(cases, conditions)`."""
        return smooth_scores(scaled(margins, self.bandwidths).swapaxes(1, 2), self.specimens)
