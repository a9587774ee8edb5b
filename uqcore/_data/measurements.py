"""Direct measurements of one quantity: points, and intervals that each hold one value."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from numbers import Real
from pathlib import Path
from typing import Any, Self

import numpy as np

from uqcore._base.component import Setting, is_number
from uqcore._base.errors import Caution, StudyError, brief, suggest
from uqcore._data.tables import Cells, read_table
from uqcore.numerics import Array

_POINTS, _LOWS, _HIGHS = ("value", "point", "points"), ("low", "lower", "min"), ("high", "upper", "max")
_RUN_OUTS = ("runout", "run-out", "run_out", "censored")
_YES, _NO = ("1", "1.0", "yes", "y", "true", "x"), ("", "0", "0.0", "no", "n", "false")


def _listed(value: Any) -> Any:
    return value.tolist() if hasattr(value, "tolist") else value


class Numbers(Setting):
    """A list of finite numbers."""

    __slots__ = ()

    def parse(self, value: Any) -> list[float]:
        numbers = [value] if is_number(value) else _listed(value)
        if not isinstance(numbers, list | tuple):
            raise StudyError(f"{brief(value)} is not a list of numbers.", "Write it like [4.1, 5.6].")
        for place, number in enumerate(numbers, 1):
            if not is_number(number):
                raise StudyError(f"entry {place}, {brief(number)}, is not a finite number.", "Correct or remove it.")
        return [float(number) for number in numbers]


class Intervals(Setting):
    """A list of pairs, each with its lower end first. An end may be infinite."""

    __slots__ = ()

    def parse(self, value: Any) -> list[list[float]]:
        pairs, remedy = _listed(value), "Write them like [[3.5, 4.0], [5.0, inf]]."
        if not isinstance(pairs, list | tuple):
            raise StudyError(f"{brief(value)} is not a list of intervals.", remedy)
        for place, pair in enumerate(map(_listed, pairs), 1):
            if not isinstance(pair, list | tuple) or len(pair) != 2 or not all(map(_is_end, pair)):
                raise StudyError(f"interval {place}, {brief(pair)}, is not a pair of numbers.", remedy)
            _require_ordered(f"interval {place}", *pair)
        return [[float(low), float(high)] for low, high in pairs]


def _is_end(value: Any) -> bool:
    return is_number(value) or (isinstance(value, Real) and value in (math.inf, -math.inf))


def _require_ordered(label: str, low: float, high: float, file: str = "") -> None:
    if low > high or low == math.inf or high == -math.inf:
        problem = f"{label}, [{low}, {high}], is {'reversed' if low > high else 'empty'}."
        raise StudyError(problem, "Put the lower end first.", file=file)


@dataclass(frozen=True, eq=False)
class Measurements:
    """The `ends` `(n, 2)` are equal for a point, and infinite on the open side of a run-out."""

    ends: Array
    labels: list[str]
    """How a message names each."""
    warnings: tuple[Caution, ...] = ()

    def __len__(self) -> int:
        return len(self.ends)

    def __add__(self, other: Self) -> Self:
        return type(self)(
            np.vstack([self.ends, other.ends]), self.labels + other.labels, self.warnings + other.warnings
        )

    def __getitem__(self, rows: slice) -> Self:
        return replace(self, ends=self.ends[rows], labels=self.labels[rows])

    @property
    def points(self) -> Array:
        return self.ends[self.ends[:, 0] == self.ends[:, 1], 0]

    @classmethod
    def of(cls, points: Sequence[float] | None, intervals: Sequence[Sequence[float]] | None) -> Self:
        """From the values of a `Numbers` and an `Intervals` setting."""
        points, intervals = points or [], intervals or []
        labels = [f"point {place}, {x}," for place, x in enumerate(points, 1)]
        labels += [f"interval {place}, {list(pair)}," for place, pair in enumerate(intervals, 1)]
        return cls(np.array([*([x, x] for x in points), *intervals], float).reshape(-1, 2), labels)

    @classmethod
    def read(cls, path: Path, name: str, decimal: str | None = None, sheet: str | None = None) -> Self:
        """Points in the column `name`, some flagged under `runout`; intervals under `low` and `high`, open if empty."""
        kinds = [
            (name, *_POINTS),
            *([*(f"{name}_{end}" for end in ends), *ends] for ends in (_LOWS, _HIGHS)),
            _RUN_OUTS,
        ]
        cells = read_table(path, list(dict.fromkeys(word for words in kinds for word in words)), decimal, sheet)
        value, low, high, run_out = (next(iter(cells.match(words).values()), None) for words in kinds)
        if (value, low, high) == (None, None, None):
            remedy = f"Name one {name!r} for points, or two 'low' and 'high'. {suggest(name, cells.header)}"
            raise StudyError(f"no column holds measurements of {name}.", remedy, file=cells.file)
        if (low is None) != (high is None):
            remedy = "Give both 'low' and 'high', and leave a cell empty for an open end."
            raise StudyError("there is a column for only one end of the intervals.", remedy, file=cells.file)
        x, lows, highs = (
            _numbers(cells, *column) for column in ((value, ()), (low, ("-inf",)), (high, ("inf", "+inf")))
        )
        flagged = _flags(cells, run_out)
        for row in np.flatnonzero(~np.isnan(x) & ~(np.isnan(lows) & np.isnan(highs)))[:1]:
            problem = "the row has both a point and an interval."
            raise StudyError(problem, "Keep one of them.", key=cells.labels[row], file=cells.file)
        empty = np.isnan(x) & np.isnan(lows) & np.isnan(highs)
        ends = np.column_stack([np.fmax(np.fmax(x, lows), -np.inf), np.fmin(np.fmin(x, highs), np.inf)])
        ends[flagged, 1] = np.inf
        labels = []
        for label, (start, stop) in zip(np.array(cells.labels)[~empty], ends[~empty].tolist(), strict=True):
            _require_ordered(label, start, stop, cells.file)
            labels.append(f"{label} of {cells.source}, {start if start == stop else [start, stop]},")
        left_out = ", ".join(np.array(cells.labels)[empty][:10])
        message = f"{empty.sum()} of {len(empty)} rows have no value of {name}, and were left out ({left_out})."
        return cls(ends[~empty], labels, (Caution("missing-data", message),) if empty.any() else ())


def _numbers(cells: Cells, place: int | None, open_ends: Sequence[str]) -> Array:
    if place is None:
        return np.full(len(cells.rows), np.nan)
    rows = [["" if text.lower().removesuffix("inity") in open_ends else text] for text in cells.text(place)]
    return replace(cells, rows=rows).numbers({cells.header[place]: 0})[:, 0]


def _flags(cells: Cells, place: int | None) -> Array:
    texts = [""] * len(cells.rows) if place is None else [text.lower() for text in cells.text(place)]
    for label, text in zip(cells.labels, texts, strict=True):
        if text not in _YES + _NO:
            problem = f"{brief(text)} does not say whether the test was a run-out."
            raise StudyError(problem, "Write 1 for a run-out, and 0 or nothing otherwise.", key=label, file=cells.file)
    return np.array([text in _YES for text in texts], bool)
