"""Rescales lines so that the data look normal on each."""

import numpy as np
from scipy.special import ndtri

from uqcore import Array

_FEWEST_DISTINCT = 8
_MOST_KNOTS = 64


class NormalScores:
    """For sorted data `(lines, n)`, increasing maps through the normal scores of their quantiles.

    On the outputs' own scale, a long tail or the gap between two modes would drown every other difference.
    """

    def __init__(self, ordered: Array) -> None:
        n = ordered.shape[1]
        scores = ndtri((np.arange(n) + 0.625) / (n + 0.25))
        even = np.linspace(scores[0], scores[-1], min(n, _MOST_KNOTS))
        self._maps = []
        for line in ordered:
            knots, tie = np.unique(np.interp(even, scores, line), return_inverse=True)
            self._maps.append((knots, np.bincount(tie, even) / np.bincount(tie)))

    @staticmethod
    def suit(ordered: Array) -> bool:
        """Whether every line has enough distinct values to show a shape."""
        return bool(((np.diff(ordered) > 0).sum(axis=1) + 1 >= _FEWEST_DISTINCT).all())

    def apply(self, values: Array) -> None:
        """Maps `(..., lines, m)` in place. Beyond the data, a map starts at the slope of its last sd, and flattens."""
        for line, (knots, scores) in enumerate(self._maps):
            x = values[..., line, :]
            mapped = np.interp(x, knots, scores)
            for sign, end in ((-1, 0), (1, -1)):
                beyond = sign * x > sign * knots[end]
                inner = np.interp(scores[end] - sign, scores, knots)
                mapped[beyond] += sign * np.log1p((x[beyond] - knots[end]) / (knots[end] - inner))
            x[...] = mapped
