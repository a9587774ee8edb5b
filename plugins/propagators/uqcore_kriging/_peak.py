"""Learns one peak of a posterior, level by level: each level's chains on the surrogate choose the next runs."""

import math

import numpy as np

from uqcore import Acceptance, Array, normalised_weights, resample
from uqcore.numerics import Matern
from uqcore_kriging._log_density import LogDensitySurrogate, depth

_CHAINS = 128
_MOVES = 24
_WIDENING = 2.5
"""Half of the chains see the log density divided by this, so that the flanks are learnt too."""
_GROWTH_TO_RETUNE = 1.25


def log_prior(z: Array) -> Array:
    return -(z**2).sum(axis=1) / 2


def runs_per_level(dim: int) -> int:
    """A few more than a quadratic has terms, while those are few."""
    return min((dim + 1) * (dim + 2) // 2, 8 * dim) + dim + 2


class Peak:
    """Its runs `z` with their log likelihoods `values`, and a surrogate of `prior x likelihood^(1 / temperature)`."""

    def __init__(self, z: Array, values: Array, patience: int, rng: np.random.Generator) -> None:
        """Up to `patience` runs go to a level, lest a bump be taken for the peak."""
        self.z, self.values, self._patience, self._rng = z, values, patience, rng
        self.dim = z.shape[1]
        self.misses = np.empty(0)
        """The surrogate's errors at the last level, each from before it knew that run."""
        self._covariance: Matern | None = None
        self._tuned_at = 0
        self._chains = np.empty((0, self.dim))
        self.refit()

    @property
    def heights(self) -> Array:
        return self.values + log_prior(self.z)

    @property
    def draws(self) -> Array:
        """Where the chains that are not widened stand."""
        return self._chains[:_CHAINS]

    @property
    def error(self) -> float:
        """The root mean square of the latest misses, once there are enough to tell."""
        count = 12 + 5 * self.dim
        return math.sqrt(np.mean(self.misses[-count:] ** 2)) if len(self.misses) >= count else math.inf

    def add(self, z: Array, values: Array) -> None:
        self.z, self.values = np.concatenate([self.z, z]), np.append(self.values, values)

    def learn(self, limit_state: Acceptance, count: int) -> None:
        """Run the model at `count` of the chains, and refit."""
        _, distinct = np.unique(self._chains, axis=0, return_index=True)
        z = self._chains[self._rng.permutation(distinct)[:count]]
        values = limit_state.log_likelihood(z)
        if self.temperature == 1:
            found, expected = values + log_prior(z), np.maximum(self.surrogate(z), self.surrogate.top - 1e3)
            drops = self.surrogate.top - np.maximum(found, expected)
            importance = np.exp(-np.maximum(drops - self.dim / 2 - 1, 0) / 3)
            self.misses = np.append(self.misses, np.clip(found - expected, -3, 10) * importance)
        self.add(z, values)
        self.refit()

    def refit(self, last: bool = False) -> None:
        """Go down to the lowest temperature at which enough runs are high, or all the way if this fit is the `last`."""
        count = runs_per_level(self.dim)
        count = max(count, min(3 * count, self._patience, len(self.z) // 3))
        ranked = -np.sort(-self.heights[np.isfinite(self.values)])[:count]
        self.temperature = 1.0 if last else max(1.0, float(ranked[0] - ranked[-1]) / depth(self.dim))
        if self.temperature > 1:
            self.misses = np.empty(0)
        heights = self.values / self.temperature + log_prior(self.z)
        near = int(np.count_nonzero(heights > heights.max() - 3 * depth(self.dim)))
        retune = last or self.temperature > 1 or not self._tuned_at / 2 < near < _GROWTH_TO_RETUNE * self._tuned_at
        self.surrogate = LogDensitySurrogate(self.z, heights, self._covariance, retune)
        if last:  # no run will put a summit of the surrogate's own making to the test
            self.surrogate.headroom = self.dim / 2
        self._covariance = self.surrogate.process.covariance
        if retune:
            self._tuned_at = near
        self._move_chains(heights)

    def _widening(self) -> float:
        """The rougher the likelihood, the further out its trend shows, and the likelier a higher bump lies beyond."""
        return _WIDENING * (1 + (min(self.error, 2) if math.isfinite(self.error) else 1))

    def _move_chains(self, heights: Array) -> None:
        """Metropolis moves from the runs, by differences between chains or by steps of many sizes."""
        rng, count = self._rng, 2 * _CHAINS
        widening = np.repeat([1.0, self._widening()] if self.temperature == 1 else [0.5, 1.5], _CHAINS)
        weights = normalised_weights(heights / _WIDENING)
        z = self.z[rng.permutation(resample(weights, count, rng))]
        current = self.surrogate(z)
        for _ in range(_MOVES):
            steps = rng.standard_normal(z.shape) @ self.surrogate.factor
            steps[::2] = 0.05 * steps[::2] + (z[rng.permutation(count)] - z[rng.permutation(count)])[::2] / 1.4
            proposed = z + steps * (2.4 / math.sqrt(self.dim) * np.exp(-1.5 * rng.random((count, 1)) ** 2))
            found = self.surrogate(proposed)
            accepted = found > current - widening * rng.exponential(size=count)
            z[accepted], current[accepted] = proposed[accepted], found[accepted]
        self._chains = z[np.isfinite(current)] if np.isfinite(current).sum() > _CHAINS else z
