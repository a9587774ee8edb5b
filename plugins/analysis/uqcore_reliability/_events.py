"""Failure at several points of a sweep, judged from the same run."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, fields

import numpy as np

from uqcore import Array, Condition, FailureProblem, Population, StudyError, blocks

TIME = "t"
"""The swept name at which histories are cut off."""


@dataclass(frozen=True, eq=False)
class Until(FailureProblem):
    """Failure by the `time`: from then on, each history keeps the value that it has reached."""

    time: float = 0.0

    @classmethod
    def cut(cls, problem: FailureProblem, time: float) -> "Until":
        return cls(**{each.name: getattr(problem, each.name) for each in fields(FailureProblem)}, time=time)

    def values(self, inputs: Mapping[str, Array]) -> dict[str, Array]:
        return held(self, super().values(inputs), self.time)


def held(problem: FailureProblem, values: dict[str, Array], time: float) -> dict[str, Array]:
    changed = {}
    for name in problem.histories:
        times, history = problem.model.histories[name], values[name]
        left = min(int(np.searchsorted(times, time, side="right")) - 1, len(times) - 2)
        share = (time - times[left]) / (times[left + 1] - times[left])
        reached = history[:, left] * (1 - share) + history[:, left + 1] * share
        changed[name] = np.where(times <= time, history, reached[:, None])
    return values | changed


def check_times(problem: FailureProblem, times: list[float]) -> None:
    """Refuse a sweep of the time that would not give a first-passage probability."""
    if not problem.histories:
        raise StudyError(f"{TIME} is the time of a history, and `failure` uses none.", 'Write it like "max(y) > 20".')
    for name in problem.histories:
        first, last = problem.model.histories[name][[0, -1]]
        if min(times) < first or max(times) > last:
            raise StudyError(f"the model gives {name} only from {first:g} to {last:g}.", "Keep the times within that.")
    for condition in problem.conditions.values():
        if _averages(condition, problem.histories):
            remedy = "Use max or min, or make the running sum a history of the model."
            raise StudyError("a sum or a mean of a history cannot be cut off in time.", remedy)


def _averages(condition: Condition, histories: list[str]) -> bool:
    return bool(condition.names & set(histories) and re.search(r"\b(sum|mean)\s*\(", condition.text))


class Events:
    """The `problem` at each of `points`, which differ only in values that the model does not use."""

    def __init__(self, problem: FailureProblem, points: list[dict[str, float]], in_time: bool) -> None:
        self.problem, self._points, self._in_time = problem.scaled(), points, in_time
        self.crashes = 0
        ordered = sorted(range(len(points)), key=lambda point: list(points[point].values()))
        self.ends = [ordered[0], ordered[-1]]
        """The points with the least and the greatest values."""

    def __len__(self) -> int:
        return len(self._points)

    def margins(self, inputs: Mapping[str, Array], points: Array | None = None) -> Array:
        """The worst margin `(n, points)` of each run, at all points or at those chosen."""
        problem, columns = self.problem, []
        values = problem.values(inputs)
        count = len(next(iter(inputs.values())))
        for point in self._points if points is None else [self._points[each] for each in points]:
            there = values | {name: np.full(count, value) for name, value in point.items()}
            if self._in_time:
                there = held(problem, there, point[TIME])
            margins = [each.margin(there, problem.scales.get(name)) for name, each in problem.conditions.items()]
            self.crashes += int(np.isnan(margins).any(axis=0).sum())
            columns.append(problem.worst(np.column_stack(margins)))
        problem.report()
        return np.column_stack(columns)

    def margins_at(self, population: Population, z: Array, points: Array | None = None) -> Array:
        """`(batch, m, points)` at the scores `z` of `Population.inputs`, in blocks of bounded memory."""
        margins = np.empty((len(population), z.shape[-2], len(self if points is None else points)))
        width = self.problem.width + margins.shape[2]
        for rows in blocks(len(population), z.shape[-2] * width):
            for part in blocks(z.shape[-2], (rows.stop - rows.start) * width):
                inputs = population[rows].inputs(z[part] if z.ndim == 2 else z[rows, part])
                found = self.margins({name: x.reshape(-1, *x.shape[2:]) for name, x in inputs.items()}, points)
                margins[rows, part] = found.reshape(margins[rows, part].shape)
        return margins
