"""Parameter types for tests that are written in the study, and for what is given by output."""

import math
import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np

from uqcore import (
    ByName,
    Export,
    Intervals,
    Marginal,
    Numbers,
    Quantity,
    StudyError,
    Unknown,
    brief,
    suggest,
)


def table_by_name(value: Any, example: str) -> Mapping[str, Any]:
    if not isinstance(value, Mapping) or not all(isinstance(name, str) and name.strip() for name in value):
        raise StudyError(f"{brief(value)} is not a table by name.", f"Write it like {example}.")
    return value


class Columns(ByName):
    """By name, an entry for each test: a number, an interval, or [] for none."""

    __slots__ = ()

    def __init__(self, **options: Any) -> None:
        super().__init__(_column, "{ load = [10, 20], y = [4.1, [5, 6]] }", **options)

    def parse(self, value: Any) -> dict[str, list[Any]]:
        columns: dict[str, list[Any]] = super().parse(value.to_dict("list") if hasattr(value, "columns") else value)
        if len({len(column) for column in columns.values()}) != 1:
            counts = ", ".join(f"{name} has {len(column)}" for name, column in columns.items()) or "there are none"
            remedy = "Give each an entry for every test, and [] where it was not measured."
            raise StudyError(f"the lists must be equally long, but {counts}.", remedy)
        return columns


def _column(value: Any) -> list[Any]:
    column = value.tolist() if hasattr(value, "tolist") else value
    if not isinstance(column, list | tuple) or not column:
        raise StudyError(f"{brief(column)} is not a list of results.", "Write it like [4.1, [5, 6]].")
    return [_entry(entry, place) for place, entry in enumerate(column, 1)]


def _entry(entry: Any, place: int) -> Any:
    if entry is None or (isinstance(entry, float) and math.isnan(entry)) or (isinstance(entry, list) and not entry):
        return []
    with suppress(StudyError):
        return Intervals().parse([entry])[0] if isinstance(entry, list | tuple) else Numbers().parse([entry])[0]
    remedy = "Give a number, a pair with the lower end first (which may be inf or -inf), or [] for none."
    raise StudyError(f"entry {place}, {brief(entry)}, is neither a number nor an interval.", remedy)


def for_outputs(value: Any, outputs: Sequence[str], key: str) -> dict[str, Any]:
    """Of one value for all outputs, or a table by output: the value for each output that has one."""
    if not isinstance(value, dict):
        return {} if value is None else dict.fromkeys(outputs, value)
    for name in value:
        if name not in outputs:
            raise StudyError(f"{name!r} is not a measured output.", suggest(name, outputs), key=f"{key}.{name}")
    return value


@dataclass(frozen=True)
class Share:
    """A percentage of each measured value."""

    text: str
    fraction: float


def sizes(**options: Any) -> ByName:
    """Sizes of zero or more, which may be unknown."""
    return ByName(Quantity(limits=(0, math.inf), closed=True), "{ y = 0.5 }", one_for_all=True, **options)


def sizes_or_shares(**options: Any) -> ByName:
    """Sizes, or percentages of each measured value."""
    return ByName(_Width(limits=(0, math.inf), closed=True), '{ y = "5%" }', one_for_all=True, **options)


class _Width(Quantity):
    __slots__ = ()

    def parse(self, value: Any) -> Any:
        if not isinstance(value, str):
            return value if isinstance(value, Share) else super().parse(value)
        if not re.fullmatch(r"\d{1,4}(\.\d+)? ?%", value):
            raise StudyError(f"{brief(value)} is not a number or a percentage.", 'Write it like 0.5 or "5%".')
        return Share(value, float(value[:-1]) / 100)

    def dump(self, value: Any, export: Export | None) -> Any:
        return value.text if isinstance(value, Share) else super().dump(value, export)


def require_known(value: Any, key: str) -> None:
    if any(isinstance(each, Unknown) for each in (value.values() if isinstance(value, dict) else [value])):
        raise StudyError("this must be known here.", 'Give a number, or a percentage like "5%".', key=key)


def known_distribution(value: Any) -> Marginal:
    density = Marginal.from_spec(value)
    if density.unknowns() or density.size != 1 or not density.scatters or density.distribution_free:
        remedy = 'Write it like { type = "uniform", low = -5, high = 5 }.'
        raise StudyError("this must be one fully known distribution.", remedy)
    if not density.possible(density.bind(np.empty((1, 0)))).all():
        raise StudyError(f"no {density.key} distribution has these values.", density.condition)
    return density
