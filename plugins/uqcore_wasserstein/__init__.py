"""The Wasserstein distance, sliced for several outputs."""

import numpy as np
import param

import uqcore
from uqcore import Array, Comparison, Scatter

__all__ = ["Wasserstein"]


class Wasserstein(uqcore.Metric):
    """How far mass must move to turn one sample into the other. It sees the whole distribution."""

    key = "wasserstein"

    p = param.Number(2.0, bounds=(1, None), doc="The order: the larger, the more the worst quantile counts.")
    slices = param.Integer(
        None, bounds=(1, 1000), precedence=1,
        doc="For several outputs, the number of directions to average over. By default four for each output.",
    )  # fmt: skip

    def distance(self, observed: Array, simulated: Array) -> Array:
        """In the output's unit if there is one; for several, over slices of the whitened outputs."""
        return self.prepare(observed, Scatter()).distance(simulated)

    def prepare(self, observed: Array, scatter: Scatter) -> Comparison:
        n, d = observed.shape
        axes = uqcore.whitening(observed, scatter.rank) if n > d > 1 else np.empty((d, 0))
        notes = (
            [f"The {d} outputs were reduced to {axes.shape[1]} principal components."] if 0 < axes.shape[1] < d else []
        )
        if not axes.size:
            axes = np.diag(1 / uqcore.column_scales(observed)) if d > 1 else np.eye(1)
        projection = _directions(axes.shape[1], self.slices or 4 * axes.shape[1]) @ axes.T
        sorted_observed = np.sort(projection @ observed.T, axis=1)

        def distance(simulated: Array) -> Array:
            m = simulated.shape[1]
            # Both quantile functions are steps; between the edges of all steps, both are constant.
            edges = np.union1d(np.arange(n + 1) * m, np.arange(m + 1) * n)
            lengths, theirs = np.diff(edges) / (n * m * len(projection)), edges[:-1] // n
            ours = sorted_observed[:, edges[:-1] // m]
            result = np.empty(len(simulated))
            for rows in uqcore.blocks(len(simulated), 16 * ours.size):
                projected = projection @ simulated[rows].swapaxes(1, 2)
                projected.sort(axis=2)
                gaps = np.abs(np.take(projected, theirs, axis=2) - ours)
                widest = np.maximum(gaps.max(axis=(1, 2)), 1e-300)  # keeps a high power from overflowing
                gaps /= widest[:, None, None]
                gaps **= self.p
                result[rows] = widest * (gaps @ lengths).sum(axis=1) ** (1 / self.p)
            return result

        return Comparison(distance, notes=tuple(notes))


def _directions(dim: int, count: int) -> Array:
    """Unit vectors `(count, dim)`, evenly spread and the same in every run."""
    if dim == 1:
        return np.ones((1, 1))
    if dim == 2:
        angles = np.pi * np.arange(count) / count
        return np.column_stack([np.cos(angles), np.sin(angles)])
    frames = -(-count // dim)  # whole orthogonal frames weigh every direction of a shift alike
    normal = uqcore.sobol_scores(frames * dim, dim, np.random.default_rng(0))
    return np.linalg.qr(normal.reshape(frames, dim, dim))[0].reshape(-1, dim)[:count]


@uqcore.hookimpl
def uqcore_metrics() -> list[type]:
    return [Wasserstein]
