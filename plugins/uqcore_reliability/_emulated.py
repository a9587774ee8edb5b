"""Under a budget: tells the emulator where the limit state is, and widens the result by its error."""

import copy
import math
from contextlib import nullcontext
from dataclasses import replace

import numpy as np

from uqcore import Array, Bounds, Caution, Emulation, FailureProblem, Propagator

ROUGH_METHOD = {"type": "auto", "tolerance": 0.2, "max_runs": 10_000}
_REALISATIONS, _IF_COSTLY, _IN_REHEARSAL = 8, 4, 2
_COSTLY_RUNS = 1_000_000
_SDS_FOR_BOUNDS = 2.0
_DOMINANT_SHARE, _DOMINANT_ERRORS = 0.25, 3.0
_ENDS = (("estimate", "standard_error"), ("lower", "lower_error"), ("upper", "upper_error"))


def emulated_bounds(
    emulation: Emulation, method: Propagator, problem: FailureProblem, rng: np.random.Generator
) -> tuple[Bounds, float]:
    """The bounds on the emulator's mean, widened by those on its realisations, and its error in the estimate.

    In a rehearsal the realisations look for failures where the mean shows none, so that true runs go there too.
    """
    margins = replace(problem.unscaled(), on_runs=None).margins
    same_numbers, before = copy.deepcopy(rng), problem.model.runs
    with emulation.needed(margins) if emulation.rehearsal else nullcontext():
        with emulation.needed(margins):
            bounds = method.bound(problem, rng)
            runs = problem.model.runs - before
        count = _IN_REHEARSAL if emulation.rehearsal else _IF_COSTLY if runs > _COSTLY_RUNS else _REALISATIONS
        others = [
            method.bound(replace(problem, on_runs=None, shared={}), copy.deepcopy(same_numbers))
            for _ in emulation.realisations(count)
        ]
    bounds = replace(bounds, runs=runs)
    return _widened(bounds, others) if others else (bounds, 0.0)


def _widened(bounds: Bounds, others: list[Bounds]) -> tuple[Bounds, float]:
    theirs = {value: np.array([getattr(other, value) for other in others]) for value, _ in _ENDS}
    shifts = {value: math.sqrt(np.mean((theirs[value] - getattr(bounds, value)) ** 2)) for value, _ in _ENDS}
    wider = replace(bounds, **{error: math.hypot(getattr(bounds, error), shifts[value]) for value, error in _ENDS})
    if any(each.lower < each.upper for each in (bounds, *others)):
        lower = bounds.lower / _factor(bounds.lower, theirs["lower"]) if theirs["lower"].all() else 0.0
        upper = max(bounds.upper * _factor(bounds.upper, theirs["upper"]), theirs["upper"].max())
        wider = replace(wider, lower=float(lower), upper=min(float(upper), 1.0))
    if bounds.confidence_limit is not None:
        limits = [each.confidence_limit or each.estimate for each in (bounds, *others)]
        wider = replace(wider, confidence_limit=max(limits))
    # A lower bound of next to nothing may move by any factor, and no decision with it.
    for value, error in (_ENDS[0], _ENDS[2]):
        if shifts[value] > max(_DOMINANT_SHARE * getattr(bounds, value), _DOMINANT_ERRORS * getattr(bounds, error)):
            message = (
                f"The emulator's error dominates: functions that fit the true runs equally well put the "
                f"{'upper bound' if value == 'upper' else 'failure probability'} between {theirs[value].min():.2g} and "
                f"{theirs[value].max():.2g}. Raise `budget`, or add runs near failure to the table."
            )
            wider = replace(wider, warnings=[*wider.warnings, Caution("emulator-error", message)])
            break
    return wider, shifts["estimate"]


def _factor(own: float, others: Array) -> float:
    """Small probabilities err by a factor."""
    if not own or not others.any():
        return 1.0
    return math.exp(min(_SDS_FOR_BOUNDS * math.sqrt(np.mean(np.log(others[others > 0] / own) ** 2)), 100))


def with_stray_crashes(emulation: Emulation, problem: FailureProblem, bounds: Bounds) -> Bounds | None:
    """The bounds if the share of true runs that crashed, and that the emulator fills in for, are failures too."""
    runs = emulation.budget.runs
    crashed = ~runs.worked
    if not crashed.any():
        return None
    margins = replace(problem, on_runs=None).margins({name: x[crashed] for name, x in runs.inputs.items()})
    share = float(np.isfinite(margins).all(axis=1).sum() / len(runs))
    if not share:
        return None
    share_error = math.sqrt(share * (1 - share) / len(runs))
    changes = {value: share + (1 - share) * getattr(bounds, value) for value, _ in _ENDS}
    changes |= {error: math.hypot(getattr(bounds, error), share_error) for _, error in _ENDS}
    return replace(bounds, **changes, confidence_limit=None, warnings=())  # type: ignore[arg-type]
