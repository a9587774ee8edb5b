"""Quantiles of many mixtures at once."""

from collections.abc import Callable

import numpy as np

from uqcore import Array

_MOST_STEPS = 100


def increasing_root(function: Callable[[Array], tuple[Array, Array]], low: Array, high: Array) -> Array:
    """Where an increasing function, given with its slope, crosses zero: Newton's method, kept inside a bracket."""
    x, last = (low + high) / 2, high - low
    tolerance = 1e-13 * (high - low) + 4e-16 * np.abs(x)
    with np.errstate(all="ignore"):
        for _ in range(_MOST_STEPS):
            value, slope = function(x)
            low, high = np.where(value < 0, x, low), np.where(value < 0, high, x)
            newton = x - value / slope
            useful = (newton >= low) & (newton <= high) & (np.abs(newton - x) <= last / 2) & np.isfinite(slope)
            following = np.where(last <= tolerance, x, np.where(useful, newton, (low + high) / 2))
            x, last = following, np.abs(following - x)
            if not (last > tolerance).any():
                break
    return x
