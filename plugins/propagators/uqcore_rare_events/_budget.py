"""What the sampling methods share: a goal for the error, a limit on runs, and a warning when they fall short."""

import math
from dataclasses import replace

import numpy as np
import param

from uqcore import Caution, Estimate, LimitState, Propagator, StudyError

_MOST_VALUES = 4_000_000
_MOST_FAILURES = 20_000
_ERROR_TO_WARN = 0.1


class Budgeted(Propagator):
    """Samples until the error meets `tolerance` or the runs reach `max_runs`."""

    gives_failures = True

    tolerance = param.Number(
        0.02,
        bounds=(0, 1),
        inclusive_bounds=(False, False),
        doc="The goal for the standard error, as a share of the probability.",
    )
    max_runs = param.Integer(2_000_000, bounds=(10, 10**10), doc="The most model runs for one probability.")

    def estimate(self, limit_state: LimitState, rng: np.random.Generator) -> Estimate:
        if limit_state.dim == 0:
            return without_scatter(limit_state)
        found = self._sample(limit_state, rng)
        if found.standard_error <= max(2 * self.tolerance, _ERROR_TO_WARN) * found.probability:
            return found
        message = (
            f"After {found.runs:,} runs the standard error is {found.standard_error / found.probability:.0%} of the "
            f"failure probability, and an error so large is itself rough. {self._remedy()}"
        )
        return replace(found, warnings=[*found.warnings, Caution("low-accuracy", message)])

    def _sample(self, limit_state: LimitState, rng: np.random.Generator) -> Estimate:
        raise NotImplementedError

    def _remedy(self) -> str:
        return "Raise `max_runs`."

    def _check_fixed(self, samples: int | None) -> None:
        """Refuse settings that a fixed number of samples would override."""
        if samples is not None and self.tolerance != self.param.tolerance.default:
            raise StudyError("`tolerance` has no effect beside `samples`.", "Give one of the two.", key="tolerance")
        if samples is not None and samples > self.max_runs:
            problem = f"{samples:,} samples are more than `max_runs`, {self.max_runs:,}."
            raise StudyError(problem, "Raise `max_runs`, or lower `samples`.", key="samples")


def without_scatter(limit_state: LimitState) -> Estimate:
    """With no scattering input, one run settles it."""
    notes = ["No input scatters, so one run settles whether the model fails."]
    if limit_state(np.empty((1, 0)))[0] <= 0:
        return Estimate(1.0, 0.0, 1, failures=np.empty((1, 0)), notes=notes)
    return Estimate(0.0, 0.0, 1, confidence_limit=0.0, notes=notes)


def confidence_limit(draws: int) -> float:
    """The exact 95% upper limit after that many independent draws of the inputs with no failure."""
    return -math.expm1(math.log(0.05) / draws)


def most_points(dim: int) -> int:
    """The most points to hold at once."""
    return max(_MOST_VALUES // dim, 1000)


def most_failures(dim: int) -> int:
    """The most failures to hand back."""
    return min(most_points(dim), _MOST_FAILURES)
