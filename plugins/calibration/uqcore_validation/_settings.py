"""Parameter types for tests that are written in the study, and for what is given by output."""

import math
import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np

from uqcore import (
    Component,
    Export,
    Intervals,
    Marginal,
    Numbers,
    Quantity,
    Setting,
    StudyError,
    Unknown,
    brief,
    located,
    suggest,
)


def table_by_name(value: Any, example: str) -> Mapping[str, Any]:
    if not isinstance(value, Mapping) or not all(isinstance(name, str) and name.strip() for name in value):
        raise StudyError(f"{brief(value)} is not a table by name.", f"Write it like {example}.")
    return value


class Columns(Setting):
    """By name, an entry for each test: a number, an interval, or [] for none."""

    __slots__ = ()

    def parse(self, value: Any) -> dict[str, list[Any]]:
        value = value.to_dict("list") if hasattr(value, "columns") else value
        columns = {}
        for name, column in table_by_name(value, "{ load = [10, 20], y = [4.1, [5, 6]] }").items():
            with located(name):
                column = column.tolist() if hasattr(column, "tolist") else column
                if not isinstance(column, list | tuple) or not column:
                    raise StudyError(f"{brief(column)} is not a list of results.", "Write it like [4.1, [5, 6]].")
                columns[name] = [_entry(entry, place) for place, entry in enumerate(column, 1)]
        if len({len(column) for column in columns.values()}) != 1:
            counts = ", ".join(f"{name} has {len(column)}" for name, column in columns.items()) or "there are none"
            remedy = "Give each an entry for every test, and [] where it was not measured."
            raise StudyError(f"the lists must be equally long, but {counts}.", remedy)
        return columns


def _entry(entry: Any, place: int) -> Any:
    if entry is None or (isinstance(entry, float) and math.isnan(entry)) or (isinstance(entry, list) and not entry):
        return []
    with suppress(StudyError):
        return Intervals().parse([entry])[0] if isinstance(entry, list | tuple) else Numbers().parse([entry])[0]
    remedy = "Give a number, a pair with the lower end first (which may be inf or -inf), or [] for none."
    raise StudyError(f"entry {place}, {brief(entry)}, is neither a number nor an interval.", remedy)


class ByOutput(Setting):
    """One value for every output, or a table of them by output name. Write `one`."""

    __slots__ = ()

    def one(self, value: Any) -> Any:
        raise NotImplementedError

    def parse(self, value: Any) -> Any:
        if not isinstance(value, Mapping) or isinstance(value.get("type"), str):
            return self.one(value)
        parsed = {}
        for name, each in value.items():
            with located(str(name)):
                parsed[name] = self.one(each)
        return parsed

    def dump(self, value: Any, export: Export | None) -> Any:
        if isinstance(value, dict):
            return {name: self.dump(each, export) for name, each in value.items()}
        if isinstance(value, Share):
            return value.text
        return value.to_spec(export) if isinstance(value, Component) else Quantity().dump(value, export)


def for_outputs(value: Any, outputs: Sequence[str], key: str) -> dict[str, Any]:
    """The value of a `ByOutput` for each output that has one."""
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


class Sizes(ByOutput):
    """A size of zero or more, which may be unknown."""

    __slots__ = ()

    def one(self, value: Any) -> Any:
        return Quantity(limits=(0, math.inf), closed=True).parse(value)


class Widths(Sizes):
    """Or else a percentage of each measured value."""

    __slots__ = ()

    def one(self, value: Any) -> Any:
        if not isinstance(value, str):
            return value if isinstance(value, Share) else super().one(value)
        if not re.fullmatch(r"\d{1,4}(\.\d+)? ?%", value):
            raise StudyError(f"{brief(value)} is not a number or a percentage.", 'Write it like 0.5 or "5%".')
        return Share(value, float(value[:-1]) / 100)


def require_known(value: Any, key: str) -> None:
    if any(isinstance(each, Unknown) for each in (value.values() if isinstance(value, dict) else [value])):
        raise StudyError("this must be known here.", 'Give a number, or a percentage like "5%".', key=key)


class Densities(ByOutput):
    """A fully known distribution."""

    __slots__ = ()

    def one(self, value: Any) -> Marginal:
        density = Marginal.from_spec(value)
        if density.unknowns() or density.size != 1 or not density.scatters or density.distribution_free:
            remedy = 'Write it like { type = "uniform", low = -5, high = 5 }.'
            raise StudyError("this must be one fully known distribution.", remedy)
        if not density.possible(density.bind(np.empty((1, 0)))).all():
            raise StudyError(f"no {density.key} distribution has these values.", density.condition)
        return density


class Part(Setting):
    """A table with no `type`, held as a component so that the dashboard can vet what is in it."""

    __slots__ = ("part",)

    def __init__(self, part: type[Component], **options: Any) -> None:
        self.part = part
        super().__init__(**options)

    def parse(self, value: Any) -> Component:
        example = f"{{ {next(iter(self.part.parameters()))} = ... }}"
        return value if isinstance(value, self.part) else self.part(**table_by_name(value, example))

    def dump(self, value: Component, export: Export | None) -> Any:
        return value.to_spec(export)
