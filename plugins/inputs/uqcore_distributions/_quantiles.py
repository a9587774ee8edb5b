"""A quick route to quantile functions that scipy finds by iteration."""

from collections.abc import Callable

import numpy as np
from numpy.polynomial import chebyshev
from scipy import special

from uqcore import Array, Parameters

_NODES = 40
_TOLERANCE = 1e-9

Quantiles = Callable[[Array, Parameters], Array]


def by_tail(lower: Quantiles, upper: Quantiles) -> Quantiles:
    """A function of normal scores, from the inverses of the distribution and survival functions."""

    def at(z: Array, p: Parameters) -> Array:
        tail = special.ndtr(-np.abs(z))
        return np.where(z > 0, upper(tail, p), lower(tail, p))

    return at


def interpolated(exact: Quantiles, z: Array, p: Parameters) -> Array:
    """`exact(z, p)` from a Chebyshev series in `z` for each row, and exactly in rows where that does not converge."""
    reach = np.abs(z).max(initial=1.0)
    if z.shape[1] < 3 * _NODES or not np.isfinite(reach):
        return exact(z, p)
    nodes = chebyshev.chebpts1(_NODES)
    with np.errstate(all="ignore"):
        values = exact(reach * nodes[None], p)
        series = values @ chebyshev.chebvander(nodes, _NODES - 1) * (2 / _NODES)
        series[:, 0] /= 2
        if len(z) == 1:
            x = series @ chebyshev.chebvander(z[0] / reach, _NODES - 1).T
        else:
            x = chebyshev.chebval(z / reach, series.T[:, :, None], tensor=False)
        central_step = np.abs(values[:, _NODES // 2] - values[:, _NODES // 2 - 1])
        rough = ~(np.abs(series[:, -4:]).max(axis=1) / central_step <= _TOLERANCE)
    if len(series) == 1:
        return exact(z, p) if rough[0] else x
    if rough.any():
        x[rough] = exact(z if len(z) == 1 else z[rough], {name: value[rough] for name, value in p.items()})
    return x
