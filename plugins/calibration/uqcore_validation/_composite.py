"""The input that is no more than its measurements."""

from typing import ClassVar

import numpy as np

import uqcore
from uqcore import Array, Measurements, Parameters, StudyError


class Composite(uqcore.Marginal):
    """Pools unpaired measurements as they are: each point and each interval is equally likely."""

    key = "composite"
    trial_settings: ClassVar = {"intervals": [[1, 3], [2, 5]]}

    points = uqcore.Numbers(doc="Measured values.")
    intervals = uqcore.Intervals(doc="Pairs [low, high], each spread evenly.")

    def validate(self) -> None:
        ends = Measurements.of(self.points, self.intervals).ends
        if not len(ends) or not np.isfinite(ends).all() or not np.ptp(ends):
            remedy = "Give `points` or `intervals`, with finite ends and not all alike."
            raise StudyError("it needs measurements that span some range.", remedy, key="intervals")

    def bind(self, theta: Array) -> Parameters:
        return {}

    def _staircase(self) -> tuple[Array, Array]:
        """Each end twice, with the CDF just below it and at it."""
        low, high = Measurements.of(self.points, self.intervals).ends.T
        x, wide = np.unique([low, high]), high > low
        start, stop, slope = np.searchsorted(x, low), np.searchsorted(x, high), 1 / (high - low)[wide]
        density = np.cumsum(np.bincount(start[wide], slope, len(x)) - np.bincount(stop[wide], slope, len(x)))
        masses = [np.r_[0, np.maximum(density[:-1], 0) * np.diff(x)], np.bincount(start[~wide], minlength=len(x))]
        levels = np.cumsum(np.column_stack(masses).ravel())
        return np.repeat(x, 2), levels / levels[-1]

    def ppf(self, u: Array, p: Parameters) -> Array:
        x, levels = self._staircase()
        return np.interp(u, levels, x)

    def cdf(self, x: Array, p: Parameters) -> Array:
        return np.interp(x, *self._staircase())

    def logpdf(self, x: Array, p: Parameters) -> Array:
        """At a measured point, the log of its probability."""
        ends, levels = self._staircase()
        knots, atoms = ends[::2], np.diff(levels)[::2]
        density = np.r_[np.diff(levels)[1::2] / np.diff(knots), 0]
        place = np.searchsorted(knots, x, side="right") - 1
        with np.errstate(divide="ignore"):
            return np.log(np.where((x == knots[place]) & (atoms[place] > 0), atoms[place], density[place]))
