"""Sets a kernel's width from the distances that sampling error alone would give."""

import math

import numpy as np

from uqcore import Array, Comparison, Context, Metric, RunError, Scatter, StudyError, column_scales, whitening
from uqcore_calibration._comparing import Scores, checked
from uqcore_calibration._simulation import Experiment

_REPLICATES = 200
_MOST_AXES = 5


def tune_width(
    context: Context, experiment: Experiment, scores: Scores, metric: Metric, comparison: Comparison, scatter: Scatter
) -> float:
    """The width at which the posterior is as wide as the sampling error of the tests.

    Near its least value `d²` is a quadratic form in that error, and over replicated tests `Var(d²) / (2 E[d²])` is the
    variance of the Gaussian kernel that suits an average direction. That is too narrow for the direction that the
    metric weighs most, usually a shift; so the variance is at least what makes the posterior of a shift as wide as the
    scatter of its best fit, `Var(slope) / (4 curvature)`. The other kernels get the same variance.
    """
    observed, groups = experiment.observed, experiment.groups
    theta, least = _pilot_fit(context, scores, comparison)
    population = context.space.at(theta[None])
    reference, _ = experiment.simulate(population, scores.z)
    replicates = experiment.replicates(population[np.zeros(_REPLICATES, int)])
    reference = reference.reshape(len(groups), -1, observed.shape[1])
    means, spread = reference.mean(axis=1), groups.centred(observed)
    simulated = (reference - means[:, None]).reshape(-1, observed.shape[1])
    if len(observed) > 2 * len(groups):  # a metric that is blind to the spread leaves it arbitrary in the pilot fit
        stretch, centres = column_scales(spread) / column_scales(simulated), observed - spread
        simulated = simulated * stretch
        reference = centres[groups.first, None] + simulated.reshape(reference.shape)
        replicates = centres + (replicates - means[groups.of_row]) * stretch
    reference = reference.reshape(1, -1, observed.shape[1])
    # Moves of the simulation by two standard errors of the tests' mean, along each of their principal axes.
    basis = spread if len(observed) > observed.shape[1] + len(groups) else simulated
    moves = 2 * np.linalg.pinv(whitening(basis, min(scatter.rank or 1, _MOST_AXES))) / math.sqrt(len(observed))
    moved = reference + np.vstack([np.zeros(observed.shape[1]), moves, -moves])[:, None]
    table = np.array(
        [checked(groups.prepare(metric, data, scatter).distance(moved), moved, metric) for data in replicates]
    )
    table = table[np.isfinite(table.sum(axis=1))] ** 2
    squares, forward, back = np.split(table, [1, 1 + len(moves)], axis=1)
    if len(squares) < _REPLICATES / 2 or not squares.std() > 1e-9 * squares.mean():
        problem = "simulated tests do not scatter as this metric sees them, so they cannot set the kernel's width."
        raise StudyError(problem, "Give the metric a `width`, or give `noise` under [data].", key="metric")
    variance = squares.var(ddof=1) / (2 * squares.mean())
    slopes, curvatures = (forward - back) / 2, ((forward + back) / 2 - squares).mean(axis=0)
    if (seen := curvatures > variance / 10).any():
        # A few freak replicates, such as those that lack a mode, must not set the width for all.
        usual = np.minimum(squares, np.quantile(squares, 0.95))
        variance = usual.var(ddof=1) / (2 * usual.mean()) if usual.any() else variance
        variance = max(variance, (slopes.var(axis=0, ddof=1)[seen] / (4 * curvatures[seen])).mean())
    if metric.kernel == "gaussian":
        return math.sqrt(2 * variance)
    directions = min(len(theta), squares.mean() / variance)
    return math.sqrt(least**2 + variance * (directions + (2 if metric.kernel == "sharp" else 4)))


def _pilot_fit(context: Context, scores: Scores, comparison: Comparison) -> tuple[Array, float]:
    """The unknowns of least distance, and that distance."""
    from scipy.optimize import differential_evolution

    dim = len(context.space.unknowns)
    worst = 1e100

    def distances(v: Array) -> Array:
        population = context.space.at(context.knowledge.from_cube(v.T))
        return np.minimum(scores(comparison.distance, population, np.inf), worst)

    start = context.rng.uniform(1e-6, 1 - 1e-6, (1000, dim))
    start = start[np.argsort(distances(start.T), kind="stable")[: max(40, min(8 * dim, 200))]]
    found = differential_evolution(
        distances, [(1e-9, 1 - 1e-9)] * dim, init=start, maxiter=40 + 10 * min(dim, 20), tol=0.02, polish=False,
        recombination=0.9, vectorized=True, updating="deferred", rng=context.rng,
    )  # fmt: skip
    if found.fun >= worst:
        raise RunError(
            "The distance is infinite or undefined wherever it was tried. "
            "Check that the unknowns' ranges let the model reach the data."
        )
    return context.knowledge.from_cube(found.x[None])[0], float(found.fun)
