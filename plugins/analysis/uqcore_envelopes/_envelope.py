"""The envelope of a source's distributions over nested boxes."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

import uqcore
from uqcore import Array, Context, Knowledge, Population
from uqcore_envelopes._distributions import Curves, Source

LEVELS = (np.arange(1010) + 0.5) / 1010
"""Of the quantiles that are kept. The 5% and 95% points are among them."""
_SIGNS = np.array([1, -1])[:, None]


@dataclass
class Outline:
    """Each is `(boxes, 2, points)`: the upper CDF, of the least values, then the lower CDF, of the greatest."""

    x: Array
    quantiles: Array
    cdf: Array
    cdf_error: Array
    settled: bool

    def widen(self, box: int, curves: Curves) -> None:
        """Take in more distributions, for one box and all that contain it."""
        least, greatest = np.fmin.reduce(curves.quantiles[0]), np.fmax.reduce(curves.quantiles[1])
        self.quantiles[box:, 0] = np.fmin(self.quantiles[box:, 0], least)
        self.quantiles[box:, 1] = np.fmax(self.quantiles[box:, 1], greatest)
        rows = np.nan_to_num(_SIGNS[..., None] * curves.cdf, nan=-2).argmax(axis=1)[:, None]
        cdf, error = (np.take_along_axis(part, rows, axis=1)[:, 0] for part in (curves.cdf, curves.cdf_error))
        wider = np.isnan(self.cdf[box:]) | (_SIGNS * cdf > _SIGNS * self.cdf[box:])
        self.cdf[box:] = np.where(wider, cdf, self.cdf[box:])
        self.cdf_error[box:] = np.where(wider, error, self.cdf_error[box:])


def outlines(
    source: Source, boxes: Sequence[Knowledge], at: Mapping[str, list[float]], context: Context
) -> dict[str, Outline]:
    """For `boxes` that run from the innermost to the outermost. Each `x` includes that name's values in `at`."""
    asked = [np.array(at.get(name, []), float) for name in source.names]
    # The search is on quantiles, which follow the unknowns where a CDF would be flat at 0 or 1.
    levels = np.concatenate([[0.001, 0.01], np.linspace(0, 1, 51 if source.cheap else 21)[1:-1], [0.99, 0.999]])

    def blocks(population: Population) -> list[Population]:
        return [population[rows] for rows in uqcore.blocks(len(population), source.runs_per_point * len(source.names))]

    def measure(population: Population) -> Array:
        context.report(f"bounding {', '.join(source.names[:3])}")
        return np.concatenate([_targets(source.curves(part, levels, asked, False)) for part in blocks(population)])

    searches = [uqcore.BoxSearch(source.narrow(box), measure) for box in boxes]
    for search in searches:
        search.visit(source.starts(search))
        search.explore(context.rng, source.cheap)
    reach = np.max([search.values.max(axis=0) for search in searches], axis=0)
    reach = reach[: 2 * len(levels) * len(asked)].reshape(len(asked), 2, -1)
    found = {}
    for name, (least, greatest), values in zip(source.names, reach, asked, strict=True):
        x = _grid(name, np.concatenate([-least, greatest]), values)
        empty = [np.full((len(boxes), 2, len(points)), np.nan) for points in (LEVELS, x, x)]
        found[name] = Outline(x, empty[0], empty[1], empty[2], all(search.settled for search in searches))
    for number, search in enumerate(searches):
        for part in blocks(search.knowledge.space.at(search.theta[np.unique(search.best())])):
            context.report("measuring the bounds afresh")
            curves = source.curves(part, LEVELS, [outline.x for outline in found.values()], True)
            for outline, each in zip(found.values(), curves, strict=True):
                outline.widen(number, each)
    return found


def _targets(curves: list[Curves]) -> Array:
    """What the search makes greatest: first all the quantiles, then the CDFs at the values asked for."""
    quantiles = [end for each in curves for end in (-each.quantiles[0], each.quantiles[1])]
    return np.hstack([*quantiles, *(end for each in curves for end in (each.cdf[0], -each.cdf[1]))])


def _grid(name: str, quantiles: Array, asked: Array) -> Array:
    """Even steps, and more where the bounds rise."""
    if not np.isfinite(quantiles).all():
        raise uqcore.RunError(f"The model gave no value of {name} in any run. Check the inputs' ranges.")
    ends = np.unique(quantiles)
    pad = 0.03 * (np.ptp(ends) or abs(ends[0]) or 1.0)
    between = np.interp(np.linspace(0, len(ends) - 1, 4 * len(ends) - 3), np.arange(len(ends)), ends)
    before = ends[[0, -1]] - 1e-6 * pad  # so that a jump is drawn upright
    return np.unique(np.concatenate([np.linspace(ends[0] - pad, ends[-1] + pad, 101), between, before, asked]))
