"""Markov moves of the batches' distribution that hold each batch's value, and so need no likelihood.

A sampler moves the batches' normal scores, among which a wide distribution is a narrow neck that it seldom enters.
Alternating the two views mends that (Yu and Meng, "To center or not to center", 2011).
"""

import numpy as np
from scipy.special import ndtr, ndtri

from uqcore import Array, Batches, Knowledge, Population, inside_unit
from uqcore_specimens._pilot import population_at

_MOVES, _STEP = 20, 1.5  # the step is in posterior sds


def centred_moves(prior: Knowledge, batches: Batches, points: Array, rng: np.random.Generator) -> Array:
    """Draws on the prior's cube, moved by Metropolis steps that leave the posterior as it is."""
    space, names = prior.space, list(prior.space.unknowns)
    moved = [names.index(f"{name}.{key}") for name in batches.input_names for key in space.inputs[name].unknowns()]
    scores = [names.index(name) for name in batches.unknown_names]
    others = np.setdiff1d(np.arange(len(names)), [*moved, *scores])
    z, population = ndtri(points), space.at(prior.from_cube(points))
    values, theta = batches.values(population), population.theta

    def log_target(population: Population, z: Array) -> Array:
        total = -(z[:, moved] ** 2).sum(axis=1) / 2
        for place, name in enumerate(batches.input_names):
            total += space.inputs[name].logpdf(values[..., place], population.parameters(name)).sum(axis=1)
        # An earlier posterior may tie other unknowns to these, and then the likelihood would change.
        return np.where(population.possible & (population.theta == theta)[:, others].all(axis=1), total, -np.inf)

    steps = _STEP * z[:, moved].std(axis=0) / np.sqrt(max(len(moved), 1))
    with np.errstate(all="ignore"):
        current = log_target(population, z)
        for _ in range(_MOVES):
            trial = z.copy()
            trial[:, moved] += steps * rng.standard_normal((len(z), len(moved)))
            population = population_at(prior, trial)
            proposed = log_target(population, trial)
            accepted = np.log(rng.random(len(z))) < proposed - current
            own = [
                space.inputs[name].to_normal(values[..., place], population.parameters(name))
                for place, name in enumerate(batches.input_names)
            ]
            trial[:, scores] = np.stack(own, axis=2).reshape(len(z), -1)
            z[accepted], current[accepted] = trial[accepted], proposed[accepted]
    return inside_unit(ndtr(z))
