"""A fit as the prior of later steps: a smooth map from the unit cube onto its draws."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import ndtr, ndtri, softmax

from uqcore import Array, Posterior, inside_unit, normal_mixture
from uqcore.numerics import increasing_root

_MOST_COMPONENTS = 8
_DRAWS_PER_PARAMETER = 10


@dataclass(frozen=True, eq=False)
class Fitted(Posterior):
    """Only some `columns` of the earlier cube were learnt. The other unknowns stay exactly as they were known."""

    maps: tuple[tuple[Array, Callable[[Array], Array]], ...] = ()

    def from_cube(self, v: Array) -> Array:
        v = np.array(v, float)
        for columns, onto in self.maps:
            v[:, columns] = onto(v[:, columns])
        return self.earlier.from_cube(v)


@dataclass(frozen=True, eq=False)
class OntoDraws:
    """The Rosenblatt map of a Gaussian mixture fitted to the normal scores of equally weighted `points`."""

    points: Array
    seed: int

    @cached_property
    def _mixture(self) -> tuple[Array, Array, Array]:
        z, dim = ndtri(inside_unit(self.points)), self.points.shape[1]
        count = len(np.unique(z, axis=0)) // (_DRAWS_PER_PARAMETER * (dim + 1) * (dim + 2) // 2)
        count = int(np.clip(count, 1, _MOST_COMPONENTS))
        shares, means, factors = normal_mixture(z, count, self.seed, init_params="k-means++", tol=3e-4)
        return np.log(shares), means, factors

    def __call__(self, v: Array) -> Array:
        log_shares, means, factors = self._mixture
        z, standard = np.empty_like(v), np.empty((len(v), *means.shape))
        for column, scores in enumerate(ndtri(inside_unit(v)).T):
            centres = means[:, column] + (standard[:, :, :column] * factors[:, column, :column]).sum(axis=2)
            sds = factors[:, column, column]
            z[:, column] = _quantiles(scores, softmax(np.broadcast_to(log_shares, centres.shape), axis=1), centres, sds)
            standard[:, :, column] = (z[:, column, None] - centres) / sds
            log_shares = log_shares - standard[:, :, column] ** 2 / 2 - np.log(sds)
        return inside_unit(ndtr(z))


def _quantiles(scores: Array, shares: Array, centres: Array, sds: Array) -> Array:
    side = np.where(scores > 0, -1.0, 1.0)  # the nearer tail keeps its digits
    tail = ndtr(side * scores)

    def miss(x: Array) -> tuple[Array, Array]:
        standard = (x[:, None] - centres) / sds
        density = (shares * np.exp(-(standard**2) / 2) / sds).sum(axis=1) / np.sqrt(2 * np.pi)
        return side * ((shares * ndtr(side[:, None] * standard)).sum(axis=1) - tail), density

    own = centres + scores[:, None] * sds
    return increasing_root(miss, own.min(axis=1), own.max(axis=1))


@dataclass(frozen=True, eq=False)
class OntoSteps:
    """For one column, whose density is level between the `edges` and has the `cdf` at them."""

    edges: Array
    cdf: Array

    def __call__(self, v: Array) -> Array:
        return inside_unit(np.interp(v, self.cdf, self.edges))
