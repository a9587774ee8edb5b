"""Active learning on the limit state of BUS, where only the likelihood needs a surrogate."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import gammaln, logsumexp, ndtri_exp

from uqcore import (
    Acceptance,
    Array,
    Caution,
    Estimate,
    RunError,
    blocks,
    column_scales,
    effective_size,
    normalised_weights,
    resample,
    sobol_scores,
)
from uqcore_kriging._peak import Peak, log_prior, runs_per_level
from uqcore_kriging._rivals import Rivals, matters, nearest

_MISS_PER_TOLERANCE = 4
_MISS_TO_WARN = 1.5
_POOL, _FAILURES = 20_000, 4000
_FREEDOM = 5
_KERNEL_WIDTH = 0.6


@dataclass(frozen=True)
class Budget:
    """The propagator's settings."""

    runs: int
    batch: int
    initial_runs: int | None
    tolerance: float


def learn_posterior(limit_state: Acceptance, budget: Budget, rng: np.random.Generator) -> Estimate:
    """Learn the highest peak, look for others, and test the finished surrogate on fresh runs."""
    start, goal = limit_state.calls, _MISS_PER_TOLERANCE * budget.tolerance
    end = start + budget.runs
    reserve = max(1, min(budget.runs // 6, (budget.runs - (budget.initial_runs or 0)) // 2))

    def refine(peaks: list[Peak], limit: int) -> None:
        while limit_state.calls < limit and (peak := max(peaks, key=lambda each: each.error)).error > goal:
            peak.learn(limit_state, min(budget.batch, limit - limit_state.calls))
            stage = "closing in on the posterior" if peak.temperature > 1 else "learning the posterior's shape"
            limit_state.report(
                f"{limit_state.calls - start} likelihood calls: {stage}", (limit_state.calls - start) / budget.runs
            )

    z, values = _first_design(limit_state, budget, end - reserve, rng)
    peaks = [Peak(z, values, rng)]
    refine(peaks, start + budget.runs * 3 // 5)
    searched = Rivals(limit_state, peaks, budget.batch, end - reserve, rng).search(z, values)
    peaks = [peak for peak in peaks if matters(peak, peaks)]
    refine(peaks, end - reserve)
    arrived = all(peak.temperature == 1 for peak in peaks)
    settled = all(peak.error <= goal for peak in peaks)

    pool, heights, log_weights = _pool(peaks, rng)
    weights = normalised_weights(log_weights)
    chosen = rng.permutation(resample(weights, _FAILURES, rng))
    draws, expected = pool[chosen], heights[chosen] - log_prior(pool[chosen])
    count = min(end - limit_state.calls, 20 + 5 * z.shape[1] if settled else reserve)
    misses = limit_state.log_likelihood(draws[:count]) - expected[:count]
    log_ratio, variance, shift, miss = _judge(draws, misses)

    limit_state.ceiling = float(expected.max()) + max(log_ratio, 0)
    probability = math.exp(min(logsumexp(log_weights) + log_ratio - limit_state.ceiling, 0))
    sampled = effective_size(weights)
    last = ndtri_exp(expected - limit_state.ceiling - rng.exponential(size=len(draws)))
    runs = limit_state.calls - start
    return Estimate(
        probability,
        probability * math.sqrt(variance + 1 / sampled),
        runs,
        failures=np.column_stack([draws, last]),
        warnings=_cautions(runs, arrived, searched, miss),
        effective_failures=1 / (1 / sampled + 1 / _FAILURES + shift**2),
    )


def _first_design(limit_state: Acceptance, budget: Budget, limit: int, rng: np.random.Generator) -> tuple[Array, Array]:
    """Draws from the prior, until enough of them have a likelihood above zero."""
    dim = limit_state.dim - 1
    count = budget.initial_runs or max(min(max(2 * runs_per_level(dim), 64), budget.runs // 5), 4)
    z = sobol_scores(budget.runs, dim, rng)
    values = limit_state.log_likelihood(z[:count])
    while np.isfinite(values).sum() < dim + 2 and limit_state.calls < limit:
        more = z[len(values) :][: min(budget.batch, limit - limit_state.calls)]
        values = np.append(values, limit_state.log_likelihood(more))
    if np.isfinite(values).sum() < dim + 2:
        raise RunError(
            f"The likelihood is above zero at only {np.isfinite(values).sum()} of {len(values)} draws from the prior, "
            "too few for a surrogate. Narrow the unknowns' ranges, allow more calls, or use the sampler `tmcmc`."
        )
    return z[: len(values)], values


def _pool(peaks: list[Peak], rng: np.random.Generator) -> tuple[Array, Array, Array]:
    """Points, the surrogate's heights there, and log weights that sum to its evidence."""
    for peak in peaks:
        peak.refit(last=True)
    parts = []
    for number, peak in enumerate(peaks):
        z, log_density = _about(peak.draws, 1e-2 * peak.relief.factor, rng)
        heights = np.where(nearest(peaks, z) == number, peak.relief(z), -np.inf)
        parts.append((z, heights, heights - log_density - math.log(len(z))))
    z, heights, log_weights = (np.concatenate(each) for each in zip(*parts, strict=True))
    if not np.isfinite(log_weights).any():
        raise RunError("The surrogate of the likelihood found no posterior. Use the sampler `tmcmc`.")
    return z, heights, log_weights


def _about(chains: Array, least: Array, rng: np.random.Generator) -> tuple[Array, Array]:
    """Draws, half from Student's t about all the chains and half from normals about each, and their log density.

    The density leaves out the constant that `log_prior` does.
    """
    from scipy.spatial.distance import cdist

    dim, centre, half = chains.shape[1], chains.mean(axis=0), _POOL // 2
    factor = np.linalg.cholesky(np.atleast_2d(np.cov(chains, rowvar=False)) + least.T @ least)
    centres = np.linalg.solve(factor, (chains - centre).T).T
    u = rng.standard_normal((_POOL, dim))
    u[:half] /= np.sqrt(rng.chisquare(_FREEDOM, (half, 1)) / _FREEDOM)
    u[half:] = _KERNEL_WIDTH * u[half:] + centres[rng.integers(len(centres), size=half)]
    wide = gammaln((_FREEDOM + dim) / 2) - gammaln(_FREEDOM / 2) - dim / 2 * math.log(_FREEDOM / 2)
    wide -= (_FREEDOM + dim) / 2 * np.log1p((u**2).sum(axis=1) / _FREEDOM)
    gaps = (cdist(u[rows], centres, "sqeuclidean") for rows in blocks(_POOL, 8 * len(centres)))
    close = np.concatenate([logsumexp(-each / (2 * _KERNEL_WIDTH**2), axis=1) for each in gaps])
    close -= math.log(len(centres)) + dim * math.log(_KERNEL_WIDTH)
    return centre + u @ factor.T, np.logaddexp(wide, close) - math.log(2) - np.log(np.diag(factor)).sum()


def _judge(draws: Array, misses: Array) -> tuple[float, float, float, float]:
    """What the true likelihood at the first `draws` says of the surrogate.

    That is the log ratio of their evidences and its variance, the shift of a mean in sd, and the typical miss.
    """
    if len(misses) < 4 or not np.isfinite(misses).any():
        return 0.0, 1.0, 1.0, math.inf
    ratios = normalised_weights(misses) * len(misses)
    log_ratio = float(logsumexp(misses)) - math.log(len(misses))
    # To first order, an error in the log density moves a mean by its covariance with that error.
    errors = np.maximum(misses - np.median(misses[np.isfinite(misses)]), -3)
    standard = (draws[: len(misses)] - draws.mean(axis=0)) / column_scales(draws)
    shifts = (errors - errors.mean()) @ standard / len(misses)
    shift = math.sqrt(max(np.mean(shifts**2), errors.var() / len(misses)))
    # The largest ratios are seldom drawn, so their sample variance reads low; that of a lognormal does not.
    variance = max(ratios.var(ddof=1), math.expm1(min(errors.var(), 5))) / len(misses)
    return log_ratio, variance, shift, max(float(errors.std()), abs(log_ratio) / 2)


def _cautions(runs: int, arrived: bool, searched: bool, miss: float) -> list[Caution]:
    if not arrived:
        problem = "the surrogate had not closed in on the posterior, so these draws may lie far from it"
    elif not searched:
        problem = "the search for further modes was not finished, so some may be missing"
    elif miss > _MISS_TO_WARN:
        problem = (
            f"the surrogate still misses the log likelihood by about {miss:.2g}, so the intervals may be off. "
            "If the metric counts specimens in bins, more `samples` or a wider kernel make it smoother"
        )
    else:
        return []
    message = f"After {runs} likelihood calls {problem}. Allow more calls, or use the sampler `tmcmc`."
    return [Caution("not-converged", message)]
