"""Test results as steps see them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from uqcore._base.errors import Caution
from uqcore._data.histories import History
from uqcore._inputs.distributions import Marginal, Parameters
from uqcore.numerics import Array


@dataclass(frozen=True, eq=False)
class Observations:
    """The complete specimens: `values` `(n, d)` of the single-number `outputs`, their histories and conditions."""

    outputs: list[str]
    values: Array
    warnings: tuple[Caution, ...] = ()
    histories: Mapping[str, History] = field(default_factory=dict)
    conditions: Mapping[str, Array] = field(default_factory=dict)
    """By input, its value `(n,)` in each specimen's test."""

    @property
    def specimens(self) -> int:
        return len(self.values)

    @property
    def measured(self) -> list[str]:
        """The outputs of both kinds."""
        return [*self.outputs, *self.histories]

    def take(self, rows: Array) -> Self:
        """The specimens at these places, or under this mask."""
        return replace(
            self,
            values=np.ascontiguousarray(self.values[rows]),
            histories={name: History(each.times, each.values[rows]) for name, each in self.histories.items()},
            conditions={name: values[rows] for name, values in self.conditions.items()},
        )

    def describe(self, model_outputs: Sequence[str]) -> str:
        """A sentence on which outputs were matched, and which were not."""
        unmatched = [name for name in model_outputs if name not in self.measured]
        rest = f" No column matched {', '.join(unmatched)}: predicted, but not calibrated on." if unmatched else ""
        matched = [*self.outputs, *(f"{name} (at {len(each.times):,} times)" for name, each in self.histories.items())]
        tested = f", each tested at its own {' and '.join(self.conditions)}" if self.conditions else ""
        return f"Matched {', '.join(matched)} to the data of {self.specimens} specimens{tested}.{rest}"


class TestedOnly(Marginal):
    """Holds the place of a test condition that has no [inputs] table, at a value that was tested."""

    scatters = False

    def __init__(self, value: float) -> None:
        super().__init__()
        self._value = value

    def ppf(self, u: Array, p: Parameters) -> Array:
        return np.full(np.shape(u), self._value)
