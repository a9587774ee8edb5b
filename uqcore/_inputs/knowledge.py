"""What is known about the unknowns: a box or a posterior sample. Every step works on both."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np

from uqcore._base.errors import RunError
from uqcore._inputs.space import Population, Space
from uqcore.numerics import Array, inside_unit, resample, sobol_points, weighted_quantiles

HARDLY_ANY = "Hardly any value of the unknowns is possible. Narrow their intervals to values that agree."


@dataclass(frozen=True, eq=False)
class Knowledge:
    """The study's own intervals and priors, and the base of all that later steps make of them."""

    _basis: ClassVar[str] = "box"
    space: Space

    @property
    def basis(self) -> str:
        """`precise` (no unknowns), `box` or `posterior`."""
        return self._basis if self.space.unknowns else "precise"

    def from_cube(self, v: Array) -> Array:
        """Uniform `(batch, unknowns)` to `theta`, so that this knowledge can be the prior of a sampler."""
        return self.space.from_cube(v)

    def without_data(self) -> "Knowledge":
        """The knowledge before the study's [data] entered it, so that no step counts the same tests twice."""
        return self

    def draw(self, count: int, rng: np.random.Generator) -> Population:
        """`count` equally weighted, possible values of the unknowns."""
        found = np.empty((0, len(self.space.unknowns)))
        for attempt in range(1000):
            batch = self.space.at(self.from_cube(sobol_points(max(count, 256), found.shape[1], rng)))
            if attempt == 0 and batch.possible.all():
                return batch[:count]
            found = np.concatenate([found, batch.theta[batch.possible]])
            if len(found) >= count:
                return self.space.at(found[:count])
        raise RunError(HARDLY_ANY)

    def in_space(self, space: Space) -> Self:
        """The same knowledge, about a space that has the same unknowns but other known values."""
        earlier = getattr(self, "earlier", None)
        changes: dict[str, Any] = {} if earlier is None else {"earlier": earlier.in_space(space)}
        return replace(self, space=space, **changes)


@dataclass(frozen=True, eq=False)
class Posterior(Knowledge):
    """Values `theta` with `weights` that sum to 1, learnt from the knowledge `earlier`."""

    _basis = "posterior"
    theta: Array
    weights: Array
    earlier: Knowledge
    from_data: bool
    """Whether it was the study's [data] that turned `earlier` into this."""

    def without_data(self) -> Knowledge:
        clean = self.earlier.without_data()
        return clean if self.from_data or clean is not self.earlier else self

    def draw(self, count: int, rng: np.random.Generator) -> Population:
        order = rng.permutation(len(self.theta))  # a fixed stride through points in Sobol order would be biased
        return self.space.at(self.theta[rng.permutation(order[resample(self.weights[order], count, rng)])])

    def from_cube(self, v: Array) -> Array:
        """The sample's own marginals, joined by a Gaussian copula."""
        from scipy.special import ndtr, ndtri

        levels = ndtr(ndtri(inside_unit(v)) @ self._copula_factor.T)
        columns = zip(self.theta.T, levels.T, strict=True)
        return np.column_stack([weighted_quantiles(values, u, self.weights) for values, u in columns])

    @cached_property
    def _copula_factor(self) -> Array:
        from scipy.special import ndtri
        from scipy.stats import rankdata

        even = self.theta[resample(self.weights, len(self.theta))]
        scores = ndtri((rankdata(even, axis=0) - 0.5) / len(even))
        covariance = scores.T @ scores / len(even) + 1e-9 * np.eye(even.shape[1])
        factor = np.linalg.cholesky(covariance)
        return factor / np.linalg.norm(factor, axis=1, keepdims=True)


@dataclass(frozen=True, eq=False)
class Box(Knowledge):
    """Each unknown lies between its `low` and `high`, as narrowed from the knowledge `earlier`."""

    low: Array
    high: Array
    earlier: Knowledge

    def without_data(self) -> Knowledge:
        clean = self.earlier.without_data()
        return self if clean is self.earlier else clean

    def from_cube(self, v: Array) -> Array:
        return self.low + v * (self.high - self.low)
