"""Tests under the same conditions form a group. Each group is compared with a simulation under its conditions."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from uqcore import Array, Comparison, Metric, Observations, Scatter, StudyError

MOST_GROUPS = 2000
_FEWEST_FOR_A_DISTANCE = 5


class Groups:
    def __init__(self, observations: Observations) -> None:
        self._names = " and ".join(observations.conditions)
        self.of_row = np.zeros(observations.specimens, int)
        """The group of each test."""
        self.first = np.zeros(1, int)
        """The first test of each group."""
        if observations.conditions:
            table = np.column_stack(list(observations.conditions.values()))
            _, self.first, self.of_row = np.unique(table, axis=0, return_index=True, return_inverse=True)
        self.sizes = np.bincount(self.of_row)

    def __len__(self) -> int:
        return len(self.first)

    def check(self, metric: Metric) -> None:
        if len(self) > MOST_GROUPS:
            problem = f"the tests have {len(self):,} different values of {self._names}; the limit is {MOST_GROUPS:,}."
            raise StudyError(problem, "Round them, so that tests share their conditions.")
        if len(self) > 1 and self.sizes.min() < _FEWEST_FOR_A_DISTANCE and not (metric.is_density or metric.width):
            raise StudyError(
                f"{metric.key} compares samples, but at some {self._names} there are only {self.sizes.min()} tests.",
                f"Use the default metric, or round the conditions until {_FEWEST_FOR_A_DISTANCE} tests share each.",
                key="metric",
            )

    def centred(self, values: Array) -> Array:
        """Each test's values less the mean of its group."""
        totals = np.zeros((len(self), *values.shape[1:]))
        np.add.at(totals, self.of_row, values)
        return values - (totals.T / self.sizes).T[self.of_row]

    def prepare(self, metric: Metric, observed: Array, scatter: Scatter) -> Comparison:
        """Log likelihoods add up over the groups, and so do squared distances, weighted by the groups' sizes."""
        if len(self) == 1:
            return metric.prepare(observed, scatter)
        parts = [
            metric.prepare(observed[self.of_row == group], self._scatter_of(group, scatter))
            for group in range(len(self))
        ]
        likelihoods = [part.log_likelihood for part in parts if part.log_likelihood]
        distances = [part.distance for part in parts]
        notes = [f"The tests at each of {len(self)} values of {self._names} were compared with runs at that value."]
        return Comparison(
            lambda simulated: np.sqrt(self.sizes @ _each(distances, simulated) ** 2 / self.sizes.sum()),
            partial(_total, likelihoods) if len(likelihoods) == len(parts) else None,
            tuple(dict.fromkeys([*notes, *(note for part in parts for note in part.notes)])),
            max(part.sample_size for part in parts),
        )

    def _scatter_of(self, group: int, scatter: Scatter) -> Scatter:
        def own(samples: Array | None) -> Array | None:
            if samples is None:
                return None
            m = samples.shape[-2] // len(self)
            return samples[..., group * m : (group + 1) * m, :]

        return replace(scatter, example=own(scatter.example), examples=own(scatter.examples), groups=len(self))


def _each(functions: Sequence[Callable[[Array], Array]], simulated: Array) -> Array:
    samples = np.split(simulated, len(functions), axis=1)
    return np.array([function(sample) for function, sample in zip(functions, samples, strict=True)])


def _total(functions: Sequence[Callable[[Array], Array]], simulated: Array) -> Array:
    return _each(functions, simulated).sum(axis=0)
