"""Looks just outside the surrogate's posterior for what it has lost, which a test at its own draws cannot see."""

import math
from dataclasses import dataclass, replace

import numpy as np

from uqcore import Acceptance, Array
from uqcore.numerics import fit_gaussian_mixture
from uqcore_kriging._mode_search import nearest
from uqcore_kriging._peak import Peak, log_prior
from uqcore_kriging._sample import SurrogatePosterior

_POOL, _FITTED = 4000, 1000
_RUNS_PER_COMPONENT = 15  # on two moons, 40 runs in all found the lost ends 9 times in 10
_EMPTY = 2.0  # the rim is where the surrogate's log density is this far below that of the search


@dataclass(frozen=True, eq=False)
class Rim:
    """Points with their true log likelihoods, and the mass `lost` there as a share of the surrogate's own."""

    z: Array
    values: Array
    lost: float


def search_rim(
    sample: SurrogatePosterior, peaks: list[Peak], limit_state: Acceptance, most: int, rng: np.random.Generator
) -> Rim:
    """Importance sampling from a widened mixture of the draws. The more components, the more of the `most` runs."""
    dim, fitted = sample.draws.shape[1], fit_gaussian_mixture(sample.draws[:_FITTED])
    search = replace(fitted, factors=(1 + 1 / dim) * fitted.factors)
    z = search.draw(_POOL, rng)
    # On the scale of the surrogate's heights, which leave out the constant of the prior's density.
    level = search.log_density(z) + dim / 2 * math.log(2 * math.pi) + sample.log_evidence
    heights = np.choose(nearest(peaks, z), [peak.surrogate(z) for peak in peaks])
    outside = np.flatnonzero(heights < level - _EMPTY)
    rows = outside[: min(most, _RUNS_PER_COMPONENT * len(search))]
    if not len(rows):
        return Rim(z[:0], np.empty(0), 0.0)
    values = limit_state.log_likelihood(z[rows])
    found = np.exp(np.minimum(values + log_prior(z[rows]) - level[rows], 50))
    excess = float((found - np.exp(heights - level)[rows]).mean())
    return Rim(z[rows], values, max(excess, 0.0) * len(outside) / _POOL)
