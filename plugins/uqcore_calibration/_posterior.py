"""From a sampler's draws to the posterior and its evidence."""

import math

import numpy as np

import uqcore
from uqcore import Context, Draws, Posterior, RunError, Sampler


def posterior_of(context: Context, sampler: Sampler, draws: Draws) -> Posterior:
    dim = len(context.space.unknowns)
    points = np.asarray(getattr(draws, "points", None), float)
    log_weights = (
        np.zeros(points.shape[:1]) if getattr(draws, "log_weights", None) is None else np.asarray(draws.log_weights)
    )
    if points.shape[1:] != (dim,) or log_weights.shape != points.shape[:1] or not (np.abs(points - 0.5) <= 0.5).all():
        raise RunError(
            f"The sampler {sampler.key!r} of {type(sampler).__module__} must return Draws with points "
            f"(count, {dim}) in the unit cube and weights (count,), not {points.shape} and {log_weights.shape}."
        )
    theta = context.knowledge.from_cube(uqcore.inside_unit(points))
    kept = (log_weights > -np.inf) & context.space.at(theta).possible
    if not kept.any():
        raise RunError("No draw has a likelihood above zero. Check that the unknowns' ranges can reach the data.")
    return Posterior(context.space, theta[kept], uqcore.normalised_weights(log_weights[kept]), context.knowledge, True)


def evidence(context: Context, draws: Draws, simulation_error: float) -> dict[str, float | None]:
    """The sampler's evidence, with the prior renormalised to its possible part."""
    if draws.log_evidence is None:
        return {"log_evidence": None, "log_evidence_error": None}
    possible = tried = 0
    while possible < 2000 and tried < 1_000_000:
        v = uqcore.sobol_points(2048, len(context.space.unknowns), context.rng)
        possible += int(context.space.at(context.knowledge.from_cube(v)).possible.sum())
        tried += len(v)
    possible = max(possible, 1)
    error = draws.log_evidence_error
    return {
        "log_evidence": draws.log_evidence - math.log(possible / tried),
        "log_evidence_error": None
        if error is None
        else math.sqrt(error**2 + simulation_error**2 + 1 / possible - 1 / tried),
    }
