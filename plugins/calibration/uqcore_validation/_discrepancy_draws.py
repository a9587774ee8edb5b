"""The discrepancy that later steps add to the model: one function for each draw of the posterior."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

import uqcore
from uqcore import (
    Array,
    Model,
    Parameters,
    Reduction,
    Unknown,
    blocks,
)

NAME = "model discrepancy"
WAVES = 24


@dataclass(frozen=True, eq=False)
class DiscrepancyDraws:
    """A function for each draw: random waves that have the prior's covariance, corrected to meet the tests."""

    std: Array
    length: Array
    frequencies: Array
    phases: Array
    amplitudes: Array
    corrections: Array

    def __call__(self, draws: Array, x: Array, tested: Array) -> Array:
        """At the conditions `(n, d)`, each by the function of its draw."""
        x = x / self.length[draws]
        waves = np.cos(np.einsum("nwd,nd->nw", self.frequencies[draws], x) + self.phases[draws])
        near = np.exp(-0.5 * ((x[:, None] - tested / self.length[draws, None]) ** 2).sum(axis=2))
        std = self.std[draws]
        return std * (waves * self.amplitudes[draws]).sum(axis=1) + std**2 * (near * self.corrections[draws]).sum(
            axis=1
        )


class AddedDiscrepancy(uqcore.Amendment):
    """Adds the discrepancy that belongs to each draw of the posterior."""

    takes_any_times = True

    def __init__(self, conditions: Sequence[str], functions: Mapping[str, tuple[DiscrepancyDraws, Array]]) -> None:
        super().__init__()
        self._conditions, self._functions = conditions, functions

    def quantities(self) -> Mapping[str, float | Unknown]:
        return {"draw": Unknown(0.0, 1.0, None, (0.0, 1.0))}

    def ppf(self, u: Array, p: Parameters) -> Array:
        return p["draw"] + np.zeros_like(u)

    def amend(
        self, model: Model, inputs: Mapping[str, Array], histories: Mapping[str, Reduction | None]
    ) -> dict[str, Array]:
        outputs = model(inputs, histories)
        return outputs | {name: outputs[name] + self.at(name, inputs) for name in self._functions}

    def at(self, name: str, inputs: Mapping[str, Array]) -> Array:
        functions, tested = self._functions[name]
        level, count = inputs[NAME].ravel(), len(functions.std)
        draws = np.clip((level * count).astype(int), 0, count - 1)
        x = np.column_stack([np.empty((len(level), 0)), *(inputs[each].ravel() for each in self._conditions)])
        values = np.empty(len(level))
        for rows in blocks(len(level), 4 * (WAVES + len(tested)) * (x.shape[1] + 1)):
            values[rows] = functions(draws[rows], x[rows], tested)
        return values.reshape(inputs[NAME].shape)
