"""The overlap form's link: the first stage's posterior becomes the prior of the centres."""

import numpy as np
from scipy.special import ndtr, ndtri

from uqcore import Array, Knowledge, Posterior, effective_size, inside_unit
from uqcore_two_step._centres import Centres

_GRID = 600
_TAIL_BANDWIDTHS = 7
_MOST_DRAWS = 2000


def handed_over(centres: Centres, first: Posterior, rng: np.random.Generator) -> Knowledge:
    """Kernel densities of the centres, within their own ranges, joined by a Gaussian copula."""
    count = len(centres.columns)
    draws = first.draw(_MOST_DRAWS, rng).theta[:, :count]
    worth = min(effective_size(first.weights), len(np.unique(draws, axis=0)))
    tables = [_smoothed(x, worth, *centres.ends(number)) for number, x in enumerate(draws.T)]
    scores = np.column_stack([np.interp(x, *table) for x, table in zip(draws.T, tables, strict=True)])
    factor = np.linalg.cholesky(scores.T @ scores / len(scores) + 1e-6 * np.eye(count))
    factor /= np.linalg.norm(factor, axis=1, keepdims=True)

    def draw(v: Array) -> Array:
        coupled = ndtri(inside_unit(v)) @ factor.T
        return np.column_stack([np.interp(z, table[1], table[0]) for z, table in zip(coupled.T, tables, strict=True)])

    return centres.narrowed(centres.prior, list(range(count)), draw)


def _smoothed(values: Array, worth: float, low: float, high: float) -> tuple[Array, Array]:
    """A grid, and the normal scores there of a kernel density that is reflected at `low` and `high`."""
    bandwidth = max(1.06 * values.std() * worth**-0.2, 1e-9 * (high - low))
    reach = _TAIL_BANDWIDTHS * bandwidth
    grid = np.linspace(max(low, values.min() - reach), min(high, values.max() + reach), _GRID)
    mirrored = np.concatenate([values, 2 * low - values, 2 * high - values])
    mirrored = mirrored[(mirrored > grid[0] - reach) & (mirrored < grid[-1] + reach)]
    below = ndtr((grid[:, None] - mirrored) / bandwidth).sum(axis=1)
    return grid, ndtri(np.clip((below - below[0]) / (below[-1] - below[0]), 1e-15, 1 - 1e-15))
