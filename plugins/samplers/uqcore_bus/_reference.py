"""A density close to the posterior to stand in for the prior, which makes the failures of BUS far less rare."""

import math

import numpy as np
from scipy.special import logsumexp, ndtr, ndtri

from uqcore import Array, Target, blocks, normal_mixture

_MOST_COMPONENTS = 16
_MOST_FITTED = 3000
_WIDENINGS = {1.2: 0.65, 2.5: 0.3}
"""Each component appears at these multiples of its sd, with these shares. The prior has the rest."""


class Reference:
    """A normal mixture over the prior's scores, drawn from through one more uniform, which picks the component."""

    def __init__(self, z: Array, worth: float, rng: np.random.Generator) -> None:
        """From posterior draws `z` that are `worth` so many independent ones."""
        z = rng.permutation(np.unique(z, axis=0))[:_MOST_FITTED]
        dim = z.shape[1]
        count = int(np.clip(min(worth / 3, len(z) / (10 * dim)), 1, _MOST_COMPONENTS))
        fitted, means, factors = normal_mixture(z, count, int(rng.integers(2**31)))
        # The draws may have the modes' weights wrong, so every component gets a fair share.
        shares = (fitted + 1 / count) / 2
        self._shares = np.append(np.outer(list(_WIDENINGS.values()), shares), 1 - sum(_WIDENINGS.values()))
        self._means = np.vstack([*[means] * len(_WIDENINGS), np.zeros(dim)])
        self._factors = np.concatenate([*(widening * factors for widening in _WIDENINGS), np.eye(dim)[None]])

    def target(self, original: Target) -> Target:
        """One with the same evidence, whose posterior `place` turns into the original's."""

        def log_likelihood(v: Array) -> Array:
            z = self.place(ndtri(v))
            return original.log_likelihood(ndtr(z)) - (z**2).sum(axis=1) / 2 - self._log_density(z)

        return Target(original.dim + 1, log_likelihood, lambda message, fraction, _: original.report(message, fraction))

    def place(self, scores: Array) -> Array:
        """Standard normal `(batch, dim + 1)` to draws `(batch, dim)` from the mixture."""
        chosen = np.searchsorted(np.cumsum(self._shares[:-1]), ndtr(scores[:, -1]))
        z = self._means[chosen]
        for number, factor in enumerate(self._factors):
            z[chosen == number] += scores[chosen == number, :-1] @ factor.T
        return z

    def _log_density(self, z: Array) -> Array:
        """But for the constant that it shares with the prior."""
        inverses = np.linalg.inv(self._factors).swapaxes(1, 2)
        peaks = np.log(self._shares) - np.log(np.diagonal(self._factors, axis1=1, axis2=2)).sum(axis=1)
        densities = np.empty(len(z))
        for rows in blocks(len(z), math.prod(self._means.shape)):
            standard = (z[rows] - self._means[:, None]) @ inverses
            densities[rows] = logsumexp(peaks[:, None] - np.einsum("knd,knd->kn", standard, standard) / 2, axis=0)
        return densities
