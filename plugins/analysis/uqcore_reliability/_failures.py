"""What the failures are like: how deep they go, and which requirements they break together."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from uqcore import Array, Bounds, FailureProblem, mean_on_failure

_SHARE_OF_RUNS = 0.5
_FEWEST_RUNS = 500

Row = dict[str, float]


@dataclass(frozen=True)
class Description:
    """Empty where the propagator gave too little to tell."""

    severity: Row = field(default_factory=dict)
    types: dict[str, Row] = field(default_factory=dict)


def describe_failures(problem: FailureProblem, bounds: Bounds) -> Description:
    """Runs the propagator's failures again, unless that would add much to the runs that it made."""
    greatest = {} if bounds.severity is None else dict(zip(("upper", "upper_error"), bounds.severity, strict=True))
    if bounds.estimate == 0:
        return Description({"estimate": 0.0, "standard_error": 0.0, **greatest})
    inputs = _affordable(problem, bounds)
    if inputs is None:
        return Description(greatest)
    margins = problem.unscaled().margins(inputs)
    margins[~np.isfinite(margins)] = np.inf
    depths = np.maximum(-margins.min(axis=1), 0)
    estimate, error = mean_on_failure(depths, bounds.estimate, bounds.standard_error)
    if greatest and greatest["upper"] < estimate:  # by noise, where the unknowns hardly matter
        greatest = {"upper": estimate, "upper_error": error}
    return Description({"estimate": estimate, "standard_error": error, **greatest}, _types(problem, bounds, margins))


def _affordable(problem: FailureProblem, bounds: Bounds) -> Mapping[str, Array] | None:
    if bounds.failures is None:
        return None
    space = problem.knowledge.space
    count = int(_SHARE_OF_RUNS * bounds.runs)
    if count < _FEWEST_RUNS and (space.scatter_dim or space.unknowns):
        return None
    return {name: x[: max(count, 1)] for name, x in bounds.failures.items()}


def _types(problem: FailureProblem, bounds: Bounds, margins: Array) -> dict[str, Row]:
    """The probability of breaking exactly each set of requirements, the likeliest first."""
    broken = margins[(margins <= 0).any(axis=1)] <= 0
    kinds, counts = np.unique(broken, axis=0, return_counts=True)
    types = {}
    for kind in kinds[np.argsort(-counts, kind="stable")]:
        matches = (broken == kind).all(axis=1)
        estimate, error = mean_on_failure(matches, bounds.estimate, bounds.standard_error)
        name = " & ".join(name for name, fails in zip(problem.conditions, kind, strict=True) if fails)
        types[name] = {"estimate": estimate, "standard_error": error, "share": float(matches.mean())}
    return types
