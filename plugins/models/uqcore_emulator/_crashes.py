"""Tells runs that fail in a region of the inputs from those that fail here and there."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.special import chdtrc, log_expit

from uqcore import Array
from uqcore_emulator._scales import Scale, varies

_SIGNIFICANCE = 1e-3
_FREEDOM = 300.0  # the inverse of the penalty that keeps a clean boundary finite


@dataclass(frozen=True, eq=False)
class Region:
    """Where a logistic regression on the inputs and their squares finds failure likelier than success."""

    scale: Scale
    offset: float
    slopes: Array
    bends: Array

    @classmethod
    def of(cls, x: Array, failed: Array) -> Self | None:
        """None unless the failures lie together more than chance would put them."""
        if not 1 < failed.sum() < len(x) or not varies(x).any():
            return None
        from sklearn.linear_model import LogisticRegression

        scale, dim, share = Scale.of(x, False), x.shape[1], failed.mean()
        by_chance = len(x) * (share * np.log(share) + (1 - share) * np.log1p(-share))
        found: list[tuple[float, Self]] = []
        for features in (scale(x), np.hstack([scale(x), scale(x) ** 2])):
            fit = LogisticRegression(C=_FREEDOM, solver="newton-cholesky").fit(features, failed)
            gain = log_expit(np.where(failed, 1, -1) * fit.decision_function(features)).sum() - by_chance
            slopes, bends = np.split(np.pad(fit.coef_[0], (0, 2 * dim - features.shape[1])), 2)
            chance = chdtrc(varies(features).sum(), max(2 * gain, 0))
            found.append((chance, cls(scale, float(fit.intercept_[0]), slopes, bends)))
        chance, region = min(found, key=lambda pair: pair[0])
        return region if chance < _SIGNIFICANCE and region(x).any() else None

    def __call__(self, x: Array) -> Array:
        scores = self.scale(x)
        return self.offset + scores @ self.slopes + scores**2 @ self.bends > 0
