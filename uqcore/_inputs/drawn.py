"""What is known of one tested specimen: its own inputs no longer scatter, but are unknowns."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Self

import numpy as np

from uqcore._inputs.distributions import Marginal, Parameters
from uqcore._inputs.knowledge import Knowledge, Posterior
from uqcore._inputs.space import Space
from uqcore._inputs.unknowns import Unknown
from uqcore.numerics import Array


class _Drawn(Marginal):
    """An input that has one unknown value, or vector."""

    scatters = False

    def quantities(self) -> Mapping[str, float | Unknown]:
        names = ["value"] if self.size == 1 else [f"value[{index}]" for index in range(self.size)]
        return dict.fromkeys(names, Unknown(-math.inf, math.inf))

    def bind(self, theta: Array) -> Parameters:
        return {"value": theta}

    def from_normal(self, z: Array, p: Parameters) -> Array:
        return p["value"]


@dataclass(frozen=True, eq=False)
class SpecimenPosterior(Posterior):
    """Equally weighted draws that are taken whole, since the readings may tie them to a thin sheet or a hard edge."""

    @classmethod
    def of(cls, fleet: Space, theta: Array, own: Mapping[str, Array], changed: Mapping[str, Marginal]) -> Self:
        """From draws `theta` of the `fleet`'s unknowns, each with the specimen's `own` inputs `(draws, size)`."""
        drawn = {name: _Drawn(size=values.shape[1]) for name, values in own.items()}
        dependence = [copula for copula in fleet.dependence if not set(copula.inputs) & set(own)]
        space = Space(fleet.inputs | drawn | dict(changed), dependence, fleet.noise)
        columns = dict(zip(fleet.unknowns, theta.T, strict=True))
        for name, marginal in drawn.items():
            columns.update(zip((f"{name}.{key}" for key in marginal.unknowns()), own[name].T, strict=True))
        joint = np.column_stack([np.empty((len(theta), 0)), *(columns[name] for name in space.unknowns)])
        return cls(space, joint, np.full(len(joint), 1 / len(joint)), Knowledge(space), True)

    def from_cube(self, v: Array) -> Array:
        return self.theta[np.minimum((v[:, :1].sum(axis=1) * len(self.theta)).astype(int), len(self.theta) - 1)]
