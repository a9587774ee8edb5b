"""Mixtures in the normal space, used with Student t components as the reference of every proposal."""

import math
from dataclasses import replace

import numpy as np

from uqcore import Array
from uqcore.numerics import GaussianMixture

_STRETCH = 4.0


def with_tails(mixture: GaussianMixture, heavy: bool = False) -> GaussianMixture:
    """With Student t tails: `heavy` enough to make up for a poor fit, or else only to free a stray particle."""
    dim = mixture.means.shape[1]
    return replace(mixture, freedom=3 + dim / 4 + (dim / 10) ** 2 if heavy else 8.0 + 3 * dim)


def ahead_of(mixture: GaussianMixture, z: Array, weights: Array, tilts: list[Array]) -> list[GaussianMixture]:
    """For each tilt of the weights, the components fitted again to their own particles, and stretched onwards.

    Components fitted to the edge of a sample are thin across it, so without the stretch no draw would get beyond.
    """
    dim = z.shape[1]
    standard = mixture.standardise(z)
    squared = (standard**2).sum(axis=1)
    member = mixture.memberships(squared)[0] * weights
    nearby = (squared <= np.partition(squared, len(z) // 3)[:, len(z) // 3, None]) * weights
    behind = standard @ (nearby / nearby.sum(axis=1, keepdims=True))[:, :, None]
    mixtures = []
    for tilt in tilts:
        held = member * tilt + 1e-100
        shares = held.sum(axis=1)
        held /= shares[:, None]
        sizes = 1 / (held**2).sum(axis=1)[:, None, None]
        means = standard @ held[:, :, None]
        centred, way = standard - means, means - behind
        scatter = sizes * (centred * held[:, None]) @ centred.swapaxes(1, 2)
        # A component with few particles keeps its shape.
        scales = (np.trace(scatter, axis1=1, axis2=2)[:, None, None] / dim + 1) / sizes
        covariances = (scatter + 2 * dim * scales * np.eye(dim)) / (sizes + 2 * dim)
        roots = np.linalg.cholesky(covariances + _STRETCH * way @ way.swapaxes(1, 2))
        centres = mixture.means + (mixture.factors @ (means + way / 2))[:, :, 0]
        mixtures.append(GaussianMixture(shares / shares.sum(), centres, mixture.factors @ roots))
    return mixtures


def log_prior(z: Array) -> Array:
    return -0.5 * np.einsum("nd,nd->n", z, z) - z.shape[1] / 2 * math.log(2 * math.pi)
