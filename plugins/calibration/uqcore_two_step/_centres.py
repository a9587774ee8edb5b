"""The first stage's view of a study: every input is a constant at its centre, which may be unknown."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr

from uqcore import Array, Box, Context, Knowledge, Marginal, Posterior, Space, weighted_quantiles
from uqcore.numerics import MixtureMap

_CENTRES = ("mean", "value")
_LEVELS = ndtr(np.linspace(-6, 6, 2401))
_MIDPOINTS = (np.arange(256)[None] + 0.5) / 256
_DRAWS = 256


@dataclass(frozen=True, eq=False)
class Mapped(Knowledge):
    """A prior given by its map from the unit cube."""

    transform: Callable[[Array], Array]

    def from_cube(self, v: Array) -> Array:
        return self.transform(v)


class Centres:
    """The inputs whose `mean`, or whose constant `value`, is one of the study's unknowns."""

    def __init__(self, context: Context) -> None:
        self.prior = context.knowledge.without_data()
        self._context, self._tested = context, context.observations.conditions
        self.unknowns = {
            name: f"{name}.{centre}"
            for name, marginal in self.prior.space.inputs.items()
            for centre in _CENTRES
            if centre in marginal.unknowns() and name not in self._tested
        }
        """By input, the unknown that is its centre."""
        self.columns = [list(self.prior.space.unknowns).index(unknown) for unknown in self.unknowns.values()]

    def quantiles(self, number: int, levels: Array) -> Array:
        """Those of one centre before the tests. A staircase's mean is taken as uniform over its support."""
        prior, column = self.prior, self.columns[number]
        if isinstance(prior, Posterior):
            return weighted_quantiles(prior.theta[:, column], levels, prior.weights)
        if isinstance(prior, Box):
            return prior.low[column] + levels * (prior.high[column] - prior.low[column])
        return list(prior.space.unknowns.values())[column].at(levels)

    def ends(self, number: int) -> tuple[float, float]:
        low, high = self.quantiles(number, np.array([1e-12, 1 - 1e-12]))
        return float(low), float(high)

    def level(self, number: int, value: float) -> float:
        return float(np.interp(value, self.quantiles(number, _LEVELS), _LEVELS, left=0, right=1))

    def deterministic(self) -> Context:
        """The first stage's context. Its first unknowns are the centres, in order."""
        inputs, population = self.prior.space.inputs, self.prior.draw(_DRAWS, self._context.rng)
        values: dict[str, object] = {name: self.ends(number) for number, name in enumerate(self.unknowns)}
        for name, marginal in inputs.items():
            if name in self._tested:
                values[name] = float(self._tested[name][0])
            elif name not in values:
                # A family with no `mean` of its own, such as a uniform, moves freely but hands nothing on.
                p = population.parameters(name)
                means = p["mean"] if "mean" in marginal.quantities() else marginal.ppf(_MIDPOINTS, p).mean(axis=1)
                moves = np.ptp(means) > 1e-9 * np.abs(means).max()
                values[name] = (float(means.min()), float(means.max())) if moves else float(means.min())
        constants = {
            name: Marginal.from_spec({"type": "constant", "value": value, "size": inputs[name].size})
            for name, value in values.items()
        }
        space = Space(constants)

        def transform(v: Array) -> Array:
            theta = space.from_cube(v)
            for number in range(len(self.columns)):
                theta[:, number] = self.quantiles(number, v[:, number])
            return theta

        return self._context.variant(knowledge=Mapped(space, transform))

    def handed_over(self, first: Posterior) -> Knowledge:
        """The overlap form's link: the first stage's posterior becomes the prior of the centres."""
        numbers = list(range(len(self.columns)))
        low, high = np.transpose([self.ends(number) for number in numbers])
        return self.narrowed(self.prior, numbers, MixtureMap(first.theta[:, numbers], first.weights, low, high))

    def narrowed(self, prior: Knowledge, numbers: list[int], centres: Callable[[Array], Array]) -> Knowledge:
        """`prior`, with the centres of these `numbers` drawn by `centres` from their own coordinates of the cube."""
        columns = [self.columns[number] for number in numbers]
        diagonal = prior.from_cube(np.repeat(_LEVELS[:, None], len(prior.space.unknowns), axis=1))

        def transform(v: Array) -> Array:
            values, v = centres(v[:, columns]), v.copy()
            # The prior must see them too, since they set the range of a staircase's other moments.
            for column, x in zip(columns, values.T, strict=True):
                v[:, column] = np.interp(x, diagonal[:, column], _LEVELS)
            theta = prior.from_cube(v)
            theta[:, columns] = values
            return theta

        return Mapped(prior.space, transform) if numbers else prior
