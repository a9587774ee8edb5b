"""The one record of the tests: which specimens there were, how each was tested, and what was read on it."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from uqcore._base.errors import Caution
from uqcore.numerics import Array


@dataclass(frozen=True, eq=False)
class Readings:
    """One output in long form, ordered by `specimen` (an index) and then by `time`. A missing value has no row.

    `low == high` is a point. Otherwise the value lies between them, and an infinite end is censored.
    """

    specimen: Array
    low: Array
    high: Array
    time: Array | None = None
    """None unless the output is a history."""

    def __len__(self) -> int:
        return len(self.specimen)

    def __getitem__(self, rows: Array) -> Self:
        time = None if self.time is None else self.time[rows]
        return type(self)(self.specimen[rows], self.low[rows], self.high[rows], time)

    @property
    def is_point(self) -> Array:
        return self.low == self.high

    @property
    def middle(self) -> Array:
        """The point, the middle of an interval, or the finite end of a censored reading."""
        low = np.where(np.isfinite(self.low), self.low, self.high)
        high = np.where(np.isfinite(self.high), self.high, self.low)
        return (low + high) / 2

    def of_specimens(self, chosen: Array) -> Self:
        """Those of the specimens at these indices, which may repeat, numbered anew in that order."""
        starts = np.searchsorted(self.specimen, chosen)
        lengths = np.searchsorted(self.specimen, chosen, side="right") - starts
        owners = np.repeat(np.arange(len(chosen)), lengths)
        within = np.arange(len(owners)) - (np.cumsum(lengths) - lengths)[owners]
        return replace(self[starts[owners] + within], specimen=owners)


@dataclass(frozen=True, eq=False)
class Specimens:
    """Test records as they come: points, intervals, run-outs, gaps, counts, batches, own times and conditions."""

    names: list[str]
    """How the table names each, or else where it stands, such as `line 7`."""
    readings: Mapping[str, Readings]
    """By output. Every specimen has at least one reading."""
    count: Array
    """How many identical specimens each stands for."""
    conditions: Mapping[str, Array] = field(default_factory=dict)
    """By input, its value `(n,)` in each test; or `(n, steps)` at the model's times, if it changes during a test."""
    batch: Array | None = None
    """Each one's label, as text."""
    warnings: tuple[Caution, ...] = ()
    notes: tuple[str, ...] = ()

    def __len__(self) -> int:
        return len(self.names)

    @property
    def total(self) -> int:
        """The number of specimens, counts included."""
        return int(self.count.sum())

    def take(self, rows: Array) -> Self:
        """The specimens at these indices, or under this mask."""
        chosen = np.arange(len(self))[rows]
        return replace(
            self,
            names=[self.names[row] for row in chosen],
            readings={name: each.of_specimens(chosen) for name, each in self.readings.items()},
            count=self.count[chosen],
            conditions={name: values[chosen] for name, values in self.conditions.items()},
            batch=None if self.batch is None else self.batch[chosen],
        )
