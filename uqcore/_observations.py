"""Test results as steps see them, and synthetic ones laid out in the same way."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Self

import numpy as np

from uqcore._errors import Caution, RunError
from uqcore._histories import History
from uqcore._kinds.uncertainty import Marginal, Parameters
from uqcore._numerics import Array

if TYPE_CHECKING:
    from uqcore._evaluation import Model
    from uqcore._space import Population

_ATTEMPTS = 20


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


def simulate_tests(model: "Model", truth: "Population", layout: Observations, rng: np.random.Generator) -> Observations:
    """As many specimens as `layout` has, from a population of one. A specimen whose run fails is replaced."""
    readers = {name: history.reader(model.histories[name]) for name, history in layout.histories.items()}
    found: dict[str, Array] = {name: np.empty(layout.specimens) for name in layout.outputs}
    found |= {name: np.empty(history.values.shape) for name, history in layout.histories.items()}
    missing = np.arange(layout.specimens)
    for _ in range(_ATTEMPTS):
        z = rng.standard_normal((len(missing), truth.space.scatter_dim))
        inputs = {name: x[0] for name, x in truth.inputs(z).items()}
        outputs = model(inputs | {name: values[missing] for name, values in layout.conditions.items()}, readers)
        for name, values in found.items():
            values[missing] = outputs[name]
        missing = missing[~np.isfinite(np.column_stack([outputs[name] for name in found])).all(axis=1)]
        if not len(missing):
            break
    else:
        raise RunError("The model fails in most runs at these values of the unknowns, so no tests can be simulated.")
    for name in truth.space.noise:
        if name in found:
            found[name] += truth.noise(name).item() * rng.standard_normal(found[name].shape)
    table = np.column_stack([np.empty((layout.specimens, 0)), *(found[name] for name in layout.outputs)])
    histories = {name: History(history.times, found[name]) for name, history in layout.histories.items()}
    return Observations(list(layout.outputs), table, (), histories, layout.conditions)
