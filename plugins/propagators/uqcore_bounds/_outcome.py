"""Three estimates put together as bounds."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from uqcore import Bounds, Caution, Estimate, Propagator
from uqcore_bounds._system import System, some

_ROUGH = 0.2
UNSETTLED_GAIN = 0.2
UNSETTLED = Caution(
    "not-converged",
    "The search for an extreme was still gaining when it had to stop, so the true range may be wider than stated. "
    "Split the box into narrower ones.",
)


def allowing_for(gain: float, estimate: Estimate) -> Estimate:
    """The estimate at an extreme, with an error that takes in a `gain` in log probability that may be left to find."""
    misplaced = min(gain, 1) / 2 * estimate.probability * (1 - estimate.probability)
    return replace(estimate, standard_error=math.hypot(estimate.standard_error, misplaced))


def precise_bounds(system: System, inner: Propagator, rng: np.random.Generator) -> Bounds:
    """With no unknowns, all three are one."""
    one = system.problem.knowledge.draw(1, rng)
    found = system.estimate(inner, one, rng)
    failures = None if found.failures is None or not len(found.failures) else some(found.failures, rng)
    note = f"Nothing is unknown, so the propagator {inner.key} ran once." if system.dim else "Nothing scatters."
    return bounds_from(
        found, found, found, [note, *found.notes], encloses=True, shapes=found.shapes,
        failures=None if failures is None else system.inputs(one, failures),
    )  # fmt: skip


def bounds_from(
    mean: Estimate, lower: Estimate, upper: Estimate, notes: Sequence[str], *, encloses: bool, **further: Any
) -> Bounds:
    """If the range `encloses` the mean by nature, it is widened to do so; a gap beyond noise is a missed extreme."""
    warnings = [*further.pop("warnings", ()), *mean.warnings, *lower.warnings, *upper.warnings]
    limits = [each.confidence_limit for each in (mean, upper) if each.confidence_limit is not None]
    if lower.probability > upper.probability:
        lower, upper = upper, lower
    if encloses:
        if _exceeds(lower, mean) or _exceeds(mean, upper):
            message = (
                f"The average probability, {mean.probability:.3g}, lies outside the range that the search found, "
                f"{lower.probability:.3g} to {upper.probability:.3g}, so the true range may be wider than stated. "
                "Split the box into narrower ones."
            )
            warnings.append(Caution("not-converged", message))
        lower = min(lower, mean, key=lambda each: each.probability)
        upper = max(upper, mean, key=lambda each: each.probability)
    if not encloses and not warnings and any(end.standard_error > _ROUGH * end.probability for end in (lower, upper)):
        message = (
            f"A bound has a standard error of more than {_ROUGH:.0%}. On a posterior, that comes from the few draws "
            "in its tails: draw more in the calibration (and in a double loop, raise `points`), or lower `level`."
        )
        warnings.append(Caution("low-accuracy", message))
    if upper.probability and not lower.probability and lower.confidence_limit:
        notes = [
            *notes,
            f"No failure was found at the lower bound; its 95% upper limit is {lower.confidence_limit:.2g}.",
        ]
    limit = None if mean.probability else max([*limits, upper.probability + 1.645 * upper.standard_error])
    return Bounds(
        mean.probability, mean.standard_error, lower.probability, upper.probability, lower.standard_error,
        upper.standard_error, runs=0, confidence_limit=limit, warnings=_first_of_each(warnings), notes=notes,
        design_point=upper.design_point or lower.design_point, **further,
    )  # fmt: skip


def _exceeds(first: Estimate, second: Estimate) -> bool:
    noise = 4 * math.hypot(first.standard_error, second.standard_error)
    return first.probability > 1.1 * (second.confidence_limit or second.probability) + noise


def _first_of_each(warnings: Iterable[Caution]) -> list[Caution]:
    return list({warning.message: warning for warning in warnings}.values())
