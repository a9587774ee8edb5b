"""How far a gauge's width shrinks when one unknown is held within one of ten bins."""

from dataclasses import dataclass

import numpy as np

from uqcore import Array, Context
from uqcore_sensitivity._gauges import Gauge

BINS = 10
_DRAWS = 1000
_DUMMIES = 40
_BOOTSTRAPS = 24
_CREDIBLE = (0.025, 0.975)


@dataclass(frozen=True)
class WidthReduction:
    """`widths` by part of the gauge. `indices`, their `errors` and the winning `bins` by unknown."""

    widths: Array
    width_errors: Array
    indices: Array
    errors: Array
    bins: Array
    floor: float


def part_widths(ranges: Array, parts: int) -> Array:
    """From the readings' ranges `(..., readings)` to `(..., parts)`."""
    return np.where(np.isfinite(ranges), ranges, 0).reshape(*ranges.shape[:-1], parts, -1).mean(axis=-1)


def share_left(widths: Array, whole: Array) -> Array:
    """`widths` `(..., parts)` over the `whole`, averaged over the parts that have any width."""
    wide = whole > 0
    return (widths[..., wide] / whole[wide]).mean(axis=-1) if wide.any() else np.ones(widths.shape[:-1])


def on_posterior(context: Context, gauge: Gauge, samples: int) -> WidthReduction:
    """Each bin holds a tenth of the draws, so that the other unknowns keep their dependence on the pinched one."""
    rng = context.rng
    theta, which = np.unique(context.knowledge.draw(_DRAWS, rng).theta, axis=0, return_inverse=True)
    gauge.renew(samples)
    context.report("running the posterior's draws", 0.1)
    readings = gauge(context.space.at(theta))
    count = theta.shape[1]
    # A repeated draw keeps its dummy values, as it does its real ones.
    columns = np.hstack([theta, rng.random((len(theta), _DUMMIES))])
    quantile = np.nanquantile if np.isnan(readings).any() else np.quantile

    def width(rows: Array) -> Array:
        low, high = quantile(readings[rows], _CREDIBLE, axis=-2)
        return part_widths(high - low, gauge.parts)

    def narrowed(rows: Array, values: Array) -> tuple[Array, Array]:
        bins = rows[np.argsort(values[rows], kind="stable")].reshape(BINS, -1)
        return 1 - share_left(width(bins), width(rows)), values[bins[:, [0, -1]]]

    rows = which.ravel()
    indices, bins = (np.array(part) for part in zip(*(narrowed(rows, values) for values in columns.T), strict=True))
    winners = indices.argmax(axis=1)[:count]
    replicates = rng.choice(rows, (_BOOTSTRAPS, len(rows)))
    again = [[narrowed(each, theta[:, j])[0][winners[j]] for j in range(count)] for each in replicates]
    return WidthReduction(
        width(rows),
        np.std([width(each) for each in replicates], axis=0, ddof=1),
        indices.max(axis=1)[:count],
        np.std(again, axis=0, ddof=1),
        bins[np.arange(count), winners],
        float(np.quantile(indices.max(axis=1)[count:], 0.95)),
    )
