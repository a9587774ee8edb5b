"""Three masses, each held to the ground by a spring (k1, k2, k3) and to both others by springs of 5 N/m."""

import math

import numba
import numpy as np
from numpy.typing import NDArray

M1, M2, M3 = 0.7, 0.5, 0.3  # kg
LINK = 5.0  # N/m


@numba.njit(cache=True)
def frequencies(k1: NDArray, k2: NDArray, k3: NDArray) -> tuple[NDArray, NDArray, NDArray]:
    """The natural frequencies in Hz, from the closed-form eigenvalues of a symmetric 3 x 3 matrix."""
    f1, f2, f3 = np.empty(len(k1)), np.empty(len(k1)), np.empty(len(k1))
    # The mass-normalised stiffness matrix has a, b, c on its diagonal and ab, ac, bc off it.
    ab, ac, bc = -LINK / math.sqrt(M1 * M2), -LINK / math.sqrt(M1 * M3), -LINK / math.sqrt(M2 * M3)
    for i in range(len(k1)):
        a, b, c = (k1[i] + 2 * LINK) / M1, (k2[i] + 2 * LINK) / M2, (k3[i] + 2 * LINK) / M3
        mean = (a + b + c) / 3
        a, b, c = a - mean, b - mean, c - mean
        radius = math.sqrt((a * a + b * b + c * c + 2 * (ab * ab + ac * ac + bc * bc)) / 6)
        determinant = a * b * c + 2 * ab * ac * bc - a * bc * bc - b * ac * ac - c * ab * ab
        angle = math.acos(min(1.0, max(-1.0, determinant / (2 * radius**3)))) / 3
        highest = mean + 2 * radius * math.cos(angle)
        lowest = mean + 2 * radius * math.cos(angle + 2 * math.pi / 3)
        f1[i] = math.sqrt(lowest) / (2 * math.pi)
        f2[i] = math.sqrt(3 * mean - lowest - highest) / (2 * math.pi)
        f3[i] = math.sqrt(highest) / (2 * math.pi)
    return f1, f2, f3
