"""Starts for the search at peaks and notches of the outputs that are too narrow for it to meet."""

from functools import partial

import numpy as np

from uqcore import Array, BoxSearch, Context, blocks, sobol_points, sobol_scores
from uqcore.inference import central_inputs
from uqcore.numerics import PeakScan

_POINTS, _SPECIMENS = 1024, 4
_STARTS = 2
_MOST_OUTPUTS = 8  # a resonance or the like shows in many outputs at once


def narrow_extremes(context: Context, names: list[str], search: BoxSearch) -> Array:
    """Points of the cube where the least or the greatest value among a few specimens stands out from its trend."""
    dim, scatter_dim = len(search.knowledge.space.unknowns), context.space.scatter_dim
    z = sobol_scores(_SPECIMENS if scatter_dim else 1, scatter_dim, context.rng)
    width = sum(each.size for each in context.space.inputs.values()) + len(context.model.outputs)

    def ends(cube: Array) -> Array:
        """`(batch, outputs, 2)`; NaN where a point is impossible or a run failed."""
        found = np.full((len(cube), len(names), 2), np.nan)
        for rows in blocks(len(cube), max(len(z) * width, 64 * dim)):
            context.report("looking for narrow extremes")
            population = search.at(cube[rows])
            if population.possible.any():
                inputs = central_inputs(population[population.possible], z)
                outputs = context.model({name: x.reshape(-1, *x.shape[2:]) for name, x in inputs.items()})
                values = np.stack([outputs[name].reshape(-1, len(z)) for name in names], axis=1)
                found[rows][population.possible] = np.sort(values, axis=-1)[..., [0, -1]]
        return found

    def height(output: int, end: int, sign: int, cube: Array) -> Array:
        return sign * ends(cube)[:, output, end]

    points = sobol_points(_POINTS, dim, context.rng)
    scanned = ends(points)
    peaks: list[Array] = []
    for output in np.argsort(-_spikiness(scanned), kind="stable")[:_MOST_OUTPUTS]:
        for end, sign in ((0, -1), (0, 1), (1, -1), (1, 1)):
            peaks += PeakScan(partial(height, output, end, sign), points, sign * scanned[:, output, end]).narrow(
                _STARTS
            )
    return np.reshape(peaks, (len(peaks), dim))


def _spikiness(scanned: Array) -> Array:
    """For each output, its range over the scan in standard deviations."""
    values = np.ma.masked_invalid(scanned)
    return (values.ptp(axis=0) / values.std(axis=0)).max(axis=1).filled(0)
