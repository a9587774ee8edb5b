"""The posterior of two unknowns under a flat prior, on a grid that is refined where the mass lies. Uses no uqcore."""

import numpy as np
from scipy import special

from importance_posterior import Exact, NotAccurate, evaluate


def _block(shape):
    return np.indices(shape).reshape(2, -1).T


def _divided(places, cells, parts):
    """These cells and their neighbours, each cut into so many `parts` along each axis."""
    around = (places[:, None] + _block((3, 3)) - 1).reshape(-1, 2).clip(0, cells - 1)
    around = np.column_stack(np.divmod(np.unique(around @ [cells[1], 1]), cells[1]))
    return (parts * around[:, None] + _block(parts)).reshape(-1, 2)


def grid_posterior(log_likelihood, ranges):
    """Halves the cells until that changes little, and they are so small that a hard edge is within 0.03 sd."""
    low, high = np.array(list(ranges.values()), float).T
    cells = np.array([150, 150])
    places, previous = _block(cells), np.inf
    for level in range(14):
        theta = low + (high - low) * (places + 0.5) / cells
        values = evaluate(log_likelihood, ranges, theta)
        weights = special.softmax(values)
        mean = weights @ theta
        sd = np.sqrt(weights @ (theta - mean) ** 2)
        moments, coarse = np.array([mean, sd]), (high - low) / cells > 0.06 * sd
        if (np.abs(moments - previous) < 0.02 * sd).all() and not coarse.any():
            by_name = [dict(zip(ranges, each, strict=True)) for each in moments.tolist()]
            return Exact(*by_name, float(special.logsumexp(values) - np.log(cells).sum()))
        parts = np.where(coarse | ~coarse.any(), 2, 1)
        # A coarse cell's middle may lie far below a narrow peak within it, so the first cut is generous.
        places = _divided(places[values > values.max() - (18 if level else 40)], cells, parts)
        cells, previous = parts * cells, moments
        if len(places) > 2_000_000:
            break
    raise NotAccurate("the grid does not settle")
