"""A power transform of each output, fitted once to the data, that makes them roughly normal."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import exprel

from uqcore import Array, column_scales

_FEWEST_SPECIMENS = 8
_STRONG_SKEW = 2.0
_MARGIN = 2.0  # how many sd beyond the data the curve goes on before it becomes a straight line


@dataclass(frozen=True)
class PowerTransform:
    """Box-Cox of `r = (y - origin) / unit` for `r` from `low` to `high`, and its tangents outside.

    That keeps it finite and increasing on the whole line. Each field has one entry per output.
    """

    origin: Array
    unit: Array
    power: Array
    low: Array
    high: Array

    def __call__(self, y: Array) -> Array:
        r = (y - self.origin) / self.unit
        inner = np.clip(r, self.low, self.high)
        return np.log(inner) * exprel(self.power * np.log(inner)) + (r - inner) * inner ** (self.power - 1)

    def log_slopes(self, y: Array) -> Array:
        inner = np.clip((y - self.origin) / self.unit, self.low, self.high)
        return (self.power - 1) * np.log(inner) - np.log(np.abs(self.unit))

    def table(self) -> Array:
        """One row per output, for the compiled likelihood."""
        return np.column_stack([self.origin, self.unit, self.power, self.low, self.high])


def fit_power(observed: Array, free_shape: bool = False) -> PowerTransform:
    """No change, logarithms or free powers: whichever makes the columns jointly most normal, by Akaike's rule.

    Fitting the columns together keeps the transform from bending the thin directions of correlated outputs. Where
    the shape is itself unknown, plain powers describe it best, so only a strong skew is taken out.
    """
    from scipy.optimize import minimize

    n, d = observed.shape
    ones = np.ones(d)
    scales = column_scales(observed)
    unchanged = PowerTransform(observed.mean(axis=0) - scales, scales, ones, ones, ones)
    if n < max(_FEWEST_SPECIMENS, 2 * d + 2) or not np.ptp(observed, axis=0).all():
        return unchanged
    if free_shape and np.abs((unchanged(observed) ** 3).mean(axis=0)).max() < _STRONG_SKEW:
        return unchanged
    least, greatest = observed.min(axis=0), observed.max(axis=0)
    origin = np.where((least > 0) | (greatest < 0), 0.0, least - scales)
    unit = np.sign(greatest - origin) * np.exp(np.log(np.abs(observed - origin)).mean(axis=0))
    logs = np.log((observed - origin) / unit)
    spread = logs.std(axis=0)
    margin = _MARGIN * spread
    curve = PowerTransform(origin, unit, ones, np.exp(logs.min(axis=0) - margin), np.exp(logs.max(axis=0) + margin))

    def deviance(power: Array) -> float:
        # The Jacobian is constant, since `unit` is the geometric mean.
        covariance = np.atleast_2d(np.cov(logs * exprel(power * logs) / spread, rowvar=False))
        return n * float(np.linalg.slogdet(covariance + 1e-12 * np.diag(np.diag(covariance)))[1])

    # Searched in units of each column's spread, where the curvature that a power gives is of order one.
    free = minimize(lambda bend: deviance(bend / spread), np.zeros(d), method="L-BFGS-B", bounds=[(-1, 1)] * d)
    logarithms = np.where(origin == 0, 0.0, 1.0)
    choices = [(deviance(ones), ones), (deviance(logarithms), logarithms), (free.fun + 2 * d + 2, free.x / spread)]
    power = min(choices, key=lambda choice: choice[0])[1]
    return unchanged if power is ones else replace(curve, power=power)
