"""Richardson extrapolation: solutions are taken to follow `P(h) = y + A h^p`."""

import math
from dataclasses import dataclass

import numpy as np

from uqcore import Array

MONOTONIC, SETTLED = "monotonic", "settled"
_ROUNDING = 1e-12
_LEAST_ORDER, _GREATEST_ORDER = 1e-3, 40.0


@dataclass(frozen=True)
class Convergence:
    """`verdict` is monotonic, settled, oscillating, diverging or failed. Only the first has an `order`."""

    verdict: str
    order: float | None = None

    @property
    def converges(self) -> bool:
        return self.verdict in (MONOTONIC, SETTLED)


def convergence(sizes: Array, solutions: Array, assumed: float | None = None) -> Convergence:
    """Of the three finest `solutions` `(meshes, values)`, finest first. Two meshes show nothing: they are `assumed`."""
    solutions = solutions[:3]
    if not np.isfinite(solutions).all():
        return Convergence("failed")
    changes = np.diff(solutions, axis=0) / (np.abs(solutions).max() or 1.0)
    if np.abs(changes[0]).max() <= _ROUNDING:
        return Convergence(SETTLED)
    if len(solutions) == 2:
        return Convergence(MONOTONIC, assumed)
    ratio = float(changes[1] @ changes[0] / (changes[0] @ changes[0]))
    if ratio < 0:
        return Convergence("oscillating")
    if ratio <= _ratio(sizes, _LEAST_ORDER):
        return Convergence("diverging")
    if ratio >= _ratio(sizes, _GREATEST_ORDER):
        return Convergence(MONOTONIC, _GREATEST_ORDER)
    from scipy.optimize import brentq

    return Convergence(MONOTONIC, brentq(lambda p: math.log(_ratio(sizes, p) / ratio), _LEAST_ORDER, _GREATEST_ORDER))


def _ratio(sizes: Array, order: float) -> float:
    """The change between the coarser two meshes, over that between the finer two."""
    coarser, finer = (min(order * math.log(sizes[k + 1] / sizes[k]), 700) for k in (1, 0))
    return math.expm1(coarser) / -math.expm1(-finer)


def gain(sizes: Array, order: float | None) -> float:
    """The finest solution's error, as a multiple of the change to the next mesh."""
    return 0.0 if order is None else 1 / math.expm1(min(order * math.log(sizes[1] / sizes[0]), 700))


def extrapolated(sizes: Array, solutions: Array, order: float | None) -> Array:
    return solutions[0] - gain(sizes, order) * (solutions[1] - solutions[0])
