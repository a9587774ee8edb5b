"""Under a budget: the crashes that an emulator fills in for."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from uqcore import Bounds, Emulation, FailureProblem

ENDS = (("estimate", "standard_error"), ("lower", "lower_error"), ("upper", "upper_error"))


def with_stray_crashes(emulation: Emulation, problem: FailureProblem, bounds: Bounds) -> Bounds | None:
    """The bounds if the share of true runs that crashed, and that the emulator fills in for, are failures too."""
    runs = emulation.budget.runs
    crashed = ~runs.worked
    if not crashed.any():
        return None
    answers = emulation.predict({name: x[crashed] for name, x in runs.inputs.items()}, dict.fromkeys(problem.histories))
    share = float(
        np.isfinite(np.column_stack([np.zeros(crashed.sum()), *answers.values()])).all(axis=1).sum() / len(runs)
    )
    if not share:
        return None
    share_error = math.sqrt(share * (1 - share) / len(runs))
    changes: dict[str, Any] = {value: share + (1 - share) * getattr(bounds, value) for value, _ in ENDS}
    changes |= {error: math.hypot(getattr(bounds, error), share_error) for _, error in ENDS}
    return replace(bounds, **changes, confidence_limit=None, warnings=())
