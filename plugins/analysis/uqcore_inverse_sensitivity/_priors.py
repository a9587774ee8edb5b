"""The unknowns before the tests, in groups that are independent of each other."""

import numpy as np

import uqcore
from uqcore import Array, Knowledge, Posterior

_POOL = 4096
_LINKED = 0.15


class Priors:
    """Maps uniform points onto the unknowns, so that each group depends only on its own columns."""

    def __init__(self, knowledge: Knowledge, rng: np.random.Generator) -> None:
        from scipy.sparse.csgraph import connected_components

        self._knowledge, self.space = knowledge, knowledge.space
        self._pool = rng.permutation(knowledge.draw(_POOL, rng).theta)
        counts = [len(each.unknowns()) for each in (*self.space.inputs.values(), *self.space.dependence)]
        counts += [1] * (len(self.space.unknowns) - sum(counts))
        owner = np.repeat(np.arange(len(counts)), counts)
        mixed = self.space.at(rng.permuted(self._pool, axis=0))
        linked = (owner[:, None] == owner) & ~mixed.possible_unknowns().all(axis=0)
        scaled = (self._pool - self._pool.mean(axis=0)) / uqcore.column_scales(self._pool)
        linked |= np.abs(scaled.T @ scaled) > _LINKED * _POOL
        labels = connected_components(linked, directed=False)[1]
        self.groups: list[list[int]] = [np.flatnonzero(labels == label).tolist() for label in dict.fromkeys(labels)]

    def __call__(self, v: Array) -> Array:
        theta = np.empty_like(v)
        for group in self.groups:
            if len(group) == 1:
                theta[:, group[0]] = self.quantiles(group[0], v[:, group[0]])
            else:
                theta[:, group] = self._pool[(v[:, group[0]] * _POOL).astype(int)][:, group]
        return theta

    def quantiles(self, column: int, levels: Array) -> Array:
        """Of one unknown that is in a group by itself."""
        if isinstance(self._knowledge, Posterior):
            return uqcore.weighted_quantiles(self._knowledge.theta[:, column], levels, self._knowledge.weights)
        v = np.full((levels.size, len(self.space.unknowns)), 0.5)
        v[:, column] = uqcore.inside_unit(levels.ravel())
        return self._knowledge.from_cube(v)[:, column].reshape(levels.shape)
