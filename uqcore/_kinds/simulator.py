"""Simulators: the user's model."""

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, ClassVar, TypeAlias

from uqcore._component import Component
from uqcore._settings import Names

ModelFunction: TypeAlias = Callable[[dict[str, Any]], Mapping[str, Any]]


class Simulator(Component):
    """Write `load`. A model that takes one run at a time sets `vectorized` to False."""

    group = "simulators"
    required: ClassVar[tuple[str, ...]] = ("outputs",)
    vectorized = True
    sandboxed: ClassVar[bool] = False
    """True only if no setting can reach a file, a program or a host. A visitor to the dashboard may then write it."""

    outputs = Names(doc="The names of the model's outputs.")

    def load(self, inputs: Mapping[str, int], folder: Path) -> ModelFunction:
        """Check the model against the `inputs` (name to size), and return it ready to call, without running it.

        The function maps inputs by name to outputs by name. Each is an array of `n` runs, `(n, size)` for a vector;
        without `vectorized` the first axis is left out. A run fails by raising or by giving NaN. Raise StudyError for
        a mistake that would spoil every run. Paths are relative to `folder`.
        """
        raise NotImplementedError
