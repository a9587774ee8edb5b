"""Checks on a finished calibration."""

from collections.abc import Callable

import numpy as np

from uqcore import Array, Caution, Context, Posterior, column_scales, weighted_quantiles
from uqcore_calibration._simulation import Experiment

_REPLICATES = 200
_MOST_SPECIMENS = 1000
_MISFIT_SCORE = 4.5
_NEGLIGIBLE_SD = 0.02  # of each output's: differences this small, such as rounding, are no misfit
_PRESSED = 1.25  # the median's distance from a bound, in sd: 1.12 for a peak on the bound, 1.73 for a flat posterior


def misfit(context: Context, experiment: Experiment, posterior: Posterior) -> list[Caution]:
    """Compare the tests with replicates from the calibrated model, also in directions that the metric left out."""
    rng, observed = context.rng, context.observations.values
    observed = rng.permutation(observed)[:_MOST_SPECIMENS]
    n, d = observed.shape
    z = rng.standard_normal((_REPLICATES, n, experiment.dim))
    replicates, _ = experiment.simulate(posterior.draw(_REPLICATES, rng), z)
    if len(replicates) < _REPLICATES / 4 or not np.ptp(replicates, axis=(0, 1)).all():
        return []
    scales = column_scales(replicates.reshape(-1, d))
    sets = (np.concatenate([observed[None], replicates]) - replicates.mean(axis=(0, 1))) / scales
    sets += _NEGLIGIBLE_SD * rng.standard_normal(sets.shape)
    directions, subjects = np.eye(d), [f"of {name}" for name in experiment.outputs]
    if d > 1:
        directions = np.hstack([directions, np.linalg.eigh(np.cov(sets[1:].reshape(-1, d), rowvar=False))[1]])
        subjects += ["of a combination of the outputs"] * d
    along = sets @ directions
    statistics = {"mean": along.mean(axis=1), **({"scatter": np.log(along.std(axis=1))} if n > 2 else {})}
    findings = []
    for statistic, values in statistics.items():
        ours, theirs = values[0], values[1:]
        scores = (ours - theirs.mean(axis=0)) / theirs.std(axis=0)
        beyond = (np.abs(scores) > _MISFIT_SCORE) & ((ours < theirs.min(axis=0)) | (ours > theirs.max(axis=0)))
        findings += [(k >= d, -abs(scores[k]), f"{statistic} {subjects[k]}") for k in np.flatnonzero(beyond)]
    if not findings:
        return []
    _, score, subject = min(findings)
    message = (
        f"The calibrated model cannot reproduce the tests: their {subject} lies {-score:.0f} standard errors from "
        "the model's. The intervals do not allow for that. Widen the unknowns' ranges, let more inputs scatter, "
        "check that `noise` under [data] is neither missing nor too large, or improve the model."
    )
    return [Caution("misfit", message)]


def repeated_values(experiment: Experiment, simulated: Array) -> list[Caution]:
    """Outputs that take the same value again and again, such as pass or fail, or a life cut off by a run-out."""
    repeats = [len(column) - len(np.unique(column)) for column in simulated.T]
    names = [name for name, count in zip(experiment.outputs, repeats, strict=True) if count > len(simulated) / 10]
    message = (
        f"The model gives exactly the same {', '.join(names)} for many specimens, as a pass, a count or a run-out "
        "would. The metrics are made for continuous values, so the intervals are rough and may be too narrow. "
        "Calibrate on a measured value if you can."
    )
    return [Caution("discrete-output", message)] if names and experiment.dim else []


def at_bounds(context: Context, posterior: Posterior) -> list[Caution]:
    """Unknowns whose posterior presses on an end of their range that the quantity itself could pass."""
    population = posterior.draw(100, context.rng)
    doubts = {
        name: each.doubt(population.parameters(name)) for name, each in context.space.inputs.items() if each.unknowns()
    }
    warnings = [Caution("at-bound", f"For {name}, {doubt}") for name, doubt in doubts.items() if doubt]
    for (name, unknown), values in zip(context.space.unknowns.items(), posterior.theta.T, strict=True):
        median = weighted_quantiles(values, 0.5, posterior.weights)
        sd = np.sqrt(posterior.weights @ (values - posterior.weights @ values) ** 2)
        for side, bound in (("lower", unknown.low), ("upper", unknown.high)):
            narrow = sd < 0.2 * (unknown.high - unknown.low)
            if (
                bound not in unknown.limits
                and unknown.distribution is None
                and narrow
                and abs(median - bound) < _PRESSED * sd
            ):
                message = (
                    f"{name} presses on its {side} bound, {bound:g}, so the bound sets the answer. Widen its range."
                )
                warnings.append(Caution("at-bound", message))
    return warnings


def simulation_errors(values: Array, log_likelihoods: Callable[[], Array], repeats: int = 4) -> tuple[Array, float]:
    """How far other common random numbers would move each column's posterior mean, in its sd, and the log evidence.

    `values` are posterior draws, and each call of `log_likelihoods` scores them with a fresh simulated sample. To first
    order, a change in the log likelihood moves a mean by its covariance with that change, and the evidence by its mean.
    """
    scores = np.array([log_likelihoods() for _ in range(repeats)])
    finite = np.isfinite(scores).all(axis=0)
    if finite.sum() < 2:
        return np.zeros(values.shape[1]), 0.0
    scores = scores[:, finite]
    standard = (values[finite] - values[finite].mean(axis=0)) / column_scales(values[finite])
    return (scores @ standard / len(standard)).std(axis=0, ddof=1), float(scores.mean(axis=1).std(ddof=1))
