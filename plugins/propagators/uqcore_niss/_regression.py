"""A logistic regression that is given the data's moments in place of the data."""

import math

import numpy as np
from scipy.special import expit

from uqcore import Array

_RIDGE = 1e-6  # keeps the slopes finite where some values of the unknowns never fail


class Regression:
    """Fits the `chosen` rows of `features`, `(terms, nodes)`, to `moments`, `(terms, replicates)`.

    The first term is the constant, and each replicate has its own equal part of the nodes.
    """

    def __init__(self, features: Array, moments: Array, chosen: list[int]) -> None:
        self._features, self._moments = features, moments
        average = float(np.clip(moments[0].mean(), 1e-300, 1 - 1e-4))
        self._ridge = _RIDGE * average * (1 - average)
        self.chosen, self.slopes = chosen[:1], np.array([math.log(average / (1 - average))])
        self.add(chosen[1:])

    def add(self, rows: list[int]) -> None:
        """Take on more terms, and fit by Newton's method with step halving."""
        self.chosen = [*self.chosen, *rows]
        features, moments = self._features[self.chosen], self._moments[self.chosen].mean(axis=1)

        def loss(slopes: Array) -> float:
            return np.logaddexp(0, slopes @ features).mean() - slopes @ moments + self._ridge * slopes @ slopes / 2

        slopes = np.pad(self.slopes, (0, len(rows)))
        now = loss(slopes)
        for _ in range(60):
            self._p = expit(slopes @ features)
            step = self._solve(self.chosen, moments - features @ self._p / len(self._p) - self._ridge * slopes)
            while (then := loss(slopes + step)) > now and abs(step).max() > 1e-6:
                step /= 2
            slopes, now = slopes + step, then
            if abs(step).max() < 1e-3:
                break
        self.slopes, self._p = slopes, expit(slopes @ features)

    def unexplained(self) -> Array:
        """For each term, what the fit leaves of its moment, in standard errors: a score test."""
        gaps = self._gaps()
        gaps -= self._features @ (self._weighted(self.chosen).T @ self._solve(self.chosen, gaps[self.chosen]))
        return abs(gaps.mean(axis=1)) * math.sqrt(gaps.shape[1]) / (gaps.std(axis=1, ddof=1) + np.finfo(float).tiny)

    def wobble(self, extra: list[int], sizes: Array) -> Array:
        """`(chosen + extra, replicates)`: how each replicate alone would move the slopes.

        The `extra` terms are left out of the fit, and believed to be no larger than about `sizes`.
        """
        gaps, rows = self._gaps(), [*self.chosen, *extra]
        gaps -= gaps.mean(axis=1, keepdims=True)
        free = self._solve(rows, gaps[rows])[len(self.chosen) :]
        errors = free.std(axis=1, ddof=1) / math.sqrt(gaps.shape[1])
        free *= (sizes / (np.hypot(sizes, errors) + np.finfo(float).tiny))[:, None]
        taken = self._weighted(self.chosen) @ (self._features[extra].T @ free)
        return np.vstack([self._solve(self.chosen, gaps[self.chosen] - taken), free])

    def _gaps(self) -> Array:
        terms, replicates = self._moments.shape
        p = self._p.reshape(replicates, -1)
        gaps = self._moments - np.einsum("trn,rn->tr", self._features.reshape(terms, replicates, -1), p) / p.shape[1]
        gaps[self.chosen] -= self._ridge * self.slopes[:, None]
        return gaps

    def _weighted(self, rows: list[int]) -> Array:
        return self._features[rows] * (self._p * (1 - self._p) / len(self._p))

    def _solve(self, rows: list[int], gaps: Array) -> Array:
        return np.linalg.solve(self._weighted(rows) @ self._features[rows].T + self._ridge * np.eye(len(rows)), gaps)
