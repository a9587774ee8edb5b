"""From inputs to the columns that a metric sees, with the measurement noise of histories added on the way."""

from collections.abc import Mapping, Sequence
from functools import partial

import numpy as np

from uqcore import Array, Context, Population, Reduction, blocks
from uqcore_calibration._summary import Summary


class Readings:
    """The single-number `outputs`, without their noise, then the columns of the `summary`."""

    def __init__(self, context: Context, summary: Summary, outputs: Sequence[str]) -> None:
        self._context, self._summary, self._outputs = context, summary, outputs
        measured = context.observations.histories
        self.noisy = {name: len(each.times) for name, each in measured.items() if name in context.space.noise}
        """The histories that have noise, with their lengths. They are reduced only once it has been added."""
        self._asked: dict[str, Reduction] = {}
        for name, reduce in summary.reductions.items():
            read = measured[name].reader(context.model.histories[name])
            self._asked[name] = read if name in self.noisy else partial(_both, read, reduce)

    def __call__(
        self, inputs: Mapping[str, Array], population: Population, m: int, noise: Mapping[str, Array] | None
    ) -> Array:
        """`(columns, batch, groups, m)` from inputs `(batch, groups, m or 1)`.

        `noise` has standard errors `(m, steps)` for each noisy history; None draws fresh ones.
        """
        batch, groups, runs = next(iter(inputs.values())).shape[:3]
        table = np.empty((len(self._outputs) + len(self._summary.labels), batch, groups, m))
        table[len(self._outputs) :] = 0
        steps = sum(self.noisy.values())
        if not steps:
            self._fill(table, inputs, population, noise)
            return table
        for rows in blocks(batch, groups * m * steps):
            for some in blocks(groups, m * steps):
                for part in blocks(m, steps):
                    block = {name: x[rows, some, part if runs > 1 else slice(None)] for name, x in inputs.items()}
                    errors = noise and {name: values[part] for name, values in noise.items()}
                    self._fill(table[:, rows, some, part], block, population[rows], errors)
        return table

    def _fill(
        self, table: Array, inputs: Mapping[str, Array], population: Population, noise: Mapping[str, Array] | None
    ) -> None:
        values = self._context.model(inputs, self._asked) if self._asked else self._context.model(inputs)
        for column, name in zip(table, self._outputs, strict=False):
            column[:] = values[name]
        for name, places in self._summary.places.items():
            reduced = values[name]
            if name in self.noisy:
                shape = (*table.shape[1:], self.noisy[name])
                errors = noise[name] if noise else self._context.rng.standard_normal(shape)
                failed = ~np.isfinite(reduced.sum(axis=-1, keepdims=True))
                clean = np.where(failed, 0.0, reduced) if failed.any() else reduced
                noisy = clean + population.noise(name)[:, :, None, None] * errors
                reduced = self._summary.reductions[name](noisy.reshape(-1, shape[-1])).reshape(*shape[:-1], -1)
                reduced = np.where(failed, np.nan, reduced)
            table[len(self._outputs) + places] += np.moveaxis(reduced, -1, 0)


def _both(first: Reduction, second: Reduction, histories: Array) -> Array:
    return second(first(histories))
