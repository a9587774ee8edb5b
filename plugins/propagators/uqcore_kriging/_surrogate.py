"""A Gaussian process of the margin, on a scale that keeps its sign."""

import math
from dataclasses import dataclass, replace

import numpy as np

from uqcore import Array
from uqcore.numerics import Matern, MaternPrior, MaternProcess

_NUGGET = 1e-8
_MOST_LENGTH_SCALES = 20
_LOG_LENGTH_SD = 1.5


@dataclass(frozen=True, eq=False)
class Surrogate:
    """It models the margin over `unit`, or, if `compressed`, the arsinh of that, which tames a wide range."""

    process: MaternProcess
    unit: float
    compressed: bool
    tuned_at: int
    """The number of runs when the kernel was last tuned."""

    def scaled(self, margins: Array) -> Array:
        return _scaled(margins, self.unit, self.compressed)

    def predict(self, z: Array) -> tuple[Array, Array]:
        """The mean and the standard deviation."""
        mean, variance = self.process.predict(z)
        return mean, np.sqrt(variance + self.process.covariance.noise)

    def covariance(self, z: Array) -> Array:
        prior, explained = self.process.covariance, self.process.explained(z)
        return prior(z, z) - explained.T @ explained + prior.noise * np.eye(len(z))


def fit(z: Array, margins: Array, last: Surrogate | None, retune: bool) -> Surrogate:
    """A surrogate through all the runs. Unless `retune`, it keeps the kernel and the scale of the `last`."""
    margins = _with_substitutes(margins)
    earlier = replace(last.process.covariance, noise=_NUGGET) if last else None
    if last and earlier and not retune:
        return replace(last, process=MaternProcess(earlier, z, last.scaled(margins)))
    sizes = abs(margins)
    choices = []
    for unit, compressed in ((float(sizes.mean()), False), (float(np.median(sizes)), True)):
        values = _scaled(margins, unit, compressed)
        process, score = _tuned(z, values, earlier)
        log_jacobian = -len(z) * math.log(unit) - (np.log(np.hypot(1, margins / unit)).sum() if compressed else 0)
        choices.append((score + log_jacobian, Surrogate(process, unit, compressed, len(z))))
    return max(choices, key=lambda choice: choice[0])[1]


def _scaled(margins: Array, unit: float, compressed: bool) -> Array:
    return np.arcsinh(margins / unit) if compressed else margins / unit


def _with_substitutes(margins: Array) -> Array:
    """A crash stands in as a typical margin of its sign, and a tie at zero as the least one, so the sign is clear."""
    ordinary = np.isfinite(margins) & (abs(margins) > np.finfo(float).tiny)
    sizes = abs(margins[ordinary]) if ordinary.any() else np.ones(1)
    substitutes = np.where(np.isfinite(margins), sizes.min(), np.median(sizes))
    return np.where(ordinary, margins, np.where(margins > 0, substitutes, -substitutes))


def _tuned(z: Array, values: Array, earlier: Matern | None) -> tuple[MaternProcess, float]:
    """The likeliest process with a linear trend, and its log posterior.

    A weak prior on the length scales keeps a few runs from declaring an input idle.
    """
    dim = z.shape[1]
    prior = MaternPrior(3 * math.sqrt(dim), _LOG_LENGTH_SD, lengths=(0.1, 1e3), variance=(1e-8, 1e3), trend=(1e-6, 10))
    lengths = np.full(dim if dim <= _MOST_LENGTH_SCALES else 1, prior.usual_length)
    starts = [Matern(lengths, noise=_NUGGET, trend=(2.5, 0.1 / dim))]
    if earlier:
        starts.append(earlier)
    processes = [MaternProcess(start, z, values) for start in starts]
    return max(processes, key=lambda process: process.log_likelihood).tuned(prior, evaluations=40)
