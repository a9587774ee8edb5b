"""A posterior whose draws must be taken whole."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from uqcore import Array, Extended, Knowledge, Posterior, Space, whitening


@dataclass(frozen=True, eq=False)
class WholeDraws(Posterior):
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
