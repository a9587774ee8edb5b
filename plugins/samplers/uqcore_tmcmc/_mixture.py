"""A mixture in the normal space, used with Student t components as the reference of every proposal."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from uqcore import Array, blocks


@dataclass(frozen=True)
class Mixture:
    """Shares `(k,)`, means `(k, dim)` and Cholesky factors `(k, dim, dim)`."""

    shares: Array
    means: Array
    factors: Array
    heavy: bool = False
    """Whether the tails are heavy enough to make up for a poor fit, or only to free a stray particle."""

    def __len__(self) -> int:
        return len(self.shares)

    @property
    def freedom(self) -> float:
        dim = self.means.shape[1]
        return 3 + dim / 4 + (dim / 10) ** 2 if self.heavy else 8.0 + 3 * dim

    @cached_property
    def inverses(self) -> Array:
        return np.linalg.inv(self.factors)

    @cached_property
    def log_peaks(self) -> Array:
        """Each component's log density at its mean, times its share, but for a constant; `(k, 1)`."""
        return (np.log(self.shares) - np.log(self.factors.diagonal(axis1=1, axis2=2)).sum(axis=1))[:, None]

    def standardise(self, z: Array) -> Array:
        """Points `(n, dim)` in the coordinates of each component, `(k, dim, n)`: the long axis last is quickest."""
        return self.inverses @ (np.ascontiguousarray(z.T) - self.means[:, :, None])

    def place(self, standard: Array, components: Array) -> Array:
        """Points `(n, dim)` from their coordinates `(n, dim)` in the given components."""
        points = np.empty_like(standard)
        for k, (mean, factor) in enumerate(zip(self.means, self.factors, strict=True)):
            rows = np.flatnonzero(components == k)
            points[rows] = mean + standard[rows] @ factor.T
        return points

    def log_terms(self, squared: Array) -> Array:
        """Each component's part `(k, n)` of the density, from the squared lengths in its coordinates."""
        dim, dof = self.means.shape[1], self.freedom
        scale = math.lgamma((dof + dim) / 2) - math.lgamma(dof / 2) - dim / 2 * math.log(dof * math.pi)
        return scale + self.log_peaks - (dof + dim) / 2 * np.log1p(squared / dof)

    def log_density(self, z: Array) -> Array:
        values = np.empty(len(z))
        for rows in blocks(len(z), 16 * self.means.size):  # small enough to stay in the cache
            values[rows] = memberships(self.log_terms(squared_lengths(self.standardise(z[rows]))))[1]
        return values

    def draw(self, components: Array, rng: np.random.Generator) -> Array:
        """One point from each of the given components."""
        scales = np.sqrt(self.freedom / rng.chisquare(self.freedom, (len(components), 1)))
        return self.place(scales * rng.standard_normal((len(components), self.means.shape[1])), components)


def blend(parts: list[tuple[float, Mixture]], heavy: bool) -> Mixture:
    """One mixture of several, each with its relative share."""
    shares = np.concatenate([share * mixture.shares for share, mixture in parts])
    means, factors = (np.concatenate(each) for each in zip(*((m.means, m.factors) for _, m in parts), strict=True))
    return Mixture(shares / shares.sum(), means, factors, heavy)


def squared_lengths(standard: Array) -> Array:
    return np.einsum("kdn,kdn->kn", standard, standard)


def memberships(log_terms: Array) -> tuple[Array, Array]:
    """From each component's log density `(k, n)`: its share in each point, and the mixture's log density `(n,)`."""
    peak = log_terms.max(axis=0)
    terms = np.exp(np.maximum(log_terms - peak, -300))  # numbers near underflow are slow
    total = terms.sum(axis=0)
    return terms / total, peak + np.log(total)


def log_prior(z: Array) -> Array:
    return -0.5 * np.einsum("nd,nd->n", z, z) - z.shape[1] / 2 * math.log(2 * math.pi)
