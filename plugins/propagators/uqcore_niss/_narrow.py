"""A check for extremes that are too narrow for the expansion to show."""

from collections.abc import Callable

import numpy as np

from uqcore import Array, FailureProblem, Population, sobol_scores
from uqcore.inference import Closeness

_SPECIMENS = 3
_JUDGES = 32
_RARE_RUNS = 100_000  # a sample this large means that failure is rare, and makes a dense scan cheap beside it
_CLOSER = 0.01  # in reliability index; 1% to 5% of a probability


class NarrowExtremes:
    """Scans closeness to failure, in a small share of the runs that the sample took."""

    def __init__(
        self, problem: FailureProblem, at: Callable[[Array], Population], sample_runs: int, rng: np.random.Generator
    ) -> None:
        points, self._starts = (8192, 2) if sample_runs > _RARE_RUNS else (512, 1)
        self._closeness = Closeness.over_box(problem, at, points, _SPECIMENS, rng)
        self._z = sobol_scores(_JUDGES, problem.knowledge.space.scatter_dim, rng)

    def closest(self, place: Array, sign: int) -> Array:
        """The point closest to failure (`sign` 1) or farthest from it (-1): `place`, unless clearly beaten."""
        places = np.vstack([place, self._closeness.peaks(sign, self._starts)])
        places = places[np.sort(np.unique(places, axis=0, return_index=True)[1])]
        if len(places) == 1:
            return place
        heights = np.nan_to_num(sign * self._closeness.overall(places, self._z), nan=-np.inf)
        return places[heights.argmax()] if heights.max() > heights[0] + _CLOSER else place
