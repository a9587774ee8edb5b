"""The default metric: picks the form of the synthetic likelihood that suits the data."""

import math

import numpy as np

from uqcore import Array, Comparison, Metric, Scatter
from uqcore_synthetic._humps import Humps, split
from uqcore_synthetic._moments import MOST_CORRECTED_AXES

_FEW_SOURCES = 3


class Synthetic(Metric):
    """Matches means, covariances and, where needed, shape, each to within its sampling error. Nothing to tune."""

    key = "synthetic"
    is_density = True
    unused = ("name", "kernel", "width")

    def sample_size(self, specimens: int, scatter: Scatter) -> int:
        if not scatter.free_shape and (scatter.sources or scatter.rank or 1) <= _FEW_SOURCES:
            # The common scores then err as 1/m or less, and the posterior narrows only as the root of the specimens.
            return max(128, math.ceil(math.sqrt(32 * specimens)))
        features = _feature_count(min(scatter.rank or 1, MOST_CORRECTED_AXES))
        least = max(256, min(specimens, 4096))
        return max(2 * least if scatter.free_shape else least, 16 * features)

    def log_likelihood(self, observed: Array, simulated: Array) -> Array:
        return split(np.asarray(observed, float), Scatter()).log_likelihood(simulated)

    def distance(self, observed: Array, simulated: Array) -> Array:
        """How far the log likelihood falls short of that of the data against themselves, as a length per specimen."""
        return self.prepare(observed, Scatter()).distance(simulated)

    def prepare(self, observed: Array, scatter: Scatter) -> Comparison:
        observed = np.asarray(observed, float)
        n = len(observed)
        form = split(observed, scatter)

        def distance(simulated: Array) -> Array:
            shortfall = form.log_likelihood(observed[None]) - form.log_likelihood(simulated)
            return np.sqrt(2 * np.maximum(shortfall, 0) / n)

        if isinstance(form, Humps):
            *others, last = form.sizes
            note = (
                f"The tests form {len(form.sizes)} humps, of {', '.join(map(str, others))} and {last} specimens, "
                "so the shape was compared too: each hump's share, position and scatter."
            )
            return Comparison(distance, form.log_likelihood, (note,), max(256 * len(form.sizes), min(2 * n, 8192)))
        if form.sees_shape and not scatter.free_shape:
            note = (
                "The model can give humps, though the tests show no clear ones, so skewness and kurtosis were compared."
            )
            return Comparison(distance, form.log_likelihood, (*form.notes, note), max(512, min(2 * n, 8192)))
        return Comparison(distance, form.log_likelihood, form.notes)


def _feature_count(axes: int) -> int:
    return axes * (axes + 3) // 2
