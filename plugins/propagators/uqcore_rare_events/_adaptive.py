"""The default for known distributions."""

import numpy as np

from uqcore import Estimate, LimitState
from uqcore_rare_events._budget import Budgeted
from uqcore_rare_events._importance import FEWEST_RUNS, sample_by_importance
from uqcore_rare_events._monte_carlo import FailureCount

_PILOT = 2000
_COMMON = 0.015


class Adaptive(Budgeted):
    """Chooses for itself: Monte Carlo if failure is common, importance sampling and subset simulation if rare."""

    key = "adaptive"

    def _sample(self, limit_state: LimitState, rng: np.random.Generator) -> Estimate:
        tally = FailureCount(limit_state, rng)
        tally.draw(min(_PILOT, self.max_runs // 10))
        if tally.failed >= _COMMON * tally.draws:
            reason = "failure is common enough to count"
        elif self.max_runs < FEWEST_RUNS:
            reason = "`max_runs` is too small for a search"
        else:
            return sample_by_importance(limit_state, tally, self.tolerance, self.max_runs, rng)
        tally.draw_until(self.tolerance, self.max_runs)
        return tally.result(tally.draws, f"Used Monte Carlo, since {reason}.")
