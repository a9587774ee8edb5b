"""The constants that fit a few long histories best, each with its own inputs fitted anew: variable projection."""

import numpy as np

from uqcore import Array
from uqcore_specimens._modes import Fits
from uqcore_specimens._newton import least_squares
from uqcore_specimens._pilot import DRAWS, Pilot, population_at
from uqcore_specimens._total import Total

_ROWS, _CANDIDATES, _STARTS = 4, 48, 6
_SPREAD = 0.03  # of the draws about the best fit, in the prior's normal scores


def near_best_fit(total: Total) -> Pilot:
    """Draws from the prior, but with the constants close to their best fit.

    Many readings leave them a tiny part of their ranges, which neither a polynomial nor a sampler would find.
    """
    experiment, reference, rng = total.experiment, total.reference, total.experiment.rng
    prior, coordinates = experiment.prior, experiment.coordinates

    def phi_at(z: Array) -> Array:
        return coordinates.phi(population_at(prior, z))

    dim = len(prior.space.unknowns)
    nudged = phi_at(np.vstack([np.full(dim, 0.1), 0.1 + np.eye(dim)]))
    columns = np.flatnonzero((nudged[1:] != nudged[0]).any(axis=1))
    block = max((pool.block for pool in total.pools if pool.form.active), key=lambda each: len(each.rows))
    fits = Fits(experiment, reference, block.take(rng.permutation(len(block.rows))[:_ROWS]))
    starts = fits.nearest_starts()

    def residuals(_: Array, points: Array) -> Array:
        z = np.zeros((len(points), dim))
        z[:, columns] = points
        places = np.tile(np.arange(len(starts)), len(z))
        return fits.solve(places, starts[places], np.repeat(phi_at(z), len(starts), axis=0)).residuals.reshape(
            len(z), -1
        )

    candidates = rng.standard_normal((_CANDIDATES, len(columns)))
    order = np.argsort((residuals(candidates, candidates) ** 2).sum(axis=1))
    found = least_squares(residuals, candidates[order[:_STARTS]], gain=1.0)
    best = found.points[np.argsort((found.residuals**2).sum(axis=1))[0]]

    z = rng.standard_normal((16 * DRAWS, dim))
    z[:, columns] = best + _SPREAD * z[:, columns]
    population = population_at(prior, z)
    kept = np.resize(np.flatnonzero(population.possible), DRAWS)
    return Pilot(population[kept], z[kept])
