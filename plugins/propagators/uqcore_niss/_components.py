"""The expansion of the failure probability in functions of one or two unknowns, all from one sample.

Every term is a mean over the failures of one factor for each group or constant. A factor *sets* an unknown to a value,
or *removes* it: by holding it at its centre (local), or by averaging over it (global).
"""

import itertools
import math
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from numpy.polynomial import legendre

from uqcore import Array, Reporter, blocks, sobol_points
from uqcore_niss._sample import REPLICATES, FailureSample

GRID = np.linspace(0, 1, 25)
PAIR_STRIDE = 4
PAIR_GRID = GRID[::PAIR_STRIDE]
LEADING = 10
"""Only so many unknowns, those that matter most alone, are paired."""
_DEGREES = (2, 16)
_SIGNIFICANT = np.where(np.arange(_DEGREES[1] + 1) <= 4, 3.0, 4.5)  # by degree


class _Factor(Protocol):
    columns: list[int]

    def __call__(self, columns: list[int], places: Array) -> Array:
        """`(len(places), failures)` with `columns` set to each row of `places` and its others removed, or NaN."""


class _Reweighting:
    """The parameters of a distribution: the ratio of densities."""

    def __init__(self, sample: FailureSample, index: int, local: bool, rng: np.random.Generator) -> None:
        self._sample, self._index, self._local, self._rng = sample, index, local, rng
        self._mixture = sample.design.mixtures[index]
        self.columns: list[int] = self._mixture.group.columns.tolist()

    def __call__(self, columns: list[int], places: Array) -> Array:
        chosen = [self.columns.index(column) for column in columns]
        free = [axis for axis in range(len(self.columns)) if axis not in chosen]
        if self._local:
            nodes, weights = self._mixture.centre[None, free], np.ones(1)
        else:
            nodes, weights = _quadrature(len(free), 16 if columns else 512, self._rng)
        cube = np.empty((len(places), len(nodes), len(self.columns)))
        cube[:, :, chosen], cube[:, :, free] = places[:, None], nodes
        population = self._sample.design.axes.population(self._mixture.group, cube.reshape(-1, len(self.columns)))
        shares = np.kron(np.eye(len(places)), weights)[:, population.possible]
        population = population[population.possible]
        total = np.zeros((len(places), len(self._sample)))
        width = sum(marginal.size for marginal in population.space.inputs.values())
        for rows in blocks(len(population), len(self._sample) * width):
            total += shares[:, rows] @ np.exp(self._sample.log_ratios(self._index, population[rows]))
        with np.errstate(invalid="ignore"):
            return total / shares.sum(axis=1, keepdims=True)


class _Projection:
    """An unknown constant: a kernel of orthonormal polynomials, which loses no mass at the ends of the interval.

    Its degree is one above the highest that stands out from the noise.
    """

    def __init__(self, sample: FailureSample, column: int, local: bool, averaged: Array) -> None:
        self.columns, self._local = [column], local
        self._axes = sample.design.axes
        nodes, weights = _quadrature(1, 512, None)
        self._low, self._high = self._values(np.array([[0.0], [1.0]]))
        basis = self._powers(self._values(nodes)) * np.sqrt(weights)[:, None]
        self._whiten = np.linalg.pinv(np.linalg.qr(basis, mode="r"), rcond=1e-9)
        at_failures = self._powers(sample.theta[:, column]) @ self._whiten
        terms = (at_failures.T * averaged) @ sample.by_replicate
        clear = abs(terms.mean(axis=1)) * math.sqrt(REPLICATES) > _SIGNIFICANT * terms.std(axis=1, ddof=1)
        degree = np.clip(np.flatnonzero(clear).max(initial=0) + 1, *_DEGREES)
        self._whiten, self._at_failures = self._whiten[:, : degree + 1], at_failures[:, : degree + 1]

    def _values(self, places: Array) -> Array:
        return self._axes.theta(self._axes.embed(np.array(self.columns), places))[:, self.columns[0]]

    def _powers(self, values: Array) -> Array:
        unit = (values - self._low) / (self._high - self._low or 1.0)
        return legendre.legvander(2 * unit.clip(0, 1) - 1, _DEGREES[1])

    def __call__(self, columns: list[int], places: Array) -> Array:
        if not columns and not self._local:
            return np.ones((1, len(self._at_failures)))
        values = self._values(places if columns else np.full((1, 1), 0.5))
        return self._powers(values) @ self._whiten @ self._at_failures.T


def _quadrature(dim: int, about: int, rng: np.random.Generator | None) -> tuple[Array, Array]:
    """Nodes `(n, dim)` and weights on the unit cube: Gauss's in up to two dimensions, and Sobol's beyond."""
    if dim > 2 and rng is not None:
        return sobol_points(about, dim, rng), np.full(about, 1 / about)
    nodes, weights = legendre.leggauss(round(2 * about**0.5 if dim == 1 else about**0.4 + 2))
    picks = np.array(list(itertools.product(range(len(nodes)), repeat=dim)), int)
    return (nodes[picks] + 1) / 2, (weights[picks] / 2).prod(axis=1)


@dataclass(frozen=True, eq=False)
class Expansion:
    """Terms by the columns of their unknowns, on `GRID` or `PAIR_GRID`, with a last axis of replicates."""

    constant: Array
    terms: dict[tuple[int, ...], Array]
    leading: list[int]


def expand(sample: FailureSample, form: str, averaged: Array, report: Reporter, rng: np.random.Generator) -> Expansion:
    """`averaged` is that of the sample."""
    axes = sample.design.axes
    factors: list[_Factor] = [_Reweighting(sample, index, form != "global", rng) for index in range(len(axes.groups))]
    factors += [_Projection(sample, int(column), form == "local", averaged) for column in axes.constants.columns]
    owner = {column: number for number, factor in enumerate(factors) for column in factor.columns}
    removed = np.concatenate([factor([], np.empty((1, 0))) for factor in factors])

    def others(*columns: int) -> Array:
        return np.delete(removed, [owner[column] for column in columns], axis=0).prod(axis=0)

    constant = others() @ sample.by_replicate
    terms: dict[tuple[int, ...], Array] = {}
    for i in axes.columns:
        report(f"the effect of {axes.names[i]}")
        terms[i,] = (factors[owner[i]]([i], GRID[:, None]) * others(i)) @ sample.by_replicate - constant
    leading = sorted(sorted(axes.columns, key=lambda i: -variance(terms[i,].mean(axis=1, keepdims=True))[0])[:LEADING])
    coarse = {i: factors[owner[i]]([i], PAIR_GRID[:, None]) for i in leading}
    both = np.array(list(itertools.product(PAIR_GRID, repeat=2)))
    for i, j in itertools.combinations(leading, 2):
        report(f"the effect of {axes.names[i]} with {axes.names[j]}")
        # The factors meet inside the mean: a product of two means would hold only if the probability factorised.
        joint = factors[owner[i]]([i, j], both) if owner[i] == owner[j] else coarse[i][:, None] * coarse[j]
        joint = joint.reshape(len(both), -1) @ (others(i, j)[:, None] * sample.by_replicate)
        alone = terms[i,][::PAIR_STRIDE, None] + terms[j,][::PAIR_STRIDE] + constant
        terms[i, j] = joint.reshape(alone.shape) - alone
    return Expansion(constant, terms, leading)


def variance(term: Array) -> Array:
    """Over the possible part of the grid, by Simpson's rule, for each entry of the last axis."""
    weights = np.where(np.arange(len(term)) % 2, 4.0, 2.0)
    weights[[0, -1]] = 1
    weights = weights if term.ndim == 2 else np.outer(weights, weights).ravel()
    values = term.reshape(len(weights), -1)
    possible = np.isfinite(values).all(axis=1)
    values, weights = values[possible], weights[possible] / weights[possible].sum()
    return weights @ (values - weights @ values) ** 2
