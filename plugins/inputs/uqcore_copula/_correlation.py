"""Correlation matrices whose entries may be unknown, built entry by entry so that they are positive definite."""

import math
from collections.abc import Sequence
from itertools import combinations
from typing import Any

import numpy as np

from uqcore import Array, Export, Quantity, StudyError, Unknown, located, symmetric_beta

LIMITS = (-1.0, 1.0)


class Correlation(Quantity):
    """One quantity for every pair of inputs, or a symmetric matrix of quantities."""

    __slots__ = ()

    def parse(self, value: Any) -> Any:
        rows = value.tolist() if isinstance(value, np.ndarray) else value
        if not isinstance(rows, list | tuple) or not any(isinstance(row, list | tuple) for row in rows):
            return super().parse(value)
        if any(not isinstance(row, list | tuple) or len(row) != len(rows) for row in rows):
            raise StudyError(f"{rows} is not a square matrix.", "Give one row and one column for each input.")
        matrix: list[list[Any]] = [[1.0] * len(rows) for _ in rows]
        for i, row in enumerate(rows):
            if not _same(row[i], 1.0):
                raise StudyError(f"row {i + 1} has {row[i]} on the diagonal.", "A correlation matrix has 1 there.")
        for i, j in combinations(range(len(rows)), 2):
            with located(f"row {i + 1}, column {j + 1}"):
                matrix[i][j] = matrix[j][i] = super().parse(rows[i][j])
                if not _same(self.dump(matrix[i][j], None), self.dump(super().parse(rows[j][i]), None)):
                    raise StudyError(f"{rows[i][j]} differs from its mirror image {rows[j][i]}.", "Make them equal.")
        return matrix

    def dump(self, value: Any, export: Export | None) -> Any:
        dump = super().dump
        if isinstance(value, list):
            return [[dump(entry, export) for entry in row] for row in value]
        return dump(value, export)


def _same(first: Any, second: Any) -> bool:
    both_numbers = isinstance(first, float) and isinstance(second, float)
    return math.isclose(first, second, abs_tol=1e-12) if both_numbers else first == second


def complete(dim: int, entries: Sequence[Array | Unknown | None], v: Array) -> tuple[Array, Array]:
    """The correlations `(batch, pairs)` and the Cholesky factors `(batch, dim, dim)`; NaN where no matrix exists.

    `entries` follows `combinations(range(dim), 2)`. Given the earlier entries, each lies in an interval, and its place
    there is a partial correlation. An Unknown is drawn within that interval, by the next column of `v`. None is drawn
    so that all valid matrices are equally likely (Lewandowski, Kurowicka and Joe's vine method).
    """
    uniforms = iter(v.T)
    factor = np.zeros((len(v), dim, dim))
    left = np.ones((len(v), dim))  # what each row of the factor still lacks of unit length
    correlations = np.empty((len(v), len(entries)))
    with np.errstate(all="ignore"):
        for pair, ((i, j), entry) in enumerate(zip(combinations(range(dim), 2), entries, strict=True)):
            centre = (factor[:, i, :i] * factor[:, j, :i]).sum(axis=1)
            reach = np.sqrt(left[:, i] * left[:, j])
            if entry is None:
                value = centre + reach * (2 * symmetric_beta(next(uniforms), (dim - i) / 2) - 1)
            elif isinstance(entry, Unknown):
                value = entry.at(next(uniforms), centre - reach, centre + reach)
            else:
                value = entry
            partial = (value - centre) / reach
            partial = np.where(np.abs(partial) < 1, partial, np.nan)
            correlations[:, pair] = value
            factor[:, j, i] = partial * np.sqrt(left[:, j])
            left[:, j] *= 1 - partial**2
    factor[:, range(dim), range(dim)] = np.sqrt(left)
    return correlations, factor
