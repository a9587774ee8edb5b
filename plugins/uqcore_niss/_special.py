"""Problems that leave nothing to expand or to reweight."""

import math

from uqcore import Bounds, Caution, FailureProblem, StudyError
from uqcore_niss._fresh import Fresh
from uqcore_niss._sample import Sample


def require_scatter(problem: FailureProblem, key: str) -> None:
    space = problem.knowledge.space
    space.require_distributions(key)
    if space.unknowns and not space.scatter_dim:
        raise StudyError(
            f"{key} needs an input that scatters; without one, the failure probability is only ever 0 or 1.",
            "Leave `propagator` out, and the default searches the unknowns for a failure.",
        )


def without_unknowns(problem: FailureProblem, fresh: Fresh) -> Bounds:
    """A plain estimate, where no unknown reaches the model."""
    found = fresh(problem.at(problem.knowledge.draw(1, fresh.rng).theta[0]))
    p, error = found.probability, found.standard_error
    note = "No unknown reaches the model, so this is a plain estimate."
    return Bounds(
        p, error, p, p, error, error, fresh.runs, found.confidence_limit, warnings=found.warnings, notes=[note]
    )


def when_none_failed(sample: Sample) -> Bounds:
    # The unknowns' own distribution is this share of the one that was sampled.
    share = math.prod(mixture.drawn_share for mixture in sample.design.mixtures)
    limit = min((sample.confidence_limit or 1.0) / share, 1.0)
    message = (
        f"None of {sample.runs:,} runs failed. The confidence limit is that of the average over the unknowns, and the "
        "upper bound may be higher. Leave `propagator` out, and the default searches the unknowns for a failure."
    )
    warnings = [*sample.warnings, Caution("no-failures", message)]
    return Bounds(0.0, 0.0, 0.0, 0.0, 0.0, 0.0, sample.runs, limit, warnings=warnings)
