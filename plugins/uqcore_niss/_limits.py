"""From the expansion to bounds: extremes over a box, or the ends of a credible interval."""

import math
from dataclasses import dataclass, field

import numpy as np
from scipy.special import expit, ndtr, ndtri

from uqcore import Array, BoxSearch, Caution, Estimate, FailureProblem, LimitState, Population
from uqcore_niss._fresh import Fresh, log_odds
from uqcore_niss._surface import Surface

_DRAWS = 4096
_PER_END = 4
_MISS = math.log(1.5)
_REMEDY = "Leave `propagator` out, so that the default searches without an expansion."


@dataclass(frozen=True)
class Limit:
    value: float
    error: float
    theta: Array | None = None
    confidence_limit: float | None = None
    warnings: list[Caution] = field(default_factory=list)


def extremes(problem: FailureProblem, surface: Surface, fresh: Fresh, rng: np.random.Generator) -> list[Limit]:
    """The least and the greatest value. Their errors include what the bootstrap says a wrong location would cost."""

    def both_ways(population: Population) -> Array:
        values = surface(population.theta)
        return np.hstack([-values, values])

    search = BoxSearch(problem.knowledge, both_ways).explore(rng)
    limits = []
    for side, (best, *resampled), sign in zip(("lower", "upper"), search.best().reshape(2, -1), (-1, 1), strict=True):
        problem.report(f"estimating the {side} bound afresh")
        theta, expected = search.theta[best], surface(search.theta[[best, *resampled]])[:, 0]
        found = fresh(problem.at(theta))
        p, regret = found.probability, math.sqrt(np.mean((expected[1:] - expected[0]) ** 2))
        error = math.hypot(found.standard_error, p * (1 - p) * regret)
        limits.append(Limit(p, error, theta, found.confidence_limit, _surprise(side, sign, found, expected[0])))
    return limits


def _surprise(side: str, sign: int, found: Estimate, expected: float) -> list[Caution]:
    """An expansion that is wrong about an extreme's value may be wrong about its place."""
    value, error = log_odds(found)
    # It says little where the outcome is all but certain, and so only a miss towards the middle counts there.
    outwards, remote = sign * (value - expected), sign * expected > 0
    miss = -outwards - 1.0 if remote else abs(outwards)
    if miss < _MISS + 3 * error or (remote and found.probability in (0, 1)):
        return []
    message = (
        f"The expansion expected a failure probability of {expit(expected):.3g} at the {side} bound, but a fresh "
        f"estimate there gave {found.probability:.3g}. The true extreme may lie elsewhere, and further out. {_REMEDY}"
    )
    return [Caution("poor-expansion", message)]


def credible(
    problem: FailureProblem, surface: Surface, fresh: Fresh, rng: np.random.Generator
) -> tuple[list[Limit], Population]:
    """The ends of the credible interval, and draws of the posterior in the order that the expansion ranks them.

    Several draws near each end are estimated afresh. What the expansion missed shows as scatter among those, and widens
    the interval as an independent normal term in the log odds would.
    """
    draws = problem.knowledge.draw(_DRAWS, rng)
    draws = draws[np.argsort(surface(draws.theta)[:, 0], kind="stable")]
    expected, tail = surface(draws.theta)[:, 0], (1 - problem.level) / 2
    ends, errors, misses, noise, failed = np.zeros(2), np.zeros(2), np.zeros((2, _PER_END)), [], []
    for side, level in enumerate((tail, 1 - tail)):
        problem.report("estimating the ends of the credible interval afresh")
        near = np.flatnonzero(abs((np.arange(_DRAWS) + 0.5) / _DRAWS - level) <= max(tail / 4, _PER_END / _DRAWS))
        rows = rng.choice(near, _PER_END, replace=False)
        found = [fresh(problem.at(draws.theta[row])) for row in rows]
        values, spreads = np.transpose([log_odds(each) for each in found])
        misses[side] = values - expected[rows]
        ends[side] = np.quantile(expected, level) + misses[side].mean()
        errors[side] = (
            np.diff(np.quantile(expected, np.clip(level + np.array([-1, 1]) * math.sqrt(tail / _DRAWS), 0, 1)))[0] / 2
        )
        noise.append(np.mean(spreads**2))
        failed.append(any(each.probability for each in found))
    scatter = misses.var(axis=1, ddof=1)
    unexplained = np.maximum(scatter - noise, 0)
    half, reach = abs(ends[1] - ends[0]) / 2, ndtri(1 - tail)
    widening = np.sqrt(half**2 + reach**2 * unexplained) - half
    errors = np.sqrt(errors**2 + np.maximum(scatter, noise) / _PER_END + widening**2 / 2)
    p = expit(ends.mean() + np.array([-1, 1]) * (half + widening))
    limits = [
        Limit(float(value * seen), float(value * (1 - value) * error))
        for value, error, seen in zip(p, errors, failed, strict=True)
    ]
    if widening.max() > max(_MISS, half / 2):
        message = f"The expansion ranks the posterior's draws poorly, so the credible interval is rough. {_REMEDY}"
        limits[0].warnings.append(Caution("poor-expansion", message))
    return limits, draws


def over_draws(problem: FailureProblem, draws: Population) -> LimitState:
    """The limit state whose first score picks one of the draws."""

    def margin(z: Array) -> Array:
        rows = np.minimum((ndtr(z[:, 0]) * len(draws)).astype(int), len(draws) - 1)
        return problem.worst(problem.margins_at(draws[rows], z[:, None, 1:])[:, 0])

    return LimitState(1 + draws.space.scatter_dim, margin, problem.report)
