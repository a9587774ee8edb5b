"""Many one-dimensional posteriors at once, on grids that find their own way to the peaks.

Between nodes the residuals are taken as straight, and not the likelihood. A cell then holds a piece of a normal
density, so a peak far narrower than the grid is still found, and integrated in closed form.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.special import log_ndtr, logsumexp, ndtr, ndtri_exp

from uqcore import Array

FIRST_NODES = np.array([-8, -6, -4.5, -3.5, -2.7, -2, -1.5, -1, -0.5, 0, 0.5, 1, 1.5, 2, 2.7, 3.5, 4.5, 6, 8])
NEW_NODES = 7
MOST_ROUNDS = 10
_SETTLED = 0.02  # of the posterior's width
_WATCHED = ndtr(np.array([-2.0, -1.0, 0.0, 1.0, 2.0]))


@dataclass(frozen=True, eq=False)
class _Cells:
    """Cell k holds `exp(log_mass)`, as a normal density cut off at the standard scores `low` and `high`."""

    centre: Array
    sd: Array
    low: Array
    high: Array
    log_mass: Array

    @classmethod
    def of(cls, scores: Array, residuals: Array) -> "_Cells":
        """From sorted `(n, nodes)` scores of the prior, and `(n, nodes, d)` residuals in sd of the noise."""
        start, left, width = scores[:, :-1], residuals[:, :-1], np.diff(scores, axis=1)
        slope = np.diff(residuals, axis=1) / width[..., None]
        precision = 1 + np.einsum("nkd,nkd->nk", slope, slope)
        shift = -(start + np.einsum("nkd,nkd->nk", left, slope)) / precision
        nearest = left + slope * shift[..., None]
        peak = -(np.einsum("nkd,nkd->nk", nearest, nearest) + (start + shift) ** 2) / 2
        sd = precision**-0.5
        low, high = -shift / sd, (width - shift) / sd
        near, far = np.where(low > 0, -low, high), np.where(low > 0, -high, low)  # in the lower tail, which is finer
        top = log_ndtr(near)
        log_mass = peak + np.log(sd) + top + np.log(-np.expm1(log_ndtr(far) - top))
        return cls(start + shift, sd, low, high, np.where(np.isnan(log_mass), -np.inf, log_mass))

    def quantiles(self, levels: Array) -> Array:
        """`(n, m)` scores at `(n, m)` or `(m,)` levels; NaN for a row without mass."""
        mass = np.exp(self.log_mass - self.log_mass.max(axis=1, keepdims=True))
        total = np.cumsum(mass, axis=1)
        wanted = levels * total[:, -1:]
        cell = np.minimum((total[:, None] < wanted[..., None]).sum(axis=2), mass.shape[1] - 1)
        parts = (self.centre, self.sd, self.low, self.high, mass, total)
        centre, sd, low, high, held, below = (np.take_along_axis(each, cell, axis=1) for each in parts)
        share, sign = np.clip(1 - (below - wanted) / held, 0, 1), np.where(low > 0, -1, 1)
        level = np.logaddexp(np.log1p(-share) + log_ndtr(sign * low), np.log(share) + log_ndtr(sign * high))
        return centre + sd * np.clip(sign * ndtri_exp(level), low, high)


def posterior_quantiles(residuals: Callable[[Array, Array], Array], levels: Array) -> tuple[Array, Array, Array]:
    """For each row's level: the quantile as a score of the prior, the log evidence, and whether the grid settled.

    `residuals(rows, scores)` gives `(len(rows), m, d)` for scores `(len(rows), m)`.
    """
    count = len(levels)
    found, log_evidence, settled = np.full(count, np.nan), np.full(count, -np.inf), np.zeros(count, bool)
    rows, scores = np.arange(count), np.tile(FIRST_NODES, (count, 1))
    values, before = residuals(rows, scores), np.full((count, len(_WATCHED)), np.inf)
    for number in range(MOST_ROUNDS + 1):
        with np.errstate(all="ignore"):
            cells = _Cells.of(scores, values)
            found[rows] = cells.quantiles(levels[rows, None])[:, 0]
            log_evidence[rows] = logsumexp(cells.log_mass, axis=1)
            watched = cells.quantiles(_WATCHED)
            moving = np.abs(watched - before).max(axis=1) > _SETTLED * (watched[:, 3] - watched[:, 1]) / 2
            # The golden ratio keeps each round's nodes off those of the rounds before.
            new = cells.quantiles(ndtr(np.linspace(-3, 3, NEW_NODES) + (0.618 * (number + 1)) % 1 - 0.5))[moving]
        settled[rows[~moving]] = True
        if not moving.any() or number == MOST_ROUNDS:
            break
        rows, before = rows[moving], watched[moving]
        scores = np.hstack([scores[moving], new])
        order = np.argsort(scores, axis=1)
        values = np.hstack([values[moving], residuals(rows, new)])[np.arange(len(rows))[:, None], order]
        scores = np.take_along_axis(scores, order, axis=1)
    return found, log_evidence, settled
