"""The specimens laid out for comparing with many simulated ones: a row for each test, and a column for each time."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from uqcore import Array, Caution, Readings, Specimens, StudyError

_MOST_VALUES = 200_000


@dataclass(frozen=True, eq=False)
class Ends:
    """The ends `(tests, times)` of one quantity: equal for a point, and both infinite where nothing was read."""

    low: Array
    high: Array
    times: Array | None = None

    @classmethod
    def of(cls, readings: Readings, tests: int) -> Self:
        times, steps = None, np.zeros(len(readings), int)
        if readings.time is not None:
            times, steps = np.unique(readings.time, return_inverse=True)
        low = np.full((tests, steps.max(initial=0) + 1), -np.inf)
        high = -low
        low[readings.specimen, steps], high[readings.specimen, steps] = readings.low, readings.high
        return cls(low, high, times)

    def __getitem__(self, rows: Array) -> Self:
        return replace(self, low=self.low[rows], high=self.high[rows])

    @cached_property
    def read(self) -> Array:
        """`(tests, times)`: where there is a reading."""
        return np.isfinite(self.low) | np.isfinite(self.high)

    @cached_property
    def bounded(self) -> Array:
        """`(tests, times)`: where there is one that is not censored."""
        return np.isfinite(self.high - self.low)

    @cached_property
    def seen(self) -> Array:
        """The tests that have a reading."""
        return np.asarray(self.read.any(axis=1))

    @cached_property
    def point(self) -> Array:
        """Those whose readings are all points."""
        return self.seen & ((self.low == self.high) == self.read).all(axis=1)

    @cached_property
    def closed(self) -> Array:
        """Those with none that is censored."""
        return self.seen & (self.bounded == self.read).all(axis=1)

    @cached_property
    def middle(self) -> Array:
        """The finite end of an open interval, and 0 where nothing was read."""
        ends = np.array([self.low, self.high])
        return np.where(np.isfinite(ends), ends, 0).sum(axis=0) / np.maximum(np.isfinite(ends).sum(axis=0), 1)

    @property
    def drawn(self) -> Array:
        """The `middle`, with NaN where nothing was read."""
        return np.where(self.read, self.middle, np.nan)


@dataclass(frozen=True, eq=False)
class SpecimenTable:
    """A view of `Specimens`, in which a row with a count stands that many times."""

    outputs: dict[str, Ends]
    conditions: dict[str, Ends]
    warnings: tuple[Caution, ...] = ()
    notes: tuple[str, ...] = ()

    def __len__(self) -> int:
        return len(next(iter(self.outputs.values())).low)

    @classmethod
    def of(cls, specimens: Specimens) -> Self:
        width = sum(1 if each.time is None else len(np.unique(each.time)) for each in specimens.readings.values())
        if specimens.total * width > _MOST_VALUES:
            problem = f"{specimens.total * width:,} values are more than the limit of {_MOST_VALUES:,}."
            raise StudyError(problem, "Use a part of them. Each test counts at every time at which any was read.")
        rows = np.repeat(np.arange(len(specimens)), specimens.count)
        outputs = {name: Ends.of(each, len(specimens))[rows] for name, each in specimens.readings.items()}
        conditions = {}
        for name, values in specimens.conditions.items():
            if values.ndim == 1 and name in specimens.condition_readings:
                conditions[name] = Ends.of(specimens.condition_readings[name], len(specimens))[rows]
            else:
                exact = values[rows].reshape(len(rows), -1)
                conditions[name] = Ends(exact, exact)
        return cls(outputs, conditions, (*specimens.warnings, *specimens.pooling_warnings()), specimens.notes)

    @cached_property
    def groups(self) -> list[Array]:
        """The tests that were made alike: under the same conditions, and with histories read at the same times."""
        ends = [end for each in self.conditions.values() for end in (each.low, each.high)]
        read = [each.read for each in self.outputs.values() if each.times is not None and not each.read.all()]
        _, group = np.unique(np.hstack([np.zeros((len(self), 1)), *ends, *read]), axis=0, return_inverse=True)
        return np.split(np.argsort(group.ravel(), kind="stable"), np.cumsum(np.bincount(group.ravel()))[:-1])

    @property
    def width(self) -> int:
        """The values in one test."""
        return sum(each.low.shape[1] for each in self.outputs.values())

    def repeats(self, other: "SpecimenTable") -> bool:
        """Whether most of these tests, or of the others, are among both. Open intervals are too alike to tell."""
        for name in self.outputs.keys() & other.outputs.keys():
            own, theirs = (
                tests._rows(name, self.conditions.keys() & other.conditions.keys()) for tests in (self, other)
            )
            if own and theirs and (own == theirs or len(own & theirs) > max(2, 0.8 * min(len(own), len(theirs)))):
                return True
        return False

    def _rows(self, output: str, conditions: set[str]) -> set[bytes]:
        read = [self.outputs[output], *(self.conditions[name] for name in sorted(conditions))]
        table = np.hstack([end for each in read for end in (each.low, each.high)])
        return {row[np.isfinite(row)].tobytes() for row in table[read[0].closed]}
