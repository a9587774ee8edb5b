"""Crank-Nicolson proposals about a mixture of Student t distributions, in the normal space."""

from typing import NamedTuple

import numpy as np

from uqcore import Array
from uqcore_tmcmc._mixture import Mixture, memberships

_JUMP_CHANCE = 0.3


class Proposal(NamedTuple):
    points: Array
    log_ratio: Array
    """The reference density at the old points over that at the new: the Hastings term."""
    jumped: Array
    """Where a short step also changed component, which says little about the step's length."""


def propose(z: Array, mixture: Mixture, step: float, rng: np.random.Generator) -> Proposal:
    """A move that is reversible with respect to the mixture. At `step` 1 it forgets where it started.

    Each point is given a component and a scale by their conditional laws, takes a Crank-Nicolson step in that
    component's coordinates, and now and then carries those coordinates over to another component.
    """
    count, dim = z.shape
    dof = 8.0 + 3 * dim  # tails heavy enough to free a stray particle, at little cost in acceptance

    def reference(points: Array) -> tuple[Array, Array, Array, Array]:
        standard = mixture.standardise(points)
        squared = np.einsum("knd,knd->kn", standard, standard)
        return standard, squared, *memberships(mixture.log_peaks - (dof + dim) / 2 * np.log1p(squared / dof))

    standard, squared, member, log_before = reference(z)
    each = np.arange(count)
    own = (member.cumsum(axis=0)[:-1] < rng.random(count)).sum(axis=0)
    scale = np.sqrt((dof + squared[own, each]) / rng.chisquare(dof + dim, count))
    moved = np.sqrt(1 - step**2) * standard[own, each] + step * scale[:, None] * rng.standard_normal((count, dim))
    jumps = rng.random(count) < max(_JUMP_CHANCE, step**2)
    new = np.where(jumps, rng.choice(len(mixture.shares), count, p=mixture.shares), own)
    points = (mixture.means[:, None] + moved @ mixture.factors.swapaxes(1, 2))[new, each]
    return Proposal(points, log_before - reference(points)[3], new != own)


def memory(before: Array, after: Array) -> float:
    """The largest correlation left between a column's start and its present value, less what chance would give."""
    before, after = before - before.mean(axis=0), after - after.mean(axis=0)
    spread = np.sqrt((before**2).sum(axis=0) * (after**2).sum(axis=0))
    correlations = (before * after).sum(axis=0)[spread > 0] / spread[spread > 0]
    return float(correlations.max() - np.sqrt(np.log(before.shape[1]) / len(before))) if len(correlations) else 1.0
