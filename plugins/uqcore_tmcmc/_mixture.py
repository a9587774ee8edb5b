"""A Gaussian mixture fitted to weighted particles, so that proposals follow separate modes and curved ridges.

scikit-learn's mixtures take no weights, and importing them takes longer than a small calibration.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from uqcore import Array, effective_size

_MOST_COMPONENTS = 8
_PENALTY_PER_PARAMETER = 1.5


@dataclass(frozen=True)
class Mixture:
    """Shares `(k,)`, means `(k, dim)` and Cholesky factors `(k, dim, dim)`."""

    shares: Array
    means: Array
    factors: Array

    @cached_property
    def _inverses(self) -> Array:
        return np.linalg.inv(self.factors).swapaxes(1, 2)

    @cached_property
    def log_peaks(self) -> Array:
        """Each component's log density at its mean, times its share, but for a constant; `(k, 1)`."""
        return (np.log(self.shares) - np.log(np.diagonal(self.factors, axis1=1, axis2=2)).sum(axis=1))[:, None]

    def standardise(self, z: Array) -> Array:
        """Points `(n, dim)` in the coordinates of each component, `(k, n, dim)`."""
        return (z - self.means[:, None]) @ self._inverses

    def place(self, standard: Array, components: Array) -> Array:
        """Points `(n, dim)` from their coordinates in the given components."""
        return (self.means[:, None] + standard @ self.factors.swapaxes(1, 2))[components, np.arange(len(standard))]


def memberships(log_terms: Array) -> tuple[Array, Array]:
    """From each component's log density `(k, n)`: its share in each point, and the mixture's log density `(n,)`."""
    peak = log_terms.max(axis=0)
    terms = np.exp(log_terms - peak)
    total = terms.sum(axis=0)
    return terms / total, peak + np.log(total)


def fit_mixture(z: Array, weights: Array) -> Mixture:
    """Split one component at a time, for as long as the fit gains more than its parameters cost."""
    dim = z.shape[1]
    counts = weights * effective_size(weights) / weights.sum()
    cost = _PENALTY_PER_PARAMETER * (dim + 1) * (dim + 2) / 2
    best, member, score = _refine(z, counts, np.ones((1, len(z))), 1)
    while len(member) < min(_MOST_COMPONENTS, counts.sum() / (4 * dim + 8)):
        for split in _splits(z, counts, best, member):
            fit = _refine(z, counts, split, 12)
            if fit[2] > score + cost:
                best, member, score = fit
                break
        else:
            break
    return best


def _refine(z: Array, counts: Array, member: Array, steps: int) -> tuple[Mixture, Array, float]:
    """Expectation-maximisation from the given memberships; returns the mixture, its memberships and its score."""
    dim = z.shape[1]
    score = -np.inf
    for _ in range(steps):
        held = member * counts
        sizes = held.sum(axis=1) + 1e-9
        means = held @ z / sizes[:, None]
        centred = z - means[:, None]
        scatter = (centred * held[:, :, None]).swapaxes(1, 2) @ centred
        # A few imaginary particles of the pooled shape keep a small component from collapsing.
        pooled, imagined = scatter.sum(axis=0) / sizes.sum(), dim / 2 + 1
        covariances = (scatter + imagined * pooled) / (sizes + imagined)[:, None, None]
        # Regularised relative to each coordinate's scale; the more so if the particles are too few to span the space.
        ridge = 1e-13 if counts.sum() > 2 * dim else 0.1
        covariances += np.diag(ridge * np.diag(pooled) + 1e-24)
        mixture = Mixture(sizes / sizes.sum(), means, np.linalg.cholesky(covariances))
        standard = mixture.standardise(z)
        member, log_density = memberships(mixture.log_peaks - 0.5 * np.einsum("knd,knd->kn", standard, standard))
        score, before = float(counts @ log_density), score
        if score - before < 0.5:
            break
    return mixture, member, score


def _splits(z: Array, counts: Array, mixture: Mixture, member: Array) -> list[Array]:
    """Memberships with one component cut in two: across its most two-humped direction, or along a long ridge."""
    candidates = []
    for k, (mean, factor) in enumerate(zip(mixture.means, mixture.factors, strict=True)):
        held = member[k] * counts
        along = (z - mean) @ np.hstack([np.linalg.svd(factor)[0], np.eye(len(mean))])
        along /= np.sqrt(held @ along**2 / held.sum()) + 1e-300
        square = along * along
        humps = held @ (square * square) / held.sum() - (held @ (square * along) / held.sum()) ** 2
        flattest = int(np.argmin(humps))
        # A ridge bends along the direction whose square best predicts the others.
        bends = (((square - 1) * held[:, None]).T @ ((z - mean) @ np.linalg.inv(factor).T)) ** 2
        bent = int(np.argmax(bends.sum(axis=1)))
        candidates.append((
            ((3 - humps[flattest]) * np.sqrt(held.sum()), k, along[:, flattest] > 0),
            (bends[bent].sum() / held.sum(), k, along[:, bent] > 0),
        ))  # fmt: skip
    chosen = [max(kind, key=lambda candidate: candidate[0]) for kind in zip(*candidates, strict=True)]
    return [np.vstack([np.delete(member, k, axis=0), member[k] * side, member[k] * ~side]) for _, k, side in chosen]
