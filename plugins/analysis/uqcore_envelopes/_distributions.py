"""The distribution of an input or of the outputs at given values of the unknowns, as a lower and an upper one."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np
from scipy.special import ndtr, ndtri

import uqcore
from uqcore import Array, Box, BoxSearch, Context, Knowledge, Population, Space
from uqcore_envelopes._narrow import narrow_extremes
from uqcore_envelopes._ranges import IntervalInputs

_REPLICATES = 8


@dataclass(frozen=True)
class Curves:
    """Each is `(2, batch, points)`: of the least values that specimens can have, then of the greatest."""

    quantiles: Array
    cdf: Array
    cdf_error: Array


class Source(Protocol):
    names: list[str]
    runs_per_point: int
    """The specimens simulated for a `fine` curve."""
    cheap: bool

    def narrow(self, knowledge: Knowledge) -> Knowledge:
        """The knowledge of those unknowns that matter here."""

    def starts(self, search: BoxSearch) -> Array:
        """Points of the cube that the search should try, beyond its own."""

    def curves(self, population: Population, levels: Array, x: list[Array], fine: bool) -> list[Curves]:
        """For each of `names`, the quantiles at `levels` and the CDF at its `x`."""


class InputSource:
    """Exact, and free of model runs."""

    runs_per_point = 1024
    cheap = True

    def __init__(self, space: Space, name: str) -> None:
        self.names = [name]
        self._marginal = space.inputs[name]
        self._space = Space({name: self._marginal})
        self._columns = [list(space.unknowns).index(unknown) for unknown in self._space.unknowns]

    def narrow(self, knowledge: Knowledge) -> Knowledge:
        prior = Knowledge(self._space)
        if isinstance(knowledge, Box):
            return Box(self._space, knowledge.low[self._columns], knowledge.high[self._columns], prior)
        return prior

    def starts(self, search: BoxSearch) -> Array:
        return np.empty((0, len(self._columns)))

    def curves(self, population: Population, levels: Array, x: list[Array], fine: bool) -> list[Curves]:
        p, marginal, batch = population.parameters(self.names[0]), self._marginal, len(population)
        ends = [np.broadcast_to(end, (batch, len(levels))) for end in marginal.interval(ndtri(levels)[None], p)]
        shape = (batch, len(x[0]))
        if not len(x[0]):
            return [Curves(np.stack(ends), np.empty((2, *shape)), np.zeros((2, *shape)))]
        if not marginal.distribution_free:
            cdf = np.broadcast_to(marginal.cdf(x[0][None], p), (2, *shape))
            return [Curves(np.stack(ends), cdf, np.zeros(cdf.shape))]
        z = np.zeros((2, *shape))
        for step in 4.0 * 0.5 ** np.arange(44):
            for side in (0, 1):
                z[side] += np.where(marginal.interval(z[side], p)[side] <= x[0], step, -step)
        return [Curves(np.stack(ends), ndtr(z).round(14) * (z > -7.99), np.zeros(z.shape))]


class OutputSource:
    """By simulation: a small set of specimens for the search, and fresh, larger ones for the result."""

    cheap = False

    def __init__(self, context: Context, names: list[str], samples: int) -> None:
        self.names = names
        self._context, self._model = context, context.model
        dim = context.space.scatter_dim
        self._rough = uqcore.sobol_scores(max(samples // 16, 64) if dim else 1, dim, context.rng)[None]
        sets = [uqcore.sobol_points(samples // _REPLICATES, dim, context.rng) for _ in range(_REPLICATES)]
        self._fine = ndtri(np.stack(sets)) if dim else self._rough
        self.runs_per_point = self._fine.shape[0] * self._fine.shape[1]

    def narrow(self, knowledge: Knowledge) -> Knowledge:
        return knowledge

    def starts(self, search: BoxSearch) -> Array:
        if not search.knowledge.space.unknowns:
            return np.empty((0, 0))
        return narrow_extremes(self._context, self.names, search)

    def curves(self, population: Population, levels: Array, x: list[Array], fine: bool) -> list[Curves]:
        sets = self._fine if fine else self._rough
        ends = self._simulate(population, np.concatenate(sets))
        return [
            _empirical(ends[..., column].reshape(*ends.shape[:2], *sets.shape[:2]), levels, points)
            for column, points in enumerate(x)
        ]

    def _simulate(self, population: Population, z: Array) -> Array:
        """`(1 or 2, batch, m, outputs)`."""
        space = population.space
        if not space.distribution_free:
            return self._model.simulate(population, z, self.names)[None]
        ends = np.empty((2, len(population), len(z), len(self.names)))
        width = 4 * sum(each.size for each in space.inputs.values()) + 27 * len(self._model.outputs)
        for row in range(len(population)):
            for part in uqcore.blocks(len(z), width):
                intervals = population[row : row + 1].intervals(z[part])
                low, high = ({name: x[0] for name, x in end.items()} for end in intervals)
                ends[:, row, part] = IntervalInputs(self._model, low, high, space.distribution_free).ranges(self.names)
        return ends


def _empirical(values: Array, levels: Array, x: Array) -> Curves:
    """Of the runs that worked among `values` `(1 or 2, batch, replicates, m)`; NaN where none did."""
    values = np.sort(np.where(np.isfinite(values), values, np.nan), axis=-1)
    replicates, m = values.shape[2:]
    worked = np.isfinite(values).sum(axis=-1, keepdims=True)
    total = worked.sum(axis=2)
    pooled = np.sort(values.reshape(*values.shape[:2], -1), axis=-1)
    quantiles = np.take_along_axis(pooled, (levels * total).astype(int), axis=-1)
    below = np.array([np.searchsorted(row, x, side="right") for row in values.reshape(-1, m)])
    below = below.reshape(*values.shape[:3], len(x))
    cdf = below.sum(axis=2) / np.where(total > 0, total, np.nan)
    error = np.zeros(cdf.shape)
    if replicates > 1:
        spread = (below - cdf[:, :, None] * worked).std(axis=2, ddof=1) * np.sqrt(replicates)
        error = np.maximum(spread, 1) / np.maximum(total, 1)  # never finer than one specimen
    return Curves(*(np.broadcast_to(part, (2, *part.shape[1:])) for part in (quantiles, cdf, error)))
