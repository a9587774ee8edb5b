"""The calibrated unknown as a plain function of everything else, and of one uniform number."""

from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
from scipy.special import ndtr, ndtri

import uqcore
from uqcore import Array, Model, Observations, Reduction
from uqcore_inverse_sensitivity._line import FIRST_NODES, MOST_ROUNDS, NEW_NODES, posterior_quantiles
from uqcore_inverse_sensitivity._priors import Priors

RESIDUAL = "noise"
"""What is left when every input and every other unknown is fixed."""
_AT_END = 6.0


def readings(tests: Observations) -> int:
    return tests.values.size + sum(each.values.size for each in tests.histories.values())


@dataclass
class Tally:
    draws: int = 0
    lost: int = 0
    unsettled: int = 0
    at_end: int = 0


@dataclass(frozen=True, eq=False)
class Cut:
    """A point of the cube holds the unknowns, with the uniform number in place of `column`, then each specimen."""

    model: Model
    priors: Priors
    column: int
    tests: Observations
    readers: dict[str, Reduction]
    tally: Tally

    @cached_property
    def dim(self) -> int:
        return len(self.priors.space.unknowns) + self.tests.specimens * self.priors.space.scatter_dim

    def factors(self) -> dict[str, list[int]]:
        """The columns of each source. An input's scatter in all the specimens is one source."""
        space = self.priors.space
        names = list(space.unknowns)
        scatter = np.arange(len(names), self.dim).reshape(self.tests.specimens, -1)
        partners = {name: tuple(copula.inputs) for copula in space.dependence for name in copula.inputs}
        inputs = (partners.get(name, (name,)) for name in space.scatter_columns if name not in self.tests.conditions)
        found = {
            " + ".join(group): np.hstack([scatter[:, space.scatter_columns[name]] for name in group]).ravel().tolist()
            for group in inputs
        }
        found |= {" + ".join(names[j] for j in group): group for group in self.priors.groups if group != [self.column]}
        return found | {f"({RESIDUAL})": [self.column]}

    def __call__(self, points: Array) -> tuple[Array, Array]:
        """The unknown's value and the log evidence at each point; NaN where the model leaves it no value."""
        space, count = self.priors.space, len(self.priors.space.unknowns)
        scores, log_evidence = np.empty(len(points)), np.empty(len(points))
        width = readings(self.tests) + self.dim + self.tests.specimens * len(space.inputs)
        for rows in uqcore.blocks(len(points), (len(FIRST_NODES) + MOST_ROUNDS * NEW_NODES) * width):
            theta = self.priors(points[rows, :count])
            z = ndtri(points[rows, count:]).reshape(len(theta), self.tests.specimens, space.scatter_dim)
            found = posterior_quantiles(partial(self._residuals, theta, z), points[rows, self.column])
            scores[rows], log_evidence[rows] = found[0], found[1] - self._log_noise(theta)
            self.tally.unsettled += int((~found[2]).sum())
        lost = np.isnan(scores)
        self.tally.draws += len(points)
        self.tally.lost += int(lost.sum())
        self.tally.at_end += int((np.abs(scores) > _AT_END).sum())
        values = self.priors.quantiles(self.column, ndtr(np.where(lost, 0, scores)))
        return np.where(lost, np.nan, values), log_evidence

    def _measured(self) -> dict[str, Array]:
        """By output, `(specimens, readings)`."""
        single = {name: self.tests.values[:, [k]] for k, name in enumerate(self.tests.outputs)}
        return single | {name: each.values for name, each in self.tests.histories.items()}

    def _log_noise(self, theta: Array) -> Array:
        population = self.priors.space.at(theta)
        return np.sum([y.size * np.log(population.noise(name)[:, 0]) for name, y in self._measured().items()], axis=0)

    def _residuals(self, theta: Array, z: Array, rows: Array, scores: Array) -> Array:
        rows = np.repeat(rows, scores.shape[1])
        theta = theta[rows]
        theta[:, self.column] = self.priors.quantiles(self.column, ndtr(scores.ravel()))
        population = self.priors.space.at(theta)
        possible = population.possible
        found = np.full((len(theta), readings(self.tests)), np.nan)
        if possible.any():
            population = population[possible]
            inputs = population.inputs(z[rows[possible]])
            inputs |= {name: np.broadcast_to(x, inputs[name].shape) for name, x in self.tests.conditions.items()}
            outputs, count = self.model(inputs, self.readers), len(population)
            gaps = {name: outputs[name].reshape(count, -1) - y.ravel() for name, y in self._measured().items()}
            found[possible] = np.hstack([gap / population.noise(name) for name, gap in gaps.items()])
        return found.reshape(*scores.shape, -1)
