"""From a sampler's draws to the posterior and its evidence."""

import math

from uqcore import Context, Draws, Posterior, RunError


def posterior_of(context: Context, draws: Draws) -> Posterior:
    theta, weights = context.knowledge.from_cube(draws.points), draws.weights
    kept = (weights > 0) & context.space.at(theta).possible
    if not kept.any():
        raise RunError("No draw has a likelihood above zero. Check that the unknowns' ranges can reach the data.")
    return Posterior(context.space, theta[kept], weights[kept] / weights[kept].sum(), context.knowledge, True)


def evidence(context: Context, draws: Draws, simulation_error: float) -> dict[str, float | None]:
    value, error = draws.evidence_within(
        lambda v: context.space.at(context.knowledge.from_cube(v)).possible, context.rng
    )
    return {"log_evidence": value, "log_evidence_error": None if error is None else math.hypot(error, simulation_error)}
