"""Smallwood's model of a bolted lap joint."""

import numpy as np


def energy(force: np.ndarray, k: np.ndarray, kn: np.ndarray, m: np.ndarray) -> np.ndarray:
    """The energy lost in one cycle. The slip z is the least root of 2 force = k z - kn z^m."""
    z = 2 * force / k
    for _ in range(50):
        step = (2 * force - k * z + kn * z**m) / (k - m * kn * z ** (m - 1))
        z = z + step
        if not (np.abs(step) > 1e-12 * z).any():
            break
    solved = np.abs(step) <= 1e-9 * z
    return np.where(solved, kn * (m - 1) / (m + 1) * z ** (m + 1), np.nan)
