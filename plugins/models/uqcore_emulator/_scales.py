"""The scales on which inputs and outputs are fitted."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from uqcore import Array


@dataclass(frozen=True)
class Scale:
    """Standardises columns, some after taking logs.

    Below its `knee`, the least value seen, a log goes on as a straight line: values that were all positive so far
    may yet change sign.
    """

    knees: Array
    """Zero for a column without a log."""
    centres: Array
    sizes: Array

    @classmethod
    def of(cls, values: Array, logs: bool | Array, pooled: bool = False) -> Self:
        """`pooled` gives all columns one size, as suits the times of a history."""
        least = values.min(axis=0)
        knees = np.where(logs & (least > 0), least, 0.0)
        bent = cls(knees, np.zeros_like(knees), np.ones_like(knees))(values)
        centres = bent.mean(axis=0)
        sizes = np.where(varies(bent), bent.std(axis=0), 0.0)
        if pooled:
            sizes = np.where(sizes > 0, np.sqrt(np.mean(sizes**2)), 0.0)
        return cls(knees, np.where(sizes > 0, centres, bent[0]), sizes)

    def __call__(self, values: Array) -> Array:
        """A column that did not vary becomes zero."""
        bent = np.array(values, order="K")
        for column in np.flatnonzero(self.knees):
            x, knee = values[:, column], self.knees[column]
            bent[:, column] = np.log(np.maximum(x, knee)) + np.minimum(x / knee - 1, 0)
        bent -= self.centres
        bent *= np.divide(1, self.sizes, out=np.zeros_like(self.sizes), where=self.sizes > 0)
        return bent

    def undo(self, scores: Array) -> Array:
        values = scores * self.sizes
        values += self.centres
        for column in np.flatnonzero(self.knees):
            knee = self.knees[column]
            above = values[:, column] - np.log(knee)
            values[:, column] = knee * (np.exp(np.clip(above, 0, 300)) + np.minimum(above, 0))
        return values


def varies(values: Array) -> Array:
    """For each column, whether it differs by more than rounding."""
    return np.ptp(values, axis=0) > 1e-12 * np.abs(values).max(axis=0)
