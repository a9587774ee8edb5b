"""Do the specimens' own inputs look like draws from the calibrated population? This makes no model run."""

from collections.abc import Iterator
from itertools import combinations

import numpy as np
from scipy.special import chdtr, log_ndtr, ndtr

from uqcore import Array, Caution, sobol_scores
from uqcore_specimens._findings import (
    FEWEST_SPECIMENS,
    NEGLIGIBLE,
    Finding,
    finding,
    rank_scores,
    relation,
    standardised,
    summed_up,
    trends,
)
from uqcore_specimens._own_draws import OwnDraws, normal_scores

_MOST_PAIRED = 12
_COPULA_POINTS = 1024
_FEWEST_FOR_KURTOSIS = 20  # below it, Anscombe and Glynn's approximation fails
# The standard errors of skewness and kurtosis are √6 and √24 times that of a mean.
_NEGLIGIBLE_SKEWNESS, _NEGLIGIBLE_KURTOSIS = 2.5 * NEGLIGIBLE, 5 * NEGLIGIBLE
_NEGLIGIBLE_DISTANCE = 0.4 * NEGLIGIBLE**2  # Anderson-Darling's, for each specimen, of a negligible shift


def population_misfit(own: OwnDraws, outliers: list[int], rng: np.random.Generator) -> list[Caution]:
    """The records that are `outliers` have their own warning, and are left out."""
    experiment = own.total.experiment
    records, specimens = experiment.records, experiment.context.specimens
    kept = own.sampled & ~np.isin(own.rows, outliers)
    z = np.moveaxis(own.scores[:, kept], 2, 0)
    if z.shape[2] < 2:
        return []
    conditions = {name: values[records.first[own.rows[kept]]] for name, values in specimens.conditions.items()}
    findings: list[Finding] = []
    for name, scores in zip(experiment.coordinates.names, z, strict=True):
        findings += [*_shape(scores, name), *trends(scores, name, conditions)]
        # Outliers pull the fit away from the rest and widen it, which is no second fault.
        if not outliers or np.median(scores.std(axis=1)) > 1:
            findings += _location_and_scale(scores, name)
    if z.shape[2] >= FEWEST_SPECIMENS:
        findings += _dependence(own, z, rng)
    has_run_outs = np.isinf(records.high - records.low)[records.read].any()
    whose = "own inputs, run-outs included," if has_run_outs else "own inputs"
    return summed_up(findings, f"The specimens' {whose} do not look like draws from the calibrated population")


def _location_and_scale(z: Array, name: str) -> Iterator[Finding]:
    n, mean, sd = z.shape[1], z.mean(axis=1), z.std(axis=1)
    remedy = f"Widen the ranges of the parameters of {name}, or make a fixed one unknown."
    text = f"{name} is {'higher' if np.median(mean) > 0 else 'lower'}"
    yield finding(2 * ndtr(-np.abs(mean) * np.sqrt(n)), mean, NEGLIGIBLE, name, text, remedy)
    below, text = chdtr(n - 1, n * sd**2), f"{name} scatters {'more' if np.median(sd) > 1 else 'less'}"
    yield finding(2 * np.minimum(below, 1 - below), sd - 1, NEGLIGIBLE, name, text, remedy)


def _shape(z: Array, name: str) -> Iterator[Finding]:
    from scipy.stats import kurtosistest, skewtest

    n = z.shape[1]
    if n < FEWEST_SPECIMENS or not np.ptp(z, axis=1).all():
        return
    z = standardised(z)
    skewness, kurtosis = (z**3).mean(axis=1), (z**4).mean(axis=1) - 3
    remedy = f"Try another family, a mixture or a staircase for {name}."
    text = f"{name} is more skewed to {'high' if np.median(skewness) > 0 else 'low'} values"
    yield finding(skewtest(z, axis=1).pvalue, skewness, _NEGLIGIBLE_SKEWNESS, name, text, remedy)
    if n >= _FEWEST_FOR_KURTOSIS:
        text = f"{name} has {'heavier tails' if np.median(kurtosis) > 0 else 'two modes, or shorter tails'}"
        yield finding(kurtosistest(z, axis=1).pvalue, kurtosis, _NEGLIGIBLE_KURTOSIS, name, text, remedy)
    # Anderson and Darling's test, with the upper tail from D'Agostino and Stephens (1986), table 4.9.
    z = np.sort(z, axis=1) * np.sqrt((n - 1) / n)
    distance = -n - (log_ndtr(z) + log_ndtr(-z[:, ::-1])) @ (2 * np.arange(n) + 1) / n
    adjusted = np.minimum(distance * (1 + 0.75 / n + 2.25 / n**2), 100)
    p_values = np.exp(1.2937 - 5.709 * adjusted + 0.0186 * adjusted**2)
    text = f"{name} has another shape, such as clusters or heavy tails"
    yield finding(p_values, distance / n, _NEGLIGIBLE_DISTANCE, name, text, remedy)


def _dependence(own: OwnDraws, z: Array, rng: np.random.Generator) -> Iterator[Finding]:
    coordinates = own.total.experiment.coordinates
    names, z = coordinates.names, standardised(z[:_MOST_PAIRED])
    sizes = rank_scores(np.abs(z))
    coupled = {pair for columns in coordinates.copulas for pair in combinations(sorted(columns), 2)}
    if coupled:
        t = coordinates.at_scores(own.population, sobol_scores(_COPULA_POINTS, coordinates.dim, rng)[None])
        simulated = standardised(np.moveaxis(normal_scores(coordinates, own.population, t), 2, 0))
    for i, j in combinations(range(len(z)), 2):
        pair = f"{names[i]} and {names[j]}"
        if (i, j) in coupled:
            yield _against_copula(z[[i, j]], simulated[[i, j]], pair)
            continue
        remedy = f"Join {pair} in a [[dependence]] table."
        yield relation(z[i], z[j], pair, (f"{pair} are negatively correlated", f"{pair} are correlated"), remedy)
        texts, remedy = (f"{pair} are related along a curve",) * 2, "Write one input as a function of the other."
        yield relation(z[i], sizes[j], pair, texts, remedy)
        yield relation(z[j], sizes[i], pair, texts, remedy)


def _against_copula(z: Array, simulated: Array, pair: str) -> Finding:
    """Fisher's z, with the variance that the copula gives it."""
    found, expected = ((each[0] * each[1]).mean(axis=1).clip(-1 + 1e-9, 1 - 1e-9) for each in (z, simulated))
    influence = simulated[0] * simulated[1] - expected[:, None] * (simulated**2).mean(axis=0)
    error = influence.std(axis=1).clip(1e-12) / (1 - expected**2) / np.sqrt(z.shape[2] - 3)
    excess = np.arctanh(found) - np.arctanh(expected)
    text = f"the correlation of {pair} is {'higher' if np.median(excess) > 0 else 'lower'}"
    remedy = "Widen the range of the correlation, or try another copula."
    return finding(2 * ndtr(-np.abs(excess) / error), excess, NEGLIGIBLE, pair, text, remedy)
