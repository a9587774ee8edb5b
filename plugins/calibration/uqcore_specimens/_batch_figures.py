"""What the tests show of each batch, and how much of the scatter lies between batches."""

import math

import numpy as np

from uqcore import Array, Batches, Posterior, Review, Table, describe, sobol_scores
from uqcore_specimens._experiment import Experiment
from uqcore_specimens._own_draws import noise_sd
from uqcore_specimens._total import Total

_PAIRS = 1024
_STATISTICS = ("mean", "sd", "q05", "q95")


def batch_review(total: Total, posterior: Posterior) -> Review:
    batches = Batches.of(posterior.space)
    if batches is None:
        return Review()
    values = batches.values(posterior.space.at(posterior.theta))
    rows = {
        f"{name}[{label}]": describe(values[:, row, column], posterior.weights)
        for column, name in enumerate(batches.input_names)
        for row, label in enumerate(batches.labels)
    }
    table = np.array([[row[key] for key in _STATISTICS] for row in rows.values()])
    split = _split(total, posterior)
    columns = list(next(iter(split.values())))
    shapes = {
        "scatter by batch": Table(
            "Scatter between and within batches",
            list(split),
            columns,
            np.array([[*row.values()] for row in split.values()]),
        ),
        "batches": Table("Each batch's own inputs", list(rows), list(_STATISTICS), table),
    }
    note = "Later steps describe a specimen of a new batch, unless their `batch` names one of these."
    return Review([], dict(shapes), [note], {"scatter": split, "batches": rows})


def _split(total: Total, posterior: Posterior) -> dict[str, dict[str, float]]:
    """By output, from pairs of specimens that differ only by batch, or only within one. A history's is at its end."""
    experiment = total.experiment
    records, population = experiment.records, posterior.draw(_PAIRS, experiment.rng)
    space = posterior.space
    z = experiment.rng.permutation(sobol_scores(_PAIRS, 2 * space.scatter_dim, experiment.rng)).reshape(_PAIRS, 2, -1)
    by_batch = np.zeros(space.scatter_dim, bool)
    for name in space.by_batch:
        by_batch[space.scatter_columns[name]] = True
    z = np.stack([z[:, 0], np.where(by_batch, z[:, 1], z[:, 0]), np.where(by_batch, z[:, 0], z[:, 1])], axis=1)
    rows = experiment.rng.choice(len(records), _PAIRS, p=records.count / records.count.sum())
    inputs = {name: x.reshape(-1, *x.shape[2:]) for name, x in population.inputs(z).items()}
    found, split = experiment.readout(np.repeat(records.first[rows], 3), inputs), {}
    for name in records.columns:
        first, other_batch, same_batch = _last_readings(experiment, name, rows, found[name]).T
        between = (first - other_batch) ** 2 / 2
        within = (first - same_batch) ** 2 / 2 + noise_sd(total, population, name, first) ** 2
        usable = np.isfinite(between + within)
        split[name] = _sd("between_batches", between[usable]) | _sd("within_batch", within[usable])
    return split


def _last_readings(experiment: Experiment, output: str, rows: Array, values: Array) -> Array:
    """`(pairs, 3)`; NaN where a record has none."""
    lengths = experiment.records.read[rows, experiment.records.columns[output]].sum(axis=1)
    last = values.reshape(len(rows), 3, -1)[np.arange(len(rows)), :, lengths - 1]
    return np.where(lengths[:, None] > 0, last, np.nan)


def _sd(name: str, variances: Array) -> dict[str, float]:
    """With its standard error."""
    if len(variances) < 2:
        return {name: math.nan, f"{name}_error": math.nan}
    sd = math.sqrt(variances.mean())
    return {name: sd, f"{name}_error": float(variances.std() / math.sqrt(len(variances)) / (2 * sd or 1))}
