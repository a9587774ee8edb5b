"""What a tested specimen's draws can resolve of its failure probability."""

import math
from dataclasses import replace

import numpy as np

from uqcore import Caution, Forecast, Probabilities, StepResult

_ROUGH = 0.3  # the relative error of a probability that rests on about ten draws
_RULE_OF_THREE = 3.0


def as_specimen(forecast: Forecast, result: StepResult) -> StepResult:
    """The `result`, with no claim that is finer than the draws of the specimen's inputs allow."""
    if forecast.draws is None:
        return result
    effective = forecast.draws.effective
    limit, points = _RULE_OF_THREE / effective, result.summary.get("sweep", [result.summary])
    rows = [row for point in points for row in (point["pf"], *point.get("requirements", {}).values())]
    if not any(np.ptp(each, axis=0).any() for each in (forecast.draws.theta, *forecast.draws.inputs.values())):
        return forecast.finish(result)
    # A propagator takes the draws to be independent.
    widening = math.sqrt(len(forecast.draws.theta) / effective)
    is_rough = any(row["standard_error"] >= _ROUGH * row["estimate"] for row in rows)
    for row in rows:
        row["standard_error"] *= widening
        if not row["estimate"]:
            row["confidence_limit"] = max(row.get("confidence_limit") or 0.0, limit)
    if isinstance(shape := result.shapes.get("pf"), Probabilities):
        limits = np.where(shape.estimate == 0, np.fmax(shape.confidence_limit, limit), np.nan)
        result.shapes["pf"] = replace(shape, standard_error=widening * shape.standard_error, confidence_limit=limits)
    if is_rough:
        message = (
            f"The specimen's inputs are known through {len(forecast.draws.theta):,} draws, and few or none of them "
            f"fail{' at some points' if len(points) > 1 else ''}. They cannot resolve a probability below about "
            f"{limit:.1g}: read any smaller one as no more than that."
        )
        result.warnings.append(Caution("not-converged", message))
    result.notes.append(
        "The specimen's own inputs are unknowns here, not scatter, so the interval is wide: 0 to 1 if nothing else "
        "scatters. Go by the estimate, which is the chance that this specimen fails."
    )
    return forecast.finish(result)
