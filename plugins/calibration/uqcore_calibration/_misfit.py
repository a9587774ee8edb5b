"""The predictive check: do the tests stand out among replicates from the calibrated model?"""

import math
from collections.abc import Iterator, Mapping

import numpy as np

from uqcore import Array, Caution, Context, Posterior, blocks
from uqcore_calibration._simulation import Experiment
from uqcore_calibration._statistics import Statistic, statistics

_REPLICATES, _MANY_SPECIMENS = 200, 250
_MOST_SPECIMENS, _MOST_VALUES = 1000, 10_000
_NEGLIGIBLE_SD = 0.02  # of each output's: differences this small, such as rounding, are no misfit
_TAIL = 0.15  # the share of replicates that an exponential tail is fitted to
_LEVEL = 0.02  # shared among all statistics. An exponential tail is too long for most, so far fewer sound studies fail.
_COMBINATION = "a combination of the outputs"


def misfit(context: Context, experiment: Experiment, posterior: Posterior) -> list[Caution]:
    """Compare the tests with replicates from the calibrated model, also in all that the metric left out."""
    rng, (n, d) = context.rng, experiment.observed.shape
    rows = np.sort(rng.permutation(n)[: min(_MOST_SPECIMENS, max(100, _MOST_VALUES // d))])
    population = posterior.draw(_REPLICATES if n <= _MANY_SPECIMENS else _REPLICATES * 2 // 3, rng)
    parts = [experiment.observed[rows].T[None]]
    for block in blocks(len(population), n * d):
        parts.append(experiment.replicates(population[block]).swapaxes(1, 2).take(rows, axis=2))
    sets = np.concatenate(parts)
    if len(sets) < _REPLICATES / 4:
        return []
    conditions = {name: values[rows] for name, values in context.observations.conditions.items()}
    found = departures(sets, list(experiment.outputs), conditions, rng)
    if not found:
        return []
    message = (
        f"The calibrated model cannot reproduce the tests. In the tests, {', and '.join(found)} than in the model. "
        f"The intervals do not allow for that. {' '.join(dict.fromkeys(found.values()))}"
    )
    return [Caution("misfit", message)]


def departures(
    sets: Array, names: list[str], conditions: Mapping[str, Array], rng: np.random.Generator
) -> dict[str, str]:
    """Up to two ways in which the first of the `sets` `(count, d, n)` differs from the rest, each with its remedy.

    All sets are treated alike, so that the first stands out only by its own doing.
    """
    along = _standardised(sets, bool(conditions)).astype(np.float32)
    along += (rng.random(along.shape, np.float32) - 0.5) * (_NEGLIGIBLE_SD * math.sqrt(12))
    d = len(names)
    if d > 1:
        pooled = along.swapaxes(0, 1).reshape(d, -1).astype(float)
        variances, axes = np.linalg.eigh(pooled @ pooled.T / pooled.shape[1])
        whitening = (axes / np.sqrt(np.maximum(variances, _NEGLIGIBLE_SD**2))).T.astype(np.float32)
        along = np.concatenate([along, whitening @ along], axis=1)
    groups = statistics(along, names + [_COMBINATION] * (along.shape[1] - d), d, conditions)
    level = _LEVEL / sum(map(len, groups))
    found = [[finding for statistic in group for finding in _findings(statistic, level)] for group in groups]
    plain = [[finding for finding in group if _COMBINATION not in finding[0]] for group in found]
    return dict([group[0] for group in (plain if any(plain) else found) if group][:2])


def _standardised(sets: Array, by_specimen: bool) -> Array:
    """Each column in its own sd; specimen by specimen where they were tested under different conditions."""
    centre = sets.mean(axis=0, keepdims=True) if by_specimen else sets.mean(axis=(0, 2), keepdims=True)
    centred = sets - centre
    variances = np.einsum("sdn,sdn->dn", centred, centred) / len(sets)
    if not by_specimen:
        variances = variances.mean(axis=1, keepdims=True)
    variances = variances + 0.01 * np.median(variances, axis=1, keepdims=True)
    # Where the model does not vary at all, the tests may still differ by their rounding.
    fixed = (sets[1] == sets[2]) & (sets[1] == sets[-1]) if by_specimen else ~np.ptp(sets[1:], axis=(0, 2)).astype(bool)
    variances = variances + fixed.reshape(len(variances), -1) * (0.05 * centre[0]) ** 2
    centred /= np.sqrt(np.where(variances > 0, variances, 1.0))
    return centred


def _findings(statistic: Statistic, level: float) -> Iterator[tuple[str, str]]:
    """Worst first: the subjects beyond all replicates, and further than chance puts any with probability `level`."""
    values = statistic.values if statistic.low is None else np.hstack([statistic.values, -statistic.values])
    ours, theirs = values[0] - statistic.negligible, np.sort(values[1:], axis=0)
    tail = theirs[-round(_TAIL * len(theirs)) - 1 :]
    lengths = (ours - tail[0]) / ((tail[1:] - tail[0]).mean(axis=0) + 1e-12)
    lengths = np.where(ours > theirs[-1], lengths, 0.0)
    beyond = np.flatnonzero(lengths > math.log(_TAIL * len(lengths) / level))
    for place in beyond[np.argsort(-lengths[beyond])]:
        low, subject = divmod(int(place), len(statistic.subjects))
        yield (
            (statistic.low if low and statistic.low else statistic.high).format(statistic.subjects[subject]),
            statistic.remedy,
        )
