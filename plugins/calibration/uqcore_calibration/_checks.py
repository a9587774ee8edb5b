"""Checks on a finished calibration."""

from collections.abc import Callable

import numpy as np

from uqcore import Array, Caution, Context, Knowledge, Metric, Posterior, column_scales
from uqcore_calibration._bounds import at_bounds
from uqcore_calibration._misfit import misfit
from uqcore_calibration._simulation import Experiment
from uqcore_calibration._unidentified import unidentified

_SPECIMENS_FOR_SHAPE = 30


def warnings_after(context: Context, experiment: Experiment, posterior: Posterior) -> list[Caution]:
    """Whether the model fits, and whether it was the tests that set the answer."""
    fresh, _ = experiment.specimens(posterior.draw(100, context.rng))
    open_warnings, left_open = unidentified(context, posterior)
    return [
        *misfit(context, experiment.fuller(), posterior),
        *repeated_values(experiment, fresh),
        *at_bounds(context, posterior, left_open),
        *open_warnings,
    ]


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


def set_aside(knowledge: Knowledge) -> list[Caution]:
    """Starting again from before the tests also forgets any other evidence that has entered since."""
    start = knowledge.without_data()
    while knowledge is not start and hasattr(knowledge, "earlier"):
        if isinstance(knowledge, Posterior) and not knowledge.from_data:
            message = (
                "So as not to count the tests twice, this step started again from before they were first used. That "
                "leaves out the measurements or reports that have entered since. Put a fit before every calibration, "
                "and all reports in one constrain step after them."
            )
            return [Caution("evidence-left-out", message)]
        knowledge = knowledge.earlier
    return []


def unseen_families(context: Context, metric: Metric) -> list[Caution]:
    """Moments of a few tests say less of a family, and so of its tails, than the tests themselves do."""
    names = [name for name, marginal in context.space.inputs.items() if marginal.family_unknowns]
    message = (
        f"With fewer than {_SPECIMENS_FOR_SHAPE} specimens, this likelihood hardly sees what tells the families of "
        f"{', '.join(names)} apart, so their weights and tails are rougher than the errors say. Test more specimens, "
        'give metric = "kde", or use a fit step if the input itself was measured.'
    )
    blind = names and metric.key == "synthetic" and context.observations.specimens < _SPECIMENS_FOR_SHAPE
    return [Caution("few-specimens", message)] if blind else []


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
