"""Four problems of Lueckmann et al., "Benchmarking simulation-based inference" (2021), with exact likelihoods.

The observations and the reference draws are read from the folder of reference data.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import special

import uqcore


def log_normal(x, mean, sd):
    return -0.5 * ((x - mean) / sd) ** 2 - np.log(sd * np.sqrt(2 * np.pi))


def two_moons(theta, x):
    u = x[0] - 0.25 + np.abs(theta[:, 0] + theta[:, 1]) / np.sqrt(2)
    radius = np.hypot(u, x[1] - (theta[:, 1] - theta[:, 0]) / np.sqrt(2))
    return np.where(u > 0, log_normal(radius, 0.1, 0.01) - np.log(np.pi * radius), -np.inf)


def gaussian_mixture(theta, x):
    return np.logaddexp(*(log_normal(x, theta, sd).sum(axis=1) for sd in (1.0, 0.1))) - np.log(2)


def slcp(theta, x):
    first, second = theta[:, 2] ** 4 + 1e-6, theta[:, 3] ** 4 + 1e-6
    cross = np.tanh(theta[:, 4]) * (theta[:, 2] * theta[:, 3]) ** 2
    determinant = first * second - cross**2
    a, b = x[0::2, None] - theta[:, 0], x[1::2, None] - theta[:, 1]
    squared = (second * a**2 - 2 * cross * a * b + first * b**2).sum(axis=0) / determinant
    return -0.5 * squared - 2 * np.log(determinant) - 4 * np.log(2 * np.pi)


def gaussian_linear(theta, x):
    return log_normal(x, theta, np.sqrt(0.1)).sum(axis=1)


@dataclass(frozen=True)
class Problem:
    name: str
    dim: int
    from_cube: Callable
    log_likelihood: Callable
    mode: Callable
    """Which mode each row of theta lies in, counted from 0. In `gaussian_mixture`, 1 is the spike."""

    def observation(self, data):
        return np.loadtxt(data / "sbibm" / self.name / "observation.csv", delimiter=",", skiprows=1)

    def reference(self, data):
        return np.loadtxt(data / "sbibm" / self.name / "reference_posterior_samples.csv", delimiter=",", skiprows=1)

    def target(self, data):
        x = self.observation(data)
        return uqcore.Target(self.dim, lambda v: self.log_likelihood(self.from_cube(v), x))

    def theta(self, draws):
        """Equally weighted values of the parameters."""
        points = draws.points
        if draws.log_weights is not None:
            points = points[uqcore.resample(uqcore.normalised_weights(draws.log_weights), len(points))]
        return self.from_cube(uqcore.inside_unit(points))

    def shares(self, theta, data):
        """Each mode's share of the rows of `theta`."""
        x = self.observation(data)
        return np.bincount(self.mode(theta, x), minlength=self.mode(self.reference(data), x).max() + 1) / len(theta)


PROBLEMS = {
    problem.name: problem
    for problem in (
        Problem("two_moons", 2, lambda v: 2 * v - 1, two_moons, lambda t, x: 1 * (t.sum(axis=1) > 0)),
        Problem(
            "gaussian_mixture", 2, lambda v: 20 * v - 10, gaussian_mixture,
            lambda t, x: 1 * (np.hypot(*(t - x).T) < 0.3),
        ),
        Problem("slcp", 5, lambda v: 6 * v - 3, slcp, lambda t, x: 2 * (t[:, 2] > 0) + (t[:, 3] > 0)),
        Problem(
            "gaussian_linear", 10, lambda v: np.sqrt(0.1) * special.ndtri(v), gaussian_linear,
            lambda t, x: np.zeros(len(t), int),
        ),
    )
}  # fmt: skip


def classifier_accuracy(theta, reference, rng):
    """How often a random forest tells the draws from as many reference draws, on held-out fifths.

    Chance is 0.5. Copies of a draw are kept in one fifth, where they cannot give each other away.
    """
    from sklearn.ensemble import RandomForestClassifier
    from sklearn.model_selection import PredefinedSplit, cross_val_score

    count = min(len(theta), len(reference))
    both = np.vstack([rng.permutation(theta)[:count], rng.permutation(reference)[:count]])
    distinct, copy_of = np.unique(both, axis=0, return_inverse=True)
    fifths = PredefinedSplit(rng.permutation(len(distinct))[copy_of] % 5)
    # Trees cut along their axes, so they also get the reference's principal components.
    features = np.hstack([both, both @ uqcore.whitening(reference)])
    forest = RandomForestClassifier(40, min_samples_leaf=5, random_state=int(rng.integers(2**31)))
    return float(cross_val_score(forest, features, np.arange(2 * count) < count, cv=fifths).mean())
