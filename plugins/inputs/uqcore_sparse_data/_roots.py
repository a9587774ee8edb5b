"""Quantiles of many mixtures at once."""

from collections.abc import Callable

import numpy as np

from uqcore import Array

_MOST_STEPS = 100


def increasing_root(function: Callable[[Array], tuple[Array, Array]], low: Array, high: Array) -> Array:
    """Where an increasing function, given with its slope, crosses zero: Newton's method, kept inside a bracket."""
    x, last, before = (low + high) / 2, high - low, 2 * (high - low)
    tolerance = 1e-13 * (high - low) + 4e-16 * np.abs(x)
    last_step = tolerance + 1e-9 * (high - low)  # Newton's next would be lost in rounding
    with np.errstate(all="ignore"):
        for _ in range(_MOST_STEPS):
            value, slope = function(x)
            low, high = np.where(value < 0, x, low), np.where(value < 0, high, x)
            step = np.where(np.isfinite(slope), value / slope, np.nan)
            newton = np.clip(x - step, low, high)  # where one part has nearly all the weight, the root is at an end
            found = np.abs(step) <= last_step
            useful = found | (np.isfinite(step) & (np.abs(newton - x) < before / 2))
            following = np.where(last <= tolerance, x, np.where(useful, newton, (low + high) / 2))
            x, before, last = following, last, np.where(found, 0.0, np.abs(following - x))
            if not (last > tolerance).any():
                break
    return x
