"""The common random numbers of a calibration."""

import math
from itertools import combinations_with_replacement

import numpy as np
from numpy.polynomial.hermite_e import hermevander
from scipy.special import ndtri

from uqcore import Array, sobol_points

_MATCHED_ORDER = 4
_MOST_CONDITIONS = 250


def common_scores(m: int, dim: int, rng: np.random.Generator) -> Array:
    """`(m, dim)` Sobol points, nudged to have exactly the low moments of independent standard normals.

    That removes most of the simulation's error for a smooth model, so a small `m` serves.
    """
    u = sobol_points(m, dim, rng)
    z = ndtri((np.argsort(np.argsort(u, axis=0), axis=0) + 0.5) / m)
    if dim == 0 or m < 4 * dim:
        return z / z.std(axis=0)
    if math.comb(dim + _MATCHED_ORDER, dim) <= min(m * max(dim, 2) / 8, m / 2, _MOST_CONDITIONS) and m >= 64:
        z = _match_moments(z)
    z -= z.mean(axis=0)
    variances, axes = np.linalg.eigh(z.T @ z / m)
    return z @ (axes / np.sqrt(variances)) @ axes.T


def _match_moments(z: Array) -> Array:
    """Gauss-Newton steps of least displacement, until every product of Hermite polynomials has mean zero."""
    dim = z.shape[1]
    axes = np.arange(dim)
    terms = (term for order in range(_MATCHED_ORDER) for term in combinations_with_replacement(axes, order + 1))
    powers = np.array([np.bincount(term, minlength=dim) for term in terms])
    for _ in range(3):
        hermite = hermevander(z, _MATCHED_ORDER)
        errors = hermite[:, axes, powers].prod(axis=2).sum(axis=0)
        lowered = (np.maximum(powers - (axes == axis), 0) for axis in axes)
        slopes = np.stack(
            [powers[:, axis] * hermite[:, axes, lower].prod(axis=2) for axis, lower in enumerate(lowered)], 1
        )
        flat = slopes.reshape(z.size, -1)
        z = z - slopes @ np.linalg.solve(flat.T @ flat, errors)
    return z
