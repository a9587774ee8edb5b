"""Views of draws: of the unknowns, and of the outputs beside the tests."""

from itertools import combinations

import numpy as np

from uqcore import Array, Samples, resample
from uqcore_dashboards._plots import (
    BLACK,
    BLUE,
    MOST_DOTS,
    MOST_PANELS,
    ORANGE,
    SMALL,
    Figure,
    band,
    cdf,
    density,
    dots,
    extent,
    figure,
    line,
)

_MOST_PAIRS = 10


def prior_against_posterior(posterior: Samples, prior: Samples | None) -> list[Figure]:
    figures = []
    for name, values in list(zip(posterior.names, posterior.values.T, strict=True))[:MOST_PANELS]:
        span = extent(values, posterior.weights, margin=0.5)
        layers = []
        if prior and name in prior.names:
            before = prior.values[:, prior.names.index(name)]
            span = (max(span[0], min(before.min(), values.min())), min(span[1], max(before.max(), values.max())))
            layers.append(line(*density(before, prior.weights, span, smoothing=2), ORANGE, dash="dashed"))
        x, y = density(values, posterior.weights, span)
        figures.append(figure("", [band(x, 0 * y, y), line(x, y), *layers], name, "density", SMALL, ylim=(0, None)))
    return figures


def pairs(names: list[str], values: Array, weights: Array | None = None) -> list[Figure]:
    """Every pair of columns, or the most strongly related ones."""
    even = values[resample(np.ones(len(values)) if weights is None else weights, min(len(values), MOST_DOTS))]
    chosen = list(combinations(range(len(names)), 2))
    if len(chosen) > _MOST_PAIRS:
        with np.errstate(all="ignore"):
            strength = np.nan_to_num(np.abs(np.corrcoef(even.T)))
        chosen = sorted(chosen, key=lambda pair: -strength[pair])[:_MOST_PAIRS]
    size = 3 if len(even) > 100 else 5
    return [figure("", [dots(even[:, i], even[:, j], size=size)], names[i], names[j], SMALL) for i, j in chosen]


def tests_against_simulation(before: Samples | None, after: Samples, observed: dict[str, Array]) -> list[Figure]:
    figures = []
    for name, values in list(zip(after.names, after.values.T, strict=True))[:MOST_PANELS]:
        layers = [cdf(before.values[:, before.names.index(name)], ORANGE, "before", "dashed")] if before else []
        layers.append(cdf(values, BLUE, "after" if before else "simulated"))
        shown = [extent(values, margin=0.4)]
        if name in observed:
            layers.append(cdf(observed[name], BLACK, "tests"))
            shown.append(extent(observed[name]))
        figures.append(figure("", layers, name, "cumulative probability", xlim=(np.min(shown), np.max(shown))))
    return figures
