"""Where the one sample is drawn: each group from a mixture of its own possible distributions.

Any single distribution, even the central one, may be empty where another has mass, and no weight brings that back.
"""

import math
from collections.abc import Mapping

import numpy as np
from scipy.special import ndtr

from uqcore import Array, Population, inside_unit
from uqcore.numerics import cube_corners
from uqcore_niss._axes import Axes, Group, log_density

_BITS = 7
MEMBERS = 2**_BITS
_EDGE_SHARE = (1 / 8, 1 / 4)
_CENTRE_SHARE = 1 / 2


class GroupMixture:
    """Equally likely `members` of a group: edges of its box, `draws` of the unknowns and, if `local`, the centre."""

    def __init__(self, axes: Axes, group: Group, draws: Array, local: bool, rng: np.random.Generator) -> None:
        self.group = group
        self.centre = axes.centre(group, rng)
        edges = axes.population(group, self._edges(rng))
        rows = edges.theta[edges.possible]
        count = int(np.clip(len(rows), *np.multiply(_EDGE_SHARE, MEMBERS))) if len(rows) else 0
        centre = axes.population(group, self.centre[None]).theta
        fixed = [
            rows[np.arange(count) % max(len(rows), 1)],
            centre.repeat(int(_CENTRE_SHARE * MEMBERS) if local else 0, axis=0),
        ]
        theta = np.concatenate([*fixed, draws[:, group.columns]])[:MEMBERS]
        self.drawn_share = 1 - sum(map(len, fixed)) / MEMBERS
        # Sorted into nested slabs, so that each score that picks a member moves one unknown steadily.
        self.dim = min(len(group.columns), _BITS)
        self._slabs = [2 ** len(bits) for bits in np.array_split(range(_BITS), self.dim)]
        for axis in range(self.dim):
            slabs = theta.reshape(math.prod(self._slabs[:axis]), -1, theta.shape[1])
            theta = np.take_along_axis(slabs, slabs[:, :, axis, None].argsort(axis=1, kind="stable"), axis=1)
            theta = theta.reshape(MEMBERS, -1)
        self.members = group.space.at(theta)

    def _edges(self, rng: np.random.Generator) -> Array:
        """The ends of each axis through the centre, and corners."""
        dim = len(self.centre)
        ends = [np.where(np.eye(dim, dtype=bool), end, self.centre) for end in (0.0, 1.0)]
        return rng.permutation(np.unique(np.concatenate([*ends, cube_corners(16, dim, rng)]), axis=0))

    def pick(self, scores: Array) -> Array:
        """The members' numbers at standard normal scores `(n, dim)`."""
        return np.ravel_multi_index(tuple((inside_unit(ndtr(scores)) * self._slabs).astype(int).T), self._slabs)

    def explain(self, inputs: Mapping[str, Array]) -> tuple[Array, Array]:
        """The mixture's log density `(m,)`, and the chance `(members, m)` that each member gave each point."""
        logs = log_density(self.members, inputs)
        top = logs.max(axis=0)
        reached = np.isfinite(top)  # rounding can put a draw just outside its own support
        densities = np.where(reached, np.exp(logs - np.where(reached, top, 0)), 1.0)
        return np.where(reached, top + np.log(densities.mean(axis=0)), np.inf), densities / densities.sum(axis=0)


class SamplingDesign:
    """Turns `dim` standard normal scores into runs. The first `picks` of them choose the unknowns."""

    def __init__(self, axes: Axes, local: bool, rng: np.random.Generator) -> None:
        self.axes = axes
        draws = axes.knowledge.draw(MEMBERS, rng).theta
        self.mixtures = [GroupMixture(axes, group, draws, local, rng) for group in axes.groups]
        widths = [len(axes.constants.columns), *(mixture.dim for mixture in self.mixtures)]
        self.picks = sum(widths)
        self.dim = self.picks + axes.knowledge.space.scatter_dim
        self._pick_edges = np.cumsum(widths)[:-1]
        self._scatter_edges = np.cumsum([group.space.scatter_dim for group in axes.groups], dtype=int)
        self._known = axes.known.at(np.empty((1, 0)))

    def theta(self, scores: Array) -> Array:
        """The unknowns `(n, unknowns)` that the scores choose."""
        first, *others = np.split(scores[:, : self.picks], self._pick_edges, axis=1)
        theta = self.axes.quantiles(self.axes.embed(self.axes.constants.columns, inside_unit(ndtr(first))))
        for mixture, picks in zip(self.mixtures, others, strict=True):
            theta[:, mixture.group.columns] = mixture.members.theta[mixture.pick(picks)]
        return theta

    def inputs(self, scores: Array) -> dict[str, Array]:
        """Inputs by name, each `(n,)` or `(n, size)`."""
        *scatter, last = np.split(scores[:, self.picks :], self._scatter_edges, axis=1)
        inputs = {name: x[0] for name, x in self._known.inputs(last).items()}
        if len(self.axes.constants.columns):
            inputs |= _one_each(self.axes.constants.at(self.theta(scores)), scores[:, :0])
        _, *others = np.split(scores[:, : self.picks], self._pick_edges, axis=1)
        for mixture, picks, z in zip(self.mixtures, others, scatter, strict=True):
            inputs |= _one_each(mixture.members[mixture.pick(picks)], z)
        return inputs


def _one_each(population: Population, z: Array) -> dict[str, Array]:
    return {name: x[:, 0] for name, x in population.inputs(z[:, None]).items()}
