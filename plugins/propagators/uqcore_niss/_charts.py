"""The expansion as shapes: component functions with bootstrap bands, and their sensitivity indices."""

import numpy as np

from uqcore import Array, Curve, Indices, Shape, Table
from uqcore_niss._axes import Axes
from uqcore_niss._components import GRID, PAIR_GRID, Expansion, variance
from uqcore_niss._sample import REPLICATES, bootstrap

_BAND = 2.13  # 95% of Student's t, for errors taken from 16 replicates
_LEAST_PAIR_SHOWN = 0.01


def charts(axes: Axes, expansion: Expansion, form: str, rng: np.random.Generator) -> dict[str, Shape]:
    resamples = bootstrap(rng)
    names = {term: " with ".join(axes.names[i] for i in term) for term in expansion.terms}
    shares, errors = _indices(list(expansion.terms.values()), resamples)
    order = np.argsort(-shares, kind="stable")
    title = f"Share of each unknown and pair in the variation of the failure probability ({form} NISS)"
    ranked = [list(names.values())[row] for row in order]
    shapes: dict[str, Shape] = {"indices": Indices(title, ranked, ["index"], shares[order, None], errors[order, None])}
    constant = np.array([[expansion.constant.mean(), (expansion.constant @ resamples).std()]])
    shapes["constant term"] = Table("Constant term of the expansion", ["p0"], ["estimate", "error"], constant)
    for (term, values), share, error in zip(expansion.terms.items(), shares, errors, strict=True):
        name, mean = names[term], values.mean(axis=-1)
        if len(term) == 1:
            x, band = _values(axes, term[0], GRID), _BAND * (values @ resamples).std(axis=1)
            x, mean, band = (each[np.isfinite(x + mean)] for each in (x, mean, band))
            labels = f"Effect of {name}, with its 95% band", name, "change in failure probability"
            shapes[f"effect of {name}"] = Curve(*labels, x, mean, mean - band, mean + band)
        elif share > max(_LEAST_PAIR_SHOWN, 2 * error):
            rows, columns = ([f"{axes.names[i]} = {x:.6g}" for x in _values(axes, i, PAIR_GRID)] for i in term)
            shapes[f"effect of {name}"] = Table(f"Effect of {name}, beyond each alone", rows, columns, mean)
    return shapes


def _values(axes: Axes, column: int, places: Array) -> Array:
    return axes.theta(axes.embed(np.array([column]), places[:, None]))[:, column]


def _indices(terms: list[Array], resamples: Array) -> tuple[Array, Array]:
    """Each term's share of the sum of all their variances, and its error."""
    signal, resampled = np.empty(len(terms)), np.empty((len(terms), resamples.shape[1]))
    for row, term in enumerate(terms):
        mean = term.mean(axis=-1, keepdims=True)
        noise = variance(term - mean).mean() / (REPLICATES - 1)  # noise alone has a variance too
        signal[row], resampled[row] = max(variance(mean)[0] - noise, 0), variance(term @ resamples)
    tiny = np.finfo(float).tiny
    return signal / (signal.sum() + tiny), (resampled / (resampled.sum(axis=0) + tiny)).std(axis=1)
