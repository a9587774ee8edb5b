"""Pinching in a box: the extremes are searched for in the whole box and again in the narrowest bins."""

from dataclasses import dataclass

import numpy as np

import uqcore
from uqcore import Array, Box, BoxSearch, Context, Knowledge, Population
from uqcore_sensitivity._gauges import Gauge
from uqcore_sensitivity._narrowing import BINS, WidthReduction, part_widths, share_left

_REPLICATES = 8
_MOST_SEARCHED_BINS = 3
_ROUNDS_IN_A_BIN = 4


@dataclass(frozen=True, eq=False)
class _Pinched(Knowledge):
    """The box that `whole` searches, with one unknown held from `low` to `high`."""

    whole: BoxSearch
    column: int
    low: float
    high: float

    def from_cube(self, v: Array) -> Array:
        column, box = self.column, self.whole.knowledge
        goal = (1 - v[:, column]) * self.low + v[:, column] * self.high
        theta = self.whole.theta_at(v)
        if not isinstance(box, Box):  # a prior may tie later unknowns to this one, so it is set through the cube
            cube = np.where(np.arange(v.shape[1]) == column, 0.5, v)
            for step in 0.25 * 0.5 ** np.arange(20):
                cube[:, column] += np.where(self.whole.theta_at(cube)[:, column] < goal, step, -step)
            theta = self.whole.theta_at(cube)
            reached = theta[:, column]
            within = np.where((reached >= self.low) & (reached <= self.high), reached, np.nan)
            goal = np.where(np.abs(reached - goal) <= 0.01 * (self.high - self.low), goal, within)
        theta[:, column] = goal
        return theta


class _Pool:
    """Every reading so far, and its negative, so that no search runs a point again."""

    def __init__(self, gauge: Gauge) -> None:
        self._gauge = gauge
        self._rows: dict[bytes, int] = {}
        self.theta = self.values = np.empty((0, 0))

    def __call__(self, population: Population) -> Array:
        keys = [theta.tobytes() for theta in population.theta]
        if new := [row for row, key in enumerate(keys) if key not in self._rows]:
            readings, theta = self._gauge(population[np.array(new)]), population.theta[new]
            values = np.nan_to_num(np.hstack([readings, -readings]), nan=-np.inf)
            self._rows |= {keys[row]: len(self.theta) + number for number, row in enumerate(new)}
            self.theta = np.concatenate([self.theta.reshape(-1, theta.shape[1]), theta])
            self.values = np.concatenate([self.values.reshape(-1, values.shape[1]), values])
        return self.values[[self._rows[key] for key in keys]]

    def within(self, column: int, low: float, high: float) -> Array:
        return np.flatnonzero((self.theta[:, column] >= low) & (self.theta[:, column] <= high))

    def widths(self, rows: Array) -> Array:
        ranges = self.values[rows].max(axis=0).reshape(2, -1).sum(axis=0)
        return part_widths(ranges, self._gauge.parts)

    def extremes(self, rows: Array) -> Array:
        return rows[self.values[rows].argmax(axis=0)]


def in_box(context: Context, gauge: Gauge, samples: int) -> WidthReduction:
    """The dummy's bin is the whole box, so its index is what the first search missed and the later ones found."""
    pool = _Pool(gauge)
    gauge.renew(samples, searching=True)
    context.report("searching the whole box", 0.0)
    whole = BoxSearch(context.knowledge, pool).explore(context.rng)
    first = np.arange(len(pool.theta))
    names = list(context.space.unknowns)
    points = uqcore.sobol_points(4096, len(names), context.rng)
    reach = np.concatenate([whole.theta_at(points), whole.theta_at(points.round()), whole.theta])
    reach = reach[context.space.at(reach).possible]
    bins = []
    for column, name in enumerate(names):
        context.report(f"pinching {name}", 0.1 + 0.7 * column / len(names))
        edges = np.linspace(reach[:, column].min(), reach[:, column].max(), BINS + 1)
        bins.append(_narrowest(pool, whole, column, edges, context.rng))
    sets = [*(pool.within(column, *ends) for column, ends in enumerate(bins)), first, np.arange(len(pool.theta))]
    context.report("measuring the widths afresh", 0.8)
    widths, indices = _afresh(context, gauge, samples, pool.theta, np.array([pool.extremes(rows) for rows in sets]))
    width_errors, errors = (part[1:].std(axis=0) * np.sqrt(_REPLICATES - 1) for part in (widths, indices))
    floor = float(indices[0, -2] + 2 * errors[-2])
    return WidthReduction(widths[0], width_errors, indices[0, :-2], errors[:-2], np.array(bins), floor)


def _narrowest(pool: _Pool, whole: BoxSearch, column: int, edges: Array, rng: np.random.Generator) -> Array:
    """A search can only widen a bin, so only the one that looks narrowest needs it."""
    starts = whole.cube[np.unique(whole.best())]
    starts = np.concatenate([np.where(np.arange(starts.shape[1]) == column, end, starts) for end in (0.0, 1.0)])
    searches = [BoxSearch(_Pinched(whole.knowledge.space, whole, column, *edges[k : k + 2]), pool) for k in range(BINS)]
    for search in searches:
        search.visit(starts)
    searched: list[int] = []
    while True:
        full = pool.widths(np.arange(len(pool.theta)))
        members = [pool.within(column, *edges[k : k + 2]) for k in range(BINS)]
        shares = np.array([share_left(pool.widths(rows), full) if len(rows) else np.inf for rows in members])
        best = min(searched, key=shares.__getitem__, default=None)
        if best is not None and (shares[best] <= shares.min() + 0.005 or len(searched) == _MOST_SEARCHED_BINS):
            return edges[best : best + 2]
        searched.append(int(shares.argmin()))
        search = searches[searched[-1]]
        search.visit(uqcore.sobol_points(8, starts.shape[1], rng))
        if len(search.cube):
            search.climb(rng, _ROUNDS_IN_A_BIN)


def _afresh(context: Context, gauge: Gauge, samples: int, theta: Array, extremes: Array) -> tuple[Array, Array]:
    """The last set's widths, and each set's index: from all replicates, then with each left out in turn.

    `extremes` `(sets, 2 * readings)` holds the rows of `theta` at which each reading is greatest, then least.
    """
    rows, which = np.unique(extremes, return_inverse=True)
    population, replicates = context.space.at(theta[rows]), []
    for _ in range(_REPLICATES):
        gauge.renew(samples)
        replicates.append(gauge(population))
    total = np.sum(replicates, axis=0)
    readings = np.concatenate([total[None] / _REPLICATES, (total - replicates) / (_REPLICATES - 1)])
    greatest, least = np.split(which.reshape(extremes.shape), 2, axis=1)
    columns = np.arange(greatest.shape[1])
    high, low = readings[:, greatest, columns], readings[:, least, columns]
    high[:, -1], low[:, -1] = np.fmax.reduce(readings, axis=1), np.fmin.reduce(readings, axis=1)
    widths = part_widths(np.maximum(high - low, 0), gauge.parts)
    return widths[:, -1], np.array([1 - share_left(each, each[-1]) for each in widths])
