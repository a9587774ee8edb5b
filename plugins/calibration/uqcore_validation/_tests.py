"""Test results in which any value may be a point, an interval, open on one side, or missing."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from uqcore import Array, Caution, Cells, History, Observations, StudyError, brief

LOWS, HIGHS = ("low", "lower", "min"), ("high", "upper", "max")
_OPEN = ("inf", "+inf", "-inf")


@dataclass(frozen=True, eq=False)
class Readings:
    """The ends `(tests, times)` of one quantity: equal for a point, and both infinite where nothing was read."""

    low: Array
    high: Array
    times: Array | None = None

    @classmethod
    def of(cls, entries: Sequence[Any]) -> Self:
        ends = np.array([(each or [-np.inf, np.inf]) if isinstance(each, list) else [each, each] for each in entries])
        return cls(ends[:, :1], ends[:, 1:])

    def __getitem__(self, rows: Array) -> Self:
        return replace(self, low=self.low[rows], high=self.high[rows])

    @cached_property
    def seen(self) -> Array:
        return np.isfinite(self.low[:, 0]) | np.isfinite(self.high[:, 0])

    @cached_property
    def point(self) -> Array:
        return (self.low == self.high).all(axis=1)

    @cached_property
    def closed(self) -> Array:
        return np.isfinite(self.high[:, 0] - self.low[:, 0])

    @cached_property
    def middle(self) -> Array:
        """The finite end of an open interval, and 0 where nothing was read."""
        ends = np.array([self.low, self.high])
        return np.where(np.isfinite(ends), ends, 0).sum(axis=0) / np.maximum(np.isfinite(ends).sum(axis=0), 1)

    @property
    def history(self) -> History | None:
        return None if self.times is None else History(self.times, self.low)


@dataclass(frozen=True, eq=False)
class Tests:
    outputs: dict[str, Readings]
    conditions: dict[str, Readings]
    warnings: tuple[Caution, ...] = ()
    notes: list[str] = field(default_factory=list)

    def __len__(self) -> int:
        return len(next(iter(self.outputs.values())).low)

    @classmethod
    def of(cls, observations: Observations) -> Self:
        def points(columns: Mapping[str, Array]) -> dict[str, Readings]:
            return {name: Readings(x[:, None], x[:, None]) for name, x in columns.items()}

        outputs = points(dict(zip(observations.outputs, observations.values.T, strict=True)))
        outputs |= {name: Readings(h.values, h.values, h.times) for name, h in observations.histories.items()}
        return cls(outputs, points(observations.conditions), observations.warnings)

    @cached_property
    def groups(self) -> list[Array]:
        """The tests that were made alike."""
        ends = [end for each in self.conditions.values() for end in (each.low, each.high)]
        _, group = np.unique(np.hstack([np.zeros((len(self), 1)), *ends]), axis=0, return_inverse=True)
        return np.split(np.argsort(group.ravel(), kind="stable"), np.cumsum(np.bincount(group.ravel()))[:-1])

    @property
    def width(self) -> int:
        """The values in one test."""
        return sum(each.low.shape[1] for each in self.outputs.values())

    def repeats(self, other: "Tests") -> bool:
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
        return {row.tobytes() for row in table[read[0].closed]}

    def without_blanks(self) -> Self:
        """With no test, and no output, that has no result."""
        outputs = {name: each for name, each in self.outputs.items() if each.seen.any()}
        if not outputs:
            raise StudyError(f"no test has a value of {' or '.join(self.outputs)}.", "Add the results.")
        kept = np.any([each.seen for each in outputs.values()], axis=0)
        message = f"{(~kept).sum()} of {len(kept)} tests have no result, and were left out."
        return replace(
            self,
            outputs={name: each[kept] for name, each in outputs.items()},
            conditions={name: each[kept] for name, each in self.conditions.items()},
            warnings=self.warnings + (Caution("missing-data", message),) * (not kept.all()),
        )


def column_names(name: str) -> list[str]:
    return [name, *(f"{name}_{end}" for end in (*LOWS, *HIGHS))]


def readings_in(cells: Cells, name: str) -> Readings | None:
    """Points under `name`, and intervals under `name_low` and `name_high`, open where one is empty."""
    kinds = [[name], [f"{name}_{end}" for end in LOWS], [f"{name}_{end}" for end in HIGHS]]
    places = [next(iter(cells.match(words).values()), None) for words in kinds]
    if places == [None] * 3:
        return None
    texts = [[""] * len(cells.rows) if place is None else cells.text(place) for place in places]
    for end, open_ends in ((1, _OPEN[2:]), (2, _OPEN[:2])):
        texts[end] = ["" if text.lower().removesuffix("inity") in open_ends else text for text in texts[end]]
    rows = replace(cells, rows=list(map(list, zip(*texts, strict=True))))
    x, low, high = rows.numbers({words[0]: k for k, words in enumerate(kinds)}).T
    mistakes = (
        (~np.isnan(x) & ~np.isnan(np.fmax(low, high)), "both a point and an interval", "Keep one of them."),
        (low > high, "a reversed interval", "Put the lower end first."),
    )
    for wrong, what, remedy in mistakes:
        for row in np.flatnonzero(wrong)[:1]:
            problem = f"{name} has {what}, {brief([text for text in rows.rows[row] if text])}."
            raise StudyError(problem, remedy, key=cells.labels[row], file=cells.file)
    return Readings(np.fmax(np.fmax(x, low), -np.inf)[:, None], np.fmin(np.fmin(x, high), np.inf)[:, None])
