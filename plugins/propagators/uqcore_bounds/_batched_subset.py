"""Small subset simulations at many values of the unknowns at once, and weighted samples pooled from their levels.

They only steer a search. Every probability that is reported comes from a fresh estimate.
"""

import math
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from uqcore import Array, Population, Propagator, blocks, sobol_scores
from uqcore.numerics import crank_nicolson_move, smoothed_log_probability
from uqcore_bounds._system import System

_CHAIN = 4
_MOST_LEVELS = 22
LOG_FLOOR = math.log(1e-14)
"""About as far down as a subset run sees."""
_SHALLOW = 3


@dataclass
class SubsetRun:
    """At level `i`, the `scores` are distributed as those with a margin of at most `thresholds[i]`."""

    theta: Array
    scores: list[Array] = field(default_factory=list)
    thresholds: list[float] = field(default_factory=list)
    shares: list[float] = field(default_factory=list)
    """The probability of each level."""
    margins: Array = field(default_factory=lambda: np.empty(0))
    """Those of the last level."""

    @property
    def _weights(self) -> Array:
        return np.full(len(self.margins), self.shares[-1] / len(self.margins))

    @property
    def log_probability(self) -> float:
        return float(smoothed_log_probability(self.margins[None], self._weights)[0])

    @property
    def log_severity(self) -> float:
        return float(log_severity(self.margins[None], self._weights)[0])


def descend(system: System, population: Population, size: int, rng: np.random.Generator) -> list[SubsetRun]:
    """One subset run for each row, down to the level at which a quarter of the `size` samples fail."""
    first = sobol_scores(size if system.dim else 1, system.dim, rng)
    parts = blocks(len(population), 4 * size * system.dim)
    return [subset_run for rows in parts for subset_run in _descend(system, population[rows], first, rng)]


def _descend(system: System, population: Population, first: Array, rng: np.random.Generator) -> list[SubsetRun]:
    subset_runs = active = [SubsetRun(theta) for theta in population.theta]
    z, g = np.broadcast_to(first, (len(subset_runs), *first.shape)), system.margins(population, first)
    thresholds, shares, steps = np.full(len(z), np.inf), np.ones(len(z)), np.full((len(z), 1), 0.8)
    seeds = len(first) // _CHAIN
    for level in range(_MOST_LEVELS + 1):
        for row, subset_run in enumerate(active):
            subset_run.scores.append(z[row])
            subset_run.thresholds.append(thresholds[row])
            subset_run.shares.append(shares[row])
            subset_run.margins = g[row]
        thresholds = np.sort(g, axis=1)[:, seeds - 1]
        going = thresholds > 0
        # On a plateau, go on from whatever lies below it.
        below = np.where(g < thresholds[:, None], g, -np.inf).max(axis=1)
        thresholds = np.where(thresholds == g.max(axis=1), below, thresholds)
        inside = g <= thresholds[:, None]
        going &= inside.any(axis=1)
        if level == _MOST_LEVELS or not going.any():
            break
        active = [subset_run for subset_run, goes in zip(active, going, strict=True) if goes]
        population, z, g, inside = population[going], z[going], g[going], inside[going]
        thresholds, shares, steps = thresholds[going], shares[going] * inside.mean(axis=1), steps[going]
        rows = np.arange(len(z))[:, None]
        picked = np.argsort(rng.random(g.shape) - inside, axis=1)[rows, np.arange(seeds) % inside.sum(axis=1)[:, None]]
        chain = [(z[rows, picked], g[rows, picked])]
        margin = partial(system.margins, population)
        for _ in range(_CHAIN):
            z, g, steps = crank_nicolson_move(margin, *chain[-1], thresholds[:, None], steps, rng)
            chain.append((z, g))
        z, g = (np.concatenate(states[::-1], axis=1) for states in zip(*chain[1:], strict=True))
    return subset_runs


def sharpened(
    system: System, subset_run: SubsetRun, inner: Propagator, rng: np.random.Generator, above: float = 0.0
) -> SubsetRun:
    """The subset run cut at a level that holds a few times its probability, or `above`, and that level drawn anew.

    Deep in a small subset run most samples are relatives, so it weighs one failure region against another poorly.
    """
    wanted = 2 * max(math.exp(min(subset_run.log_probability, 0)), above)
    last = int(np.count_nonzero(np.array(subset_run.shares) >= wanted)) - 1
    if last < _SHALLOW or wanted < math.exp(LOG_FLOOR):
        return subset_run
    threshold = subset_run.thresholds[last]
    shifted = replace(system, margins=lambda population, z: system.margins(population, z) - threshold)
    one = system.problem.knowledge.space.at(subset_run.theta[None])
    found = shifted.estimate(inner, one, rng)
    if found.failures is None or not len(found.failures):
        return subset_run
    z = found.failures[
        rng.choice(len(found.failures), len(subset_run.margins), len(found.failures) < len(subset_run.margins))
    ]
    scores, shares = [*subset_run.scores[:last], z], [*subset_run.shares[:last], found.probability]
    return SubsetRun(subset_run.theta, scores, subset_run.thresholds[: last + 1], shares, system.margins(one, z)[0])


@dataclass(frozen=True)
class PooledSample:
    """Weighted scores that resolve failure near each of some values of the unknowns."""

    z: Array
    weights: Array

    @classmethod
    def pooled(cls, system: System, subset_runs: list[SubsetRun], keep: int) -> "PooledSample":
        """`keep` points of each last level and fewer of those above, weighted by the density of the whole mixture."""
        parts, counts = [], []
        for number, subset_run in enumerate(subset_runs):
            size = len(subset_run.margins)
            counts.append([min(size, max(keep >> up, keep // 32, 1)) for up in range(len(subset_run.scores))][::-1])
            # Subset runs may share their first level, so each gives another part of it.
            kept = zip(subset_run.scores, counts[-1], strict=True)
            parts += [z[(number * count + np.arange(count)) % size] for z, count in kept]
        z = np.concatenate(parts)
        density = np.zeros(len(z))
        for subset_run, count in zip(subset_runs, counts, strict=True):
            density += count[0]
            if len(count) > 1:
                margins = system.margins(system.problem.knowledge.space.at(subset_run.theta[None]), z)[0]
                density += (margins[:, None] <= subset_run.thresholds[1:]) @ (np.array(count) / subset_run.shares)[1:]
        return cls(z, 1 / density)

    def log_probability(self, system: System, population: Population) -> Array:
        parts = blocks(len(population), 4 * len(self.z))
        return np.concatenate(
            [smoothed_log_probability(system.margins(population[p], self.z), self.weights) for p in parts]
        )


def log_severity(margins: Array, weights: Array) -> Array:
    """`(batch,)`, the log of the mean depth of failure. A crash has no depth."""
    return np.log(np.where(np.isfinite(margins), np.maximum(-margins, 0), 0) @ weights + 1e-200)
