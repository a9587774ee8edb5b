"""Updating as a rare event: prior points with `ln u <= ln L - ceiling`, for a uniform `u`, are posterior points."""

import math

import numpy as np
import param
from scipy.special import ndtr

from uqcore import (
    Acceptance,
    Array,
    Caution,
    Draws,
    Estimate,
    Nested,
    Propagator,
    RunError,
    Sampler,
    StudyError,
    Target,
    effective_size,
    normalised_weights,
    registry,
)
from uqcore_bus._ceiling import CeilingPassedError, Watched, climb

_MOST_RESTARTS = 6
_MENDABLE = 1.0
"""Up to this far above the ceiling, weights mend the draws at less cost than a fresh start."""
_NEGLIGIBLE = 1e-3
_MOST_DRAWS = 5000
_FEWEST_EFFECTIVE_DRAWS = 50


class Bus(Sampler):
    """BUS: treats the posterior as a rare failure, and has a reliability method sample it."""

    key = "bus"

    propagator = Nested(Propagator, "subset", doc="The reliability method. It must return samples of the failures.")

    def validate(self) -> None:
        if not getattr(self.propagator, "gives_failures", False):
            able = sorted(key for key, kind in registry().groups[Propagator.group].items() if kind.gives_failures)
            problem = f"BUS needs samples of the failures, and {getattr(self.propagator, 'key', None)!r} gives none."
            raise StudyError(problem, f"Choose from: {', '.join(able)}.", key="propagator")

    def sample(self, target: Target, rng: np.random.Generator) -> Draws:
        return _sample(self.propagator, target, rng)


class BusAkMcmc(Sampler):
    """BUS with AK-MCMC: a few hundred likelihood calls, for a slow model with up to about eight unknowns."""

    key = "bus-ak-mcmc"

    max_calls = param.Integer(750, bounds=(50, 5000), doc="The most likelihood calls.")

    def sample(self, target: Target, rng: np.random.Generator) -> Draws:
        batch = min(max(6, 2 * target.dim), self.max_calls // 10)
        propagator = Propagator.from_spec({"type": "ak-mcmc", "max_runs": self.max_calls, "batch": batch})
        return _sample(propagator, target, rng)


def _sample(propagator: Propagator, target: Target, rng: np.random.Generator) -> Draws:
    likelihood = Watched(target)
    limit_state = Acceptance(target.dim, likelihood, target.report)
    if propagator.finds_ceiling:
        found = propagator.estimate(limit_state, rng)
    else:
        found = _under_ceiling(propagator, limit_state, likelihood, rng)
    if found.failures is None or not len(found.failures) or not found.probability > 0:
        raise RunError(
            f"The propagator {propagator.key!r} did not reach the posterior in {found.runs:,} likelihood calls: it "
            "holds too little of the prior. Narrow the unknowns' ranges, raise `max_runs`, or use the sampler `tmcmc`."
        )
    z = found.failures[:, :-1]
    if len(z) > _MOST_DRAWS:
        z = rng.permutation(z)[:_MOST_DRAWS]
    log_weights = np.zeros(len(z))
    if not propagator.finds_ceiling and likelihood.highest > limit_state.ceiling + _NEGLIGIBLE:
        # The failures follow the likelihood cut off at the ceiling. Weights put back exactly what was cut.
        log_weights = np.maximum(likelihood(z) - limit_state.ceiling, 0)
    return _draws(found, z, log_weights, limit_state.ceiling)


def _under_ceiling(
    propagator: Propagator, limit_state: Acceptance, likelihood: Watched, rng: np.random.Generator
) -> Estimate:
    """Start again, from a higher ceiling, whenever the propagator comes upon a far greater likelihood."""
    for _ in range(_MOST_RESTARTS):
        limit_state.ceiling = climb(likelihood, rng)
        likelihood.limit = limit_state.ceiling + _MENDABLE
        try:
            return propagator.estimate(limit_state, rng)
        except CeilingPassedError:
            continue
        finally:
            likelihood.limit = np.inf
    limit_state.ceiling = likelihood.highest + _MENDABLE
    return propagator.estimate(limit_state, rng)


def _draws(found: Estimate, z: Array, log_weights: Array, ceiling: float) -> Draws:
    error = found.standard_error / found.probability
    # Failures that share an ancestor or a weight rise and fall together, and the probability's error measures just
    # that: were each family one point, they would be worth 1 / error² draws.
    worth = found.effective_failures or 1 / max(error**2 + 1 / len(np.unique(z, axis=0)), 1e-12)
    weights = normalised_weights(log_weights)
    evenness = effective_size(weights) / len(z)
    worth = max(min(worth, len(z)), 1.0)
    error = math.sqrt(error**2 + max(1 / evenness - 1, 0) / worth)
    log_evidence = math.log(found.probability) + ceiling + float(np.logaddexp.reduce(log_weights)) - math.log(len(z))
    effective = max(worth * evenness, 1.0)
    warnings = [each for each in found.warnings if each.code != "low-accuracy"]
    if not warnings and (effective < _FEWEST_EFFECTIVE_DRAWS or log_weights.max() > 2 * _MENDABLE):
        message = (
            f"The draws are worth only {effective:.0f} independent ones, so the intervals and the evidence may be off, "
            "and a mode may be lost. Allow the sampler more calls, or use the sampler `tmcmc`."
        )
        warnings.append(Caution("not-converged", message))
    return Draws(ndtr(z), log_weights if log_weights.any() else None, log_evidence, error, effective, warnings)
