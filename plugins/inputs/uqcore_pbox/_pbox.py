"""The distribution-free p-box."""

import functools
import math
from typing import Any, ClassVar

import numpy as np

from uqcore import Array, Export, Marginal, Parameters, Population, Setting, Space, StudyError, sobol_points
from uqcore_pbox._base import DistributionFree

_MOST_CANDIDATES = 4096
_SCORES = np.linspace(-7, 7, 113)[:, None]


class _Distributions(Setting):
    __slots__ = ()

    def parse(self, value: Any) -> list[Marginal]:
        members = [Marginal.from_spec(spec) for spec in (value if isinstance(value, list | tuple) else [value])]
        for member in members:
            if member.distribution_free or member.size != 1:
                raise StudyError("each entry must be a family for a single value.", "Put any `size` on the p-box.")
            for name, unknown in member.unknowns().items():
                if not math.isfinite(unknown.high - unknown.low):
                    raise StudyError(f"{name} has no bounds, so the p-box has none.", "Give it as a pair [low, high].")
        return members

    def dump(self, value: list[Marginal], export: Export | None) -> Any:
        specs = [member.to_spec(export) for member in value]
        return specs if len(specs) > 1 else specs[0]


class PBox(DistributionFree):
    """Any distribution whose CDF lies between two bounds; no family is assumed."""

    key = "p-box"
    trial_settings: ClassVar = {"envelope": {"type": "normal", "mean": [0, 1], "std": 1}}
    required = ("envelope",)

    envelope = _Distributions(
        doc='A distribution with pairs for parameters, like { type = "normal", mean = [0, 1], std = 1 }, or a list of '
        "distributions. The bounds enclose all their CDFs."
    )

    _described = ""

    def validate(self) -> None:
        if len(self.envelope) == 1 and not self.envelope[0].unknowns():
            remedy = "Give two distributions, or a pair [low, high] for a parameter."
            raise StudyError("one known distribution encloses nothing.", remedy, key="envelope")
        described = repr(self.envelope)
        if described != self._described:  # a study validates its inputs before every use
            self._edges, self._described = [_outermost(member) for member in self.envelope], described

    def interval(self, z: Array, p: Parameters) -> tuple[Array, Array]:
        scores = z.reshape(-1, 1)
        low, high = np.full(z.size, np.inf), np.full(z.size, -np.inf)
        for edge in self._edges:
            for row in range(len(edge)):
                x = edge[row : row + 1].inputs(scores)["x"][0]
                low, high = np.minimum(low, x), np.maximum(high, x)
        return low.reshape(z.shape), high.reshape(z.shape)


def _outermost(member: Marginal) -> Population:
    """The few members of a family that touch its envelope somewhere."""
    space = Space({"x": member})
    candidates = space.at(space.from_cube(_candidates(len(space.unknowns))))
    if not candidates.possible.any():
        problem = f"no {member.key} distribution has the values in {member.to_spec()}."
        raise StudyError(problem, member.condition, key="envelope")
    return candidates[candidates.possible].outermost(_SCORES[:, : space.scatter_dim])


@functools.cache
def _candidates(dim: int) -> Array:
    """Corners, edges, faces and the inside of the cube. They are fixed, since a p-box must not vary with the seed."""
    stretched = 2 * sobol_points(min(64 * 4**dim, _MOST_CANDIDATES), dim, np.random.default_rng(0)) - 0.5
    return np.unique(np.clip(stretched, 1e-9, 1 - 1e-9), axis=0) if dim else stretched[:1]
