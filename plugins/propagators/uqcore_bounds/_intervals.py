"""Margins for inputs that are intervals: the least and the greatest over each sample's box of inputs."""

import itertools
import math
from collections.abc import Callable

import numpy as np
from scipy.special import ndtr

from uqcore import Array, FailureProblem, Population, blocks, sobol_points
from uqcore.inference import Closeness
from uqcore.numerics import RowSearch
from uqcore_bounds._cube import SCAN_SPECIMENS, SCAN_WIDENING, scan_points
from uqcore_bounds._system import Inputs, System

Ends = Callable[[Population, Array], tuple[Inputs, Inputs]]
"""Like `Population.intervals`."""

_MOST_FOR_CORNERS = 4
_GRID = (0.0, 0.25, 0.5, 0.75, 1.0)
_INWARD = 1e-3
_STEPS = 0.125 * 0.5 ** np.arange(10)
_POCKET_STARTS = 2


class _Boxes:
    """One box of inputs for each sample. A `place` is a row of numbers from 0 to 1, one for each interval."""

    def __init__(self, problem: FailureProblem, low: Inputs, high: Inputs, names: list[str]) -> None:
        self._problem = problem
        self._low, high = ({name: x.reshape(-1, *x.shape[2:]) for name, x in end.items()} for end in (low, high))
        self._widths = {name: high[name] - self._low[name] for name in names}
        self.count = len(next(iter(high.values())))
        self.dim = sum(width.size for width in self._widths.values()) // self.count

    def margins(self, rows: Array | slice, places: Array) -> Array:
        return self._problem.worst(self._problem.margins(self.inputs(rows, places)))

    def inputs(self, rows: Array | slice, places: Array) -> Inputs:
        inputs = {name: x[rows] for name, x in self._low.items()}
        start = 0
        for name, widths in self._widths.items():
            width = widths[rows]
            stop = start + width.size // len(width)
            inputs[name] = inputs[name] + width * places[:, start:stop].reshape(width.shape)
            start = stop
        return inputs


def _outermost_margins(boxes: _Boxes, sign: int, pockets: Array) -> Array:
    """Lowers `sign * margin` in every box at once. A box is left alone once its sign is settled."""
    every, centres = np.arange(boxes.count), np.full((boxes.count, boxes.dim), 0.5)
    goal = 0.0 if sign > 0 else math.nextafter(0, -1)  # a margin of zero fails
    first = sign * boxes.margins(slice(None), centres)
    search = RowSearch(lambda rows, places: sign * boxes.margins(rows, places), centres, first, goal)
    if boxes.dim <= _MOST_FOR_CORNERS:
        for corner in itertools.product((0.0, 1.0), repeat=boxes.dim):
            search.move(every, slice(None), np.array(corner))
    else:
        for axis, end in itertools.product(range(boxes.dim), (0.0, 1.0)):
            search.move(every, axis, end)
    for pocket in pockets:
        search.move(every, slice(None), pocket)
    rows = search.unsettled()
    for axis, target in itertools.product(range(boxes.dim), _GRID):
        search.move(rows, axis, target)
    search.refine(_INWARD, _STEPS)
    return sign * search.values


def outermost_systems(
    problem: FailureProblem, ends: Ends, names: list[str], rng: np.random.Generator
) -> tuple[System, System]:
    """The systems of the least and of the greatest probability.

    No sample can afford a dense scan of its own box. A few share one, and every sample tries the pockets that it finds.
    """
    z = Closeness.scores(SCAN_SPECIMENS, problem.knowledge.space.scatter_dim, rng, SCAN_WIDENING)
    boxes = _Boxes(problem, *ends(problem.knowledge.draw(1, rng), z), names)

    def specimens(places: Array, z: Array) -> tuple[Array, Inputs]:
        inputs = boxes.inputs(np.tile(np.arange(len(z)), len(places)), np.repeat(places, len(z), axis=0))
        shaped = {name: x.reshape(len(places), len(z), *x.shape[1:]) for name, x in inputs.items()}
        return np.ones(len(places), bool), shaped

    def system(sign: int) -> System:
        peaks = closeness.peaks(sign, _POCKET_STARTS) if boxes.dim else np.empty((0, 0))
        return _outermost_system(problem, ends, names, sign, peaks[(peaks % 1 > 0).any(axis=1)])

    closeness = Closeness(problem, specimens, sobol_points(scan_points(boxes.dim), boxes.dim, rng), z)
    return system(-1), system(1)


def _outermost_system(problem: FailureProblem, ends: Ends, names: list[str], sign: int, pockets: Array) -> System:
    """For `sign` 1 a sample fails if any point of its box does, and for -1 only if all do."""

    def margins(population: Population, z: Array) -> Array:
        found = np.empty((len(population), z.shape[-2]))
        width = 4 * sum(marginal.size for marginal in population.space.inputs.values())
        for rows in blocks(len(found), found.shape[1] * width):
            for part in blocks(found.shape[1], (rows.stop - rows.start) * width):
                low, high = ends(population[rows], z[part] if z.ndim == 2 else z[rows, part])
                values = _outermost_margins(_Boxes(problem, low, high, names), sign, pockets)
                found[rows, part] = values.reshape(found[rows, part].shape)
        return found

    return System(problem, margins)


def uniform_system(problem: FailureProblem) -> System:
    """Further scores place each distribution-free input uniformly within its interval."""
    space = problem.knowledge.space
    names = space.distribution_free

    def margins(population: Population, z: Array) -> Array:
        boxes = _Boxes(problem, *population.intervals(z[..., : space.scatter_dim]), names)
        places = np.broadcast_to(ndtr(z[..., space.scatter_dim :]), (len(population), z.shape[-2], boxes.dim))
        return boxes.margins(slice(None), places.reshape(boxes.count, -1)).reshape(len(population), -1)

    return System(problem, margins, sum(space.inputs[name].size for name in names))


def envelope_of(members: Population, rng: np.random.Generator) -> tuple[Ends, list[str]]:
    """The intervals that enclose every one of `members`, and the inputs for which they have a width."""
    dim = members.space.scatter_dim
    probes = np.linspace(-6, 6, 49)[:, None] * np.ones(dim)
    if members.space.dependence:
        probes = np.vstack([probes, 8 * sobol_points(64, dim, rng) - 4])
    parts = blocks(len(members), len(probes) * (dim + len(members.space.inputs)))
    edge = members.space.at(np.vstack([members[rows].outermost(probes).theta for rows in parts])).outermost(probes)

    def ends(population: Population, z: Array) -> tuple[Inputs, Inputs]:
        low, high = edge[:1].intervals(z)
        for row in range(1, len(edge)):
            lows, highs = edge[row : row + 1].intervals(z)
            low = {name: np.minimum(x, lows[name]) for name, x in low.items()}
            high = {name: np.maximum(x, highs[name]) for name, x in high.items()}
        return low, high

    low, high = ends(edge, probes)
    return ends, [name for name in low if (low[name] < high[name]).any()]
