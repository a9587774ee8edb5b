"""The search for the likelihood's greatest value, which BUS needs before it starts."""

import numpy as np
from scipy.special import ndtr

from uqcore import Array, RunError, Target, sobol_points

_FIRST_POINTS = 1024
_MOST_ROUNDS = 200
_WORST = 1e100


class CeilingPassedError(Exception):
    """Ends a propagator's run whose ceiling has proved too low."""


class TrackedLikelihood:
    """A target's likelihood at normal scores. It remembers its best point, and interrupts above `limit`."""

    def __init__(self, target: Target) -> None:
        self.target = target
        self.highest = -np.inf
        self.limit = np.inf
        self.best = np.full(target.dim, 0.5)

    def __call__(self, z: Array) -> Array:
        return self.on_cube(ndtr(z))

    def on_cube(self, v: Array) -> Array:
        values = self.target.log_likelihood(v)
        if np.isposinf(values).any():
            raise RunError("The likelihood is infinite at some points. Check the metric, or add measurement noise.")
        if values.max(initial=-np.inf) > self.highest:
            self.highest, self.best = float(values.max()), v[np.argmax(values)].copy()
        if self.highest > self.limit:
            raise CeilingPassedError
        return values


def maximise(likelihood: TrackedLikelihood, flat: bool, rng: np.random.Generator) -> float:
    """The greatest log likelihood that differential evolution finds from the prior and the best point so far.

    If the likelihood is nearly `flat`, the draws from the prior suffice.
    """
    from scipy.optimize import differential_evolution

    def shortfall(v: Array) -> Array:
        likelihood.target.report("searching for the likelihood's greatest value")
        return np.minimum(-likelihood.on_cube(v.T), _WORST)

    dim = likelihood.target.dim
    for _ in range(_MOST_ROUNDS):
        start = sobol_points(_FIRST_POINTS, dim, rng)
        start = start[np.argsort(shortfall(start.T), kind="stable")[: min(30 + 5 * dim, 200)]]
        if likelihood.highest > -np.inf:
            break
    else:
        raise RunError(
            f"The likelihood is zero at all {_MOST_ROUNDS * _FIRST_POINTS:,} draws from the prior. "
            "Check that the unknowns' ranges let the model reach the data, or widen the metric's kernel."
        )
    if flat:
        return likelihood.highest
    start[-1] = likelihood.best
    differential_evolution(
        shortfall, [(1e-12, 1 - 1e-12)] * dim, init=start, maxiter=100 + 20 * min(dim, 30), tol=0, atol=0.05,
        recombination=0.9, polish=False, vectorized=True, updating="deferred", rng=rng,
    )  # fmt: skip
    return likelihood.highest
