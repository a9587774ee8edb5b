"""A specimen's scattering inputs as unbounded coordinates `t`, and the unknown constants as `phi`."""

from collections.abc import Collection, Sequence

import numpy as np
from scipy.special import expit, log_expit, logit

from uqcore import Amendment, Array, Batches, Marginal, Population

_LARGEST_LOG, _LARGEST_LOGIT = 600.0, 34.0  # beyond these, x overflows or rounds to its bound


class Coordinates:
    """A column for each scattering value: its log if every population bounds it on one side, its logit if on both.

    So no search leaves an input's support.
    """

    def __init__(self, prior: Population, conditions: Collection[str]) -> None:
        self._space = space = prior.space
        self.batches = Batches.of(space)
        shared = self.batches.input_names if self.batches else []
        self._scattering = [name for name in space.scatter_columns if name not in conditions and name not in shared]
        self.names = [name for name in self._scattering for _ in range(space.inputs[name].size)]
        """The input of each column."""
        self.dim = len(self.names)
        self.copulas = [[self.names.index(name) for name in copula.inputs] for copula in space.dependence]
        """The columns that each copula joins."""
        fixed = [name for name, each in space.inputs.items() if not each.scatters and name not in conditions]
        self._linear = [name for name in fixed if _is_linear(space.inputs[name])]
        self.linear = sum(space.inputs[name].size for name in self._linear)
        """How many columns of `phi` the outputs are linear in, as in a discrepancy's coefficients."""
        fixed = [name for name in fixed if name not in self._linear]
        values = {name: self._value(prior, name) for name in fixed}
        self.constants = [name for name in fixed if np.ptp(values[name]) > 0]
        self._known = {name: values[name][0] for name in fixed if name not in self.constants}
        self._single = list(self.constants)
        self.curved = len(self._single)
        """How many columns come before those."""
        self.constants += [*self._linear, *shared]
        """The inputs that `phi` gives. Those that vary by batch come last, with columns for each batch."""
        supports = {name: self._support(prior, name) for name in self._scattering}
        self._bounds = [supports[name] for name in self.names]

    def _value(self, population: Population, name: str) -> Array:
        value = self._space.inputs[name].from_normal(np.zeros((1, 1)), population.parameters(name))
        return np.broadcast_to(value, (len(population), 1))[:, 0]

    def _support(self, prior: Population, name: str) -> tuple[float, float]:
        """An end that moves with the unknowns is no bound."""
        with np.errstate(all="ignore"):
            low, high = self._space.inputs[name].ppf(np.array([[0.0, 1.0]]), prior.parameters(name)).T
        return (low[0] if (low == low[0]).all() else -np.inf), (high[0] if (high == high[0]).all() else np.inf)

    def phi(self, population: Population) -> Array:
        """`(batch, constants)`."""
        columns = [self._value(population, name) for name in self._single]
        for name in self._linear:
            columns.append(self._space.inputs[name].from_normal(np.zeros((1, 1)), population.parameters(name)))
        if self.batches:
            columns.append(self.batches.values(population).reshape(len(population), -1))
        return np.column_stack([np.empty((len(population), 0)), *columns])

    def limit(self, column: int) -> float:
        """The greatest size of `t` that still tells values apart."""
        return (np.inf, _LARGEST_LOG, _LARGEST_LOGIT)[int(np.isfinite(self._bounds[column]).sum())]

    def to_x(self, column: int, t: Array) -> Array:
        low, high = self._bounds[column]
        if np.isfinite(low) and np.isfinite(high):
            return low + (high - low) * expit(t)
        if np.isfinite(low):
            return low + np.exp(np.minimum(t, _LARGEST_LOG))
        if np.isfinite(high):
            return high - np.exp(np.minimum(-t, _LARGEST_LOG))
        return t

    def to_t(self, column: int, x: Array) -> Array:
        low, high = self._bounds[column]
        with np.errstate(all="ignore"):
            if np.isfinite(low) and np.isfinite(high):
                t = logit(np.clip((x - low) / (high - low), 0, 1))
            elif np.isfinite(low):
                t = np.log(np.maximum(x - low, 0))
            elif np.isfinite(high):
                t = -np.log(np.maximum(high - x, 0))
            else:
                return x
        return np.clip(t, -self.limit(column), self.limit(column))

    def log_slope(self, columns: Sequence[int], t: Array) -> Array:
        """`ln |dx/dt|` for `t` `(..., columns)`."""
        total = np.zeros(t.shape[:-1])
        for place, column in enumerate(columns):
            low, high = self._bounds[column]
            if np.isfinite(low) and np.isfinite(high):
                total += np.log(high - low) + log_expit(t[..., place]) + log_expit(-t[..., place])
            elif np.isfinite(low):
                total += t[..., place]
            elif np.isfinite(high):
                total -= t[..., place]
        return total

    def inputs(self, t: Array, phi: Array, batch: Array | None = None) -> dict[str, Array]:
        """What the model takes, for `t` `(runs, dim)`, `phi` `(runs, constants)` and the number of each run's batch."""
        values = {name: np.full(len(t), value) for name, value in self._known.items()}
        values |= dict(zip(self._single, np.array(phi.T[: self.curved]), strict=True))
        if self.batches:
            by_batch = phi[:, self.curved + self.linear :].reshape(len(t), len(self.batches.labels), -1)
            values |= dict(zip(self.batches.input_names, by_batch[np.arange(len(t)), batch].T.copy(), strict=True))
        inputs = {}
        for name, value in values.items():
            size = self._space.inputs[name].size
            inputs[name] = value if size == 1 else np.repeat(value[:, None], size, axis=1)
        stop = len(self._single)
        for name in self._linear:
            start, stop = stop, stop + self._space.inputs[name].size
            inputs[name] = phi[:, start] if stop - start == 1 else phi[:, start:stop]
        for name in self._scattering:
            first, size = self.names.index(name), self._space.inputs[name].size
            x = self.to_x(first, np.array(t[:, first : first + size]))
            inputs[name] = x[:, 0] if size == 1 else x
        return inputs

    def at_scores(self, population: Population, z: Array) -> Array:
        """`t` `(batch, m, dim)` at independent normal scores `(batch or 1, m, dim)`."""
        scores = np.zeros((*z.shape[:2], self._space.scatter_dim))
        for name in self._scattering:
            first = self.names.index(name)
            scores[..., self._space.scatter_columns[name]] = z[..., first : first + self._space.inputs[name].size]
        inputs = population.inputs(scores)
        shape = (len(population), z.shape[1], -1)
        parts = [self.to_t(self.names.index(name), inputs[name]).reshape(shape) for name in self._scattering]
        return np.concatenate([np.empty((*shape[:2], 0)), *parts], axis=2)

    def quantiles(self, population: Population, column: int, z: Array) -> Array:
        """One column's `t` at its own normal scores `(batch or 1, m)`."""
        name = self.names[column]
        return self.to_t(column, self._space.inputs[name].from_normal(z, population.parameters(name)))

    def log_marginal(self, population: Population, column: int, x: Array) -> Array:
        name = self.names[column]
        return self._space.inputs[name].logpdf(x, population.parameters(name))

    def log_density(self, population: Population, x: dict[int, Array]) -> Array:
        """The joint log density of some columns, each `(batch or 1, m)`. They hold all of a copula's, or none."""
        total = population.log_copula({self.names[column]: values for column, values in x.items()})
        for column, values in x.items():
            total = total + self.log_marginal(population, column, values)
        return total

    def log_tails(self, population: Population, column: int, x: Array) -> tuple[Array, Array]:
        name = self.names[column]
        with np.errstate(all="ignore"):
            return self._space.inputs[name].log_tails(x, population.parameters(name))

    def log_between(self, population: Population, column: int, low: Array, high: Array) -> Array:
        """The log probability that one column's `x` lies between two ends, each `(batch or 1, m)`."""
        return log_difference(self.log_tails(population, column, low), self.log_tails(population, column, high))


def _is_linear(marginal: Marginal) -> bool:
    return isinstance(marginal, Amendment) and marginal.is_linear


def log_difference(low: tuple[Array, Array], high: tuple[Array, Array]) -> Array:
    """The log probability between two ends, from the logs of the probabilities below and above each."""
    upper_tail = low[1] < high[0]
    near, far = np.where(upper_tail, low[1], high[0]), np.where(upper_tail, high[1], low[0])
    with np.errstate(all="ignore"):
        return np.where(far < near, near + np.log(-np.expm1(far - near)), -np.inf)
