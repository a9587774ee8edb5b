"""Knowledge about more unknowns than the study began with."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from uqcore import Array, Knowledge, Posterior, Space, whitening


@dataclass(frozen=True, eq=False)
class Extended(Knowledge):
    """What is known `earlier`, with the priors of any further unknowns of `space`."""

    earlier: Knowledge

    def from_cube(self, v: Array) -> Array:
        theta, names, old = self.space.from_cube(v), list(self.space.unknowns), self.earlier.space.unknowns
        if old:
            columns = [names.index(name) for name in old]
            theta[:, columns] = self.earlier.from_cube(v[:, columns])
        return theta

    def in_space(self, space: Space) -> Self:
        return replace(self, space=space)


@dataclass(frozen=True, eq=False)
class Grown(Posterior):
    """Learnt from `Extended` knowledge. Without its data, the further unknowns are gone too."""

    earlier: Extended

    def without_data(self) -> Knowledge:
        clean = self.earlier.earlier.without_data()
        return clean if self.from_data or clean is not self.earlier.earlier else self


@dataclass(frozen=True, eq=False)
class WholeDraws(Grown):
    """Equally weighted draws whose unknowns belong together, in a way that no copula would keep."""

    leader: int
    """The column that alone picks the draw."""

    @classmethod
    def of(cls, space: Space, theta: Array, before: Knowledge, from_data: bool, leader: str) -> Self:
        weights = np.full(len(theta), 1 / len(theta))
        return cls(space, theta, weights, Extended(space, before), from_data, list(space.unknowns).index(leader))

    def from_cube(self, v: Array) -> Array:
        return self.theta[np.minimum((v[:, self.leader] * len(self.theta)).astype(int), len(self.theta) - 1)]


def in_order(theta: Array) -> Array:
    """Along their main direction, so that neighbouring draws are alike."""
    return theta[np.argsort((theta @ whitening(theta, 1)).sum(axis=1), kind="stable")]
