"""The closed form, for a study in which everything is linear in normal unknowns and normal scatter."""

from collections.abc import Sequence

import numpy as np
from scipy.special import ndtr

import uqcore
from uqcore import Array, Context
from uqcore_allocation._scores import Ranking
from uqcore_allocation._tests import Kind, read

_TRIALS = 512
_TRIAL_SPREAD = 1.5
_STRAIGHT = 1e-7
_JITTER = 1e-13
_EQUAL = 1e-9
_LEADERS = 12


class Linear:
    """Each row of `slopes` is a reading's or, last, the prediction's, in the unknowns' scores, then the scatter's."""

    most_plans = 100_000
    most_tests = 10**6

    def __init__(self, slopes: Array, unknowns: int, noise: Array, owner: Array) -> None:
        scales = np.sqrt((slopes[:-1] ** 2).sum(axis=1) + noise**2)
        scales[scales == 0] = 1
        learnt, scattered = np.hsplit(slopes[:-1] / scales[:, None], [unknowns])
        self._owner = owner
        self._signal = learnt @ learnt.T
        self._noise = (scattered @ scattered.T) * (owner[:, None] == owner) + np.diag((noise / scales) ** 2)
        self._shared = learnt @ slopes[-1, :unknowns]
        self._prior = float(slopes[-1] @ slopes[-1])
        self.scatter = (float(slopes[-1, unknowns:] @ slopes[-1, unknowns:]), 0.0)

    def _variances(self, plans: Array) -> Array:
        """The prediction's variance, less what the mean readings explain. It is the same whatever they turn out."""
        found = np.empty(len(plans))
        for rows in uqcore.blocks(len(plans), self._signal.size):
            counts = plans[rows][:, self._owner]
            made = counts > 0
            covariance = (self._signal + self._noise / np.maximum(counts, 1)[:, None]) * made[:, None] * made[..., None]
            covariance += np.eye(len(self._owner)) * np.where(made, _JITTER, 1)[:, None]
            shared = self._shared * made
            found[rows] = self._prior - (shared * np.linalg.solve(covariance, shared[..., None])[..., 0]).sum(axis=1)
        return np.maximum(found, self.scatter[0])

    def rank(self, plans: Array) -> Ranking:
        variances = self._variances(plans)
        order = np.argsort(variances, kind="stable")[:_LEADERS]
        tied = variances[order] <= variances[order[0]] * (1 + _EQUAL) + 100 * _JITTER * self._prior
        return Ranking(plans[order], variances[order], np.zeros(len(order)), tied)

    def limit(self, most: Array) -> Ranking:
        return self.rank(most[None])


def linear(context: Context, kinds: Sequence[Kind], output: str) -> Linear | None:
    """The closed form, if trial runs across the whole of the priors and the scatter bear it out."""
    space, count = context.space, len(context.space.unknowns)
    if context.knowledge.basis == "posterior":
        return None
    dim = count + space.scatter_dim
    trials = np.clip(_TRIAL_SPREAD * uqcore.sobol_scores(_TRIALS, dim, context.rng), -5, 5)
    scores = np.vstack([np.zeros(dim), np.eye(dim), trials])
    population = space.at(context.knowledge.from_cube(ndtr(scores[:, :count])))
    if not population.possible.all():
        return None
    noise = np.hstack([kind.errors(population) for kind in kinds])
    z = scores[:, None, count:]
    readings = [read(context, population, z, kind.measures, kind.conditions) for kind in kinds]
    values = np.concatenate([*readings, read(context, population, z, [output])], axis=2)[:, 0]
    slopes = values[1 : dim + 1] - values[0]
    misses = np.abs(values - values[0] - scores @ slopes).max(axis=0)
    allowed = _STRAIGHT * np.linalg.norm(slopes, axis=0) + 1e-14 * np.abs(values[0])
    if not (misses <= allowed).all() or np.ptp(noise, axis=0).any():
        return None
    owner = np.repeat(np.arange(len(kinds)), [len(kind.measures) for kind in kinds])
    return Linear(slopes.T, count, noise[0], owner)
