"""What a calibration hands to views, besides its posterior."""

from typing import Any

import numpy as np

from uqcore import Array, Band, Context, Knowledge, Population, Samples, Shape, sobol_scores
from uqcore_calibration._simulation import Experiment

_DRAWS = 1024
_CURVES = 200
_LEVEL = 0.9


def unknowns(title: str, role: Any, population: Population, weights: Array | None = None) -> Samples:
    quantities = population.quantities()
    return Samples(title, role, list(quantities), np.column_stack(list(quantities.values())), weights)


def figures(context: Context, experiment: Experiment, posterior: Knowledge) -> dict[str, Shape]:
    """The prior, simulated tests before and after, and the density of each calibrated input."""
    prior = context.knowledge.draw(_DRAWS, context.rng)
    calibrated = posterior.draw(_DRAWS, context.rng)
    shapes: dict[str, Shape] = {"prior": unknowns("Prior", "prior", prior)}
    moments: tuple[tuple[str, Any, Population], ...] = (
        ("before", "prior_predictive", prior),
        ("after", "posterior_predictive", calibrated),
    )
    for when, role, population in moments:
        z = context.rng.permutation(sobol_scores(_DRAWS, experiment.dim, context.rng))
        simulated, _ = experiment.simulate(population, z[:, None])
        if len(simulated):
            shapes[when] = Samples(f"Simulated tests {when} calibration", role, experiment.outputs, simulated[:, 0])
    for name, marginal in context.space.inputs.items():
        if marginal.scatters and marginal.unknowns():
            p = calibrated[:_CURVES].parameters(name)
            low, high = np.median(marginal.ppf(np.array([[0.0005, 0.9995]]), p), axis=0)
            x = np.linspace(low - (high - low) / 20, high + (high - low) / 20, 201)
            density = np.nan_to_num(np.exp(marginal.logpdf(x[None], p)), posinf=0)
            bounds = np.quantile(density, [0.5 - _LEVEL / 2, 0.5, 0.5 + _LEVEL / 2], axis=0)
            shapes[f"density of {name}"] = Band(f"Density of {name}", name, "density", _LEVEL, x, *bounds)
    return shapes
