"""A two-storey shear building, whose storeys have the stiffnesses x1 and x2 times 29.7 MN/m."""

import numpy as np
from numpy.typing import NDArray

LOWER, UPPER = 29.7e6 / 16531, 29.7e6 / 16131  # over each floor's mass in kg


def frequencies(x1: NDArray, x2: NDArray) -> tuple[NDArray, NDArray]:
    """The natural frequencies in Hz."""
    half_trace, determinant = LOWER / 2 * x1 + (LOWER + UPPER) / 2 * x2, LOWER * UPPER * x1 * x2
    spread = np.sqrt(half_trace**2 - determinant)
    return np.sqrt(half_trace - spread) / (2 * np.pi), np.sqrt(half_trace + spread) / (2 * np.pi)
