"""Do the specimens' own inputs look like draws from the calibrated population? This makes no model run."""

from collections.abc import Iterator
from itertools import combinations

import numpy as np
from scipy.special import ndtr

from uqcore import Array, Caution, sobol_scores
from uqcore.inference import (
    FEWEST_SPECIMENS,
    NEGLIGIBLE,
    Finding,
    finding,
    population_findings,
    standardised,
    summed_up,
)
from uqcore_specimens._findings import rank_scores, relation, trends
from uqcore_specimens._own_draws import OwnDraws, normal_scores

_MOST_PAIRED = 12
_COPULA_POINTS = 1024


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
        findings += [*population_findings(scores, name, bool(outliers)), *trends(scores, name, conditions)]
    if z.shape[2] >= FEWEST_SPECIMENS:
        findings += _dependence(own, z, rng)
    has_run_outs = np.isinf(records.high - records.low)[records.read].any()
    whose = "own inputs, run-outs included," if has_run_outs else "own inputs"
    return summed_up(findings, f"The specimens' {whose} do not look like draws from the calibrated population")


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
