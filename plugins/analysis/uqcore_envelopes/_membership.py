"""A marginal density of a posterior sample, scaled to a peak of 1, and its cuts."""

from dataclasses import dataclass
from typing import Self

import numpy as np

import uqcore
from uqcore import Array

_NORMAL_QUARTER = 0.6373  # the shortest interval that holds a quarter of a standard normal
_CELLS_PER_BANDWIDTH = 16
_MOST_CELLS = 2**14


@dataclass(frozen=True, eq=False)
class Membership:
    """The `height` at each `x`."""

    x: Array
    height: Array

    def cut(self, alpha: float) -> tuple[float, float]:
        """The hull of the values whose height is at least `alpha`."""
        inside = np.flatnonzero(self.height >= alpha)
        return self._crossing(inside[0], -1, alpha), self._crossing(inside[-1], 1, alpha)

    def pieces(self, alpha: float) -> int:
        """The number of separate intervals in the cut."""
        return 1 + int((np.diff(np.flatnonzero(self.height >= alpha)) > 1).sum())

    def _crossing(self, last: int, side: int, alpha: float) -> float:
        if not 0 <= last + side < len(self.x):
            return float(self.x[last])
        pair = [last + side, last]
        return float(np.interp(alpha, self.height[pair], self.x[pair]))


@dataclass(frozen=True, eq=False)
class Smoother:
    """A Gaussian kernel estimate on a grid, reflected at the grid's ends. A `bandwidth` of 0 means one value only."""

    values: Array
    weights: Array
    edges: Array
    bandwidth: float
    tied: bool
    """Whether one value holds a quarter of the weight or more."""

    @classmethod
    def of(cls, sample: Array, weights: Array, low: float, high: float) -> Self:
        """For a sample that lies from `low` to `high`. Repeated draws count once towards its effective size."""
        values, which = np.unique(sample[weights > 0], return_inverse=True)
        weights = np.bincount(which, weights[weights > 0]) / weights.sum()
        total = np.cumsum(weights)
        sd = np.sqrt(weights @ (values - weights @ values) ** 2)
        # The shortest quarter measures one peak, where the sd would measure the gap between two.
        ends = np.searchsorted(total, total - weights + 0.25)
        quarter = (values[ends[ends < len(values)]] - values[ends < len(values)]).min()
        scale = min(sd, 1.5 * quarter / _NORMAL_QUARTER) or sd
        if len(values) == 1 or scale <= 1e-12 * abs(weights @ values):
            return cls(values, weights, values[[weights.argmax()]], 0.0, True)
        # Scott's rule, widened since `membership` takes out most of the bias.
        bandwidth = 1.5 * scale * uqcore.effective_size(weights if quarter else np.ones(len(sample))) ** -0.2
        reach = _MOST_CELLS * bandwidth / 4
        centre = values[np.searchsorted(total, 0.5)]
        start = max(low, values[0] - 6 * bandwidth, centre - reach)
        stop = min(high, values[-1] + 6 * bandwidth, centre + reach)
        cells = int(np.clip(_CELLS_PER_BANDWIDTH * (stop - start) / bandwidth, 256, _MOST_CELLS))
        return cls(values, weights, np.linspace(start, stop, cells + 1), float(bandwidth), not quarter)

    def membership(self, rng: np.random.Generator | None = None) -> Membership:
        """With the bias correction of Jones, Linton and Nielsen. With `rng`, of a bootstrap replicate."""
        from scipy.ndimage import gaussian_filter1d

        if not self.bandwidth:
            return Membership(self.edges, np.ones(1))
        weights = self.weights if rng is None else self.weights * rng.exponential(size=len(self.weights))
        mass = np.histogram(self.values, self.edges, weights=weights)[0]
        width = self.bandwidth / (self.edges[1] - self.edges[0])
        pilot = gaussian_filter1d(mass, width, mode="reflect", truncate=6)
        ratio = np.divide(mass, pilot, out=np.zeros(len(mass)), where=pilot > 0)
        density = pilot * gaussian_filter1d(ratio, width, mode="reflect", truncate=6)
        x = np.concatenate([self.edges[:1], (self.edges[1:] + self.edges[:-1]) / 2, self.edges[-1:]])
        return Membership(x, np.pad(density, 1, mode="edge") / density.max())
