"""Parameter types for names, ranges, files and nested components."""

import os
from typing import Any

import numpy as np

from uqcore._base.component import Component, Setting, is_number
from uqcore._base.errors import StudyError, brief
from uqcore._base.export import Export


class Nested(Setting):
    """Another component, of the base class `kind`. The default is a key, looked up when the owner is created."""

    __slots__ = ("kind",)

    def __init__(self, kind: type[Component], default: str | None = None, **options: Any) -> None:
        self.kind = kind
        super().__init__(default=default, **options)

    def parse(self, value: Any) -> Component:
        return self.kind.from_spec(value)

    def dump(self, value: Component, export: Export | None) -> Any:
        spec = value.to_spec(export)
        return value.key if len(spec) == 1 else spec


class Names(Setting):
    """A list of distinct names."""

    __slots__ = ()

    def parse(self, value: Any) -> list[str]:
        names = [value] if isinstance(value, str) else value
        if not isinstance(names, list | tuple) or not all(isinstance(name, str) and name.strip() for name in names):
            raise StudyError(f"{brief(value)} is not a list of names.", 'Write it like ["a", "b"].')
        if len(set(names)) < len(names):
            raise StudyError(f"{brief(value)} holds a name twice.", "Give each name once.")
        return list(names)


class Span(Setting):
    """Two known ends, `[low, high]`, with low below high."""

    __slots__ = ()

    def parse(self, value: Any) -> tuple[float, float]:
        low, high = ordered_pair(value)
        if low == high:
            raise StudyError(f"[{low:g}, {high:g}] has no width.", "Give a low end below the high end.")
        return low, high

    def dump(self, value: tuple[float, float], export: Export | None) -> list[float]:
        return list(value)


class File(Setting):
    """A path, relative to the study file."""

    __slots__ = ()
    trusted_only = True

    def parse(self, value: Any) -> str:
        if not isinstance(value, str | os.PathLike) or "\0" in str(value):
            raise StudyError(f"{brief(value)} is not a path.", 'Write it in quotes, like "tests.csv".')
        return os.fspath(value)

    def dump(self, value: str, export: Export | None) -> str:
        return export.refer(value) if export else value


def ordered_pair(value: Any) -> tuple[float, float]:
    """Two finite numbers, the lower first."""
    ends = value.tolist() if isinstance(value, np.ndarray) else value
    if not isinstance(ends, list | tuple) or len(ends) != 2 or not all(map(is_number, ends)):
        raise StudyError(f"{brief(value)} is not a pair of finite numbers.", "Write it like [1.0, 2.5].")
    low, high = ends
    if low > high:
        raise StudyError(f"the interval [{low}, {high}] is reversed.", f"Put the lower end first: [{high}, {low}].")
    return float(low), float(high)
