"""Simulated test results: the model's measured outputs, with measurement noise."""

import numpy as np

from uqcore import Array, Context, Population, Scatter, whitening
from uqcore_calibration._scores import common_scores

_PROBES = 8
_LEAST_SHARE_WORKING = 0.5


class Experiment:
    """Turns values of the unknowns and normal scores `(m, dim)` into samples like the observed one."""

    def __init__(self, context: Context) -> None:
        self._context = context
        self.outputs = context.observations.outputs
        self.dim = context.space.scatter_dim + len(context.space.noise)

    def common_scores(self, m: int) -> Array:
        return common_scores(m, self.dim, self._context.rng)

    def simulate(self, population: Population, z: Array) -> tuple[Array, Array]:
        """Samples `(usable, m, d)`, all finite, and the mask of the members of `population` that they belong to.

        Every tested specimen gave a result, so runs that failed are replaced by copies of those that worked. Where
        most failed, there is no sample.
        """
        space = self._context.space
        simulated = self._context.model.simulate(population, z[..., : space.scatter_dim], self.outputs)
        for column, output in enumerate(space.noise, space.scatter_dim):
            simulated[:, :, self.outputs.index(output)] += population.noise(output) * z[..., column]
        if np.isfinite(simulated).all():
            return simulated, np.ones(len(population), bool)
        worked = np.asarray(np.isfinite(simulated).all(axis=2))
        usable = worked.mean(axis=1) >= _LEAST_SHARE_WORKING
        worked, simulated = worked[usable], simulated[usable]
        places = np.arange(worked.shape[1]) % worked.sum(axis=1, keepdims=True)
        order = np.take_along_axis(np.argsort(~worked, axis=1, kind="stable"), places, axis=1)
        return np.take_along_axis(simulated, order[:, :, None], axis=1), usable

    def probe(self) -> Scatter:
        """From a few runs over the prior, learn in how many directions the simulated results can vary."""
        context, space = self._context, self._context.space
        d = len(self.outputs)
        rank = min(d, self.dim)
        free_shape = any(marginal.free_shape for marginal in space.inputs.values())
        # Many values of the unknowns with few runs each, so that a model that fails everywhere is found at once.
        population = context.knowledge.draw(256, context.rng)
        _, usable = self.simulate(population, context.rng.standard_normal((256, 1, self.dim)))
        population = population[np.flatnonzero(usable)[:_PROBES]]
        samples, _ = self.simulate(population, self.common_scores(max(32, 4 * d)))
        if not len(samples) or not rank:
            return Scatter(rank, free_shape)
        movable = any(marginal.unknowns() and not marginal.scatters for marginal in space.inputs.values())
        ranks = [whitening(sample).shape[1] for sample in samples]
        if 1 < self.dim <= 20:  # an input that no measured output responds to adds no direction
            centre = np.full((1, self.dim), 0.1)
            nudged, _ = self.simulate(
                population, np.vstack([centre, centre + 2 * np.eye(self.dim), centre - 2 * np.eye(self.dim)])
            )
            moved = (nudged[:, 1:] != nudged[:, :1]).any(axis=(0, 2)).reshape(2, -1).any(axis=0)
            if moved.any() and not space.dependence:
                rank = min(rank, int(moved.sum()))
        return Scatter(min(rank, max(ranks)), free_shape, samples[int(np.argmax(ranks))], movable)
