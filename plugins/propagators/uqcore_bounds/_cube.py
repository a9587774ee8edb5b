"""The box of unknowns as a unit cube on which every point stands for a possible value."""

import math

import numpy as np

from uqcore import Array, Box, FailureProblem, Knowledge, Population, RunError, sobol_points
from uqcore.inference import Closeness
from uqcore.numerics import cube_corners

_PRIOR_TAIL = 0.0005
_OFF_LIMIT = 1e-6  # keeps an sd off zero and a correlation off one
_BISECTIONS = 9
SCAN_SPECIMENS = 8
SCAN_WIDENING = 3.0  # so that a few specimens reach the tails, where a way of failing may first show


def scan_points(dim: int) -> int:
    """The points at which closeness to failure is scanned."""
    return 2048 if dim == 1 else 8192


class SearchCube:
    """An unbounded prior is cut at its far quantiles, and impossible points are moved to the nearest possible edge."""

    def __init__(self, knowledge: Knowledge, rng: np.random.Generator) -> None:
        self._knowledge = knowledge
        unknowns = knowledge.space.unknowns
        self.dim = len(unknowns)
        ends = np.array([[unknown.low, unknown.high] for unknown in unknowns.values()])
        limits = np.array([unknown.limits for unknown in unknowns.values()])
        if isinstance(knowledge, Box):
            ends = np.column_stack([knowledge.low, knowledge.high])
        open_ended = np.isinf(ends).any(axis=1)
        margins = np.where(open_ended[:, None], _PRIOR_TAIL, _OFF_LIMIT * (ends == limits))
        self._start, self._width = margins[:, 0], 1 - margins.sum(axis=1)
        self.centre = self._find_centre(rng)
        ranges = [self._describe(column) for column in np.flatnonzero(open_ended).tolist()]
        note = f"A prior with no bounds was searched over its central {1 - 2 * _PRIOR_TAIL:.1%}: {', '.join(ranges)}."
        self.notes = [note] if ranges else []
        """Empty unless a prior was cut."""

    def _describe(self, column: int) -> str:
        ends = np.tile(self.centre, (2, 1))
        ends[:, column] = 0, 1
        low, high = self.at(ends).theta[:, column]
        return f"{list(self._knowledge.space.unknowns)[column]} from {low:.4g} to {high:.4g}"

    def at(self, v: Array) -> Population:
        """The distributions at `(batch, dim)`."""
        with np.errstate(all="ignore"):
            return self._knowledge.space.at(self._knowledge.from_cube(self._start + v * self._width))

    def _find_centre(self, rng: np.random.Generator) -> Array:
        """A point well inside the possible values, found input by input."""
        centre = np.full(self.dim, 0.5)
        for count in (256, 32_768):
            v = sobol_points(count, self.dim, rng)
            possible = self.at(v).possible_unknowns()
            if possible.any(axis=0).all():
                if not possible.all():
                    centre = (v * possible).sum(axis=0) / possible.sum(axis=0)
                any_possible = v[possible.argmax(axis=0), np.arange(self.dim)]
                return np.where(self.at(centre[None]).possible_unknowns()[0], centre, any_possible)
        raise RunError("Hardly any value of the unknowns is possible. Narrow their intervals to values that agree.")

    def project(self, v: Array) -> Array:
        """The points clipped to the cube, with each impossible input drawn towards the centre until it is possible."""
        v = np.clip(v, 0, 1)
        possible = self.at(v).possible_unknowns()
        rows = ~possible.all(axis=1)
        if rows.any():
            good, bad = np.where(possible[rows], v[rows], self.centre), v[rows]
            for _ in range(_BISECTIONS):
                middle = (good + bad) / 2
                inside = self.at(middle).possible_unknowns()
                good, bad = np.where(inside, middle, good), np.where(inside, bad, middle)
            v[rows] = good
        return v

    def closeness(self, problem: FailureProblem, rng: np.random.Generator) -> Closeness:
        """A dense scan of the cube, for extremes too narrow for any search of the probability itself."""
        return Closeness.over_box(problem, self.at, scan_points(self.dim), SCAN_SPECIMENS, rng, SCAN_WIDENING)

    def axes_through(self, v: Array, count: int, rng: np.random.Generator) -> Array:
        """About `count` points, evenly along the lines on which one unknown moves away from `v`."""
        each = max(count // self.dim, 4)
        points = np.tile(v, (self.dim, each, 1))
        columns = np.arange(self.dim)
        points[columns, :, columns] = (np.arange(each) + rng.random((self.dim, 1))) / each
        return self.project(points.reshape(-1, self.dim))

    def faces(self, count: int, rng: np.random.Generator) -> Array:
        """Points with about half of their unknowns at an end."""
        return self.project(2 * sobol_points(count, self.dim, rng) - 0.5)

    def spread(self, count: int, rng: np.random.Generator) -> Array:
        """The centre, all the vertices or `count / 2` of them, and `count / 2` points inside or on a face."""
        half = math.ceil(count / 2)
        vertices = cube_corners(half, self.dim, rng)
        others = 1.2 * sobol_points(half, self.dim, rng) - 0.1
        points = self.project(np.vstack([self.centre, vertices, others]))
        return points[np.sort(np.unique(points, axis=0, return_index=True)[1])]
