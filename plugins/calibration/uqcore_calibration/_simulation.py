"""Simulated test results: the model's measured outputs, under the tests' conditions and with measurement noise."""

import zlib

import numpy as np

from uqcore import Array, Context, Population, blocks
from uqcore_calibration._groups import Groups
from uqcore_calibration._readings import Readings
from uqcore_calibration._scores import common_scores
from uqcore_calibration._summary import Summary, overview

_LEAST_SHARE_WORKING = 0.5
_ATTEMPTS = 12


class Experiment:
    """Turns values of the unknowns and `dim` normal scores for each specimen into tables like the `observed` one."""

    def __init__(self, context: Context, summary: Summary | None = None) -> None:
        space, observations = context.space, context.observations
        self._context, self._summary = context, summary or Summary()
        self._readings = Readings(context, self._summary, observations.outputs)
        self.groups = Groups(observations)
        self.outputs = [*observations.outputs, *self._summary.labels]
        """The columns' labels."""
        self.observed = np.hstack([observations.values, self._summary.of(observations)])
        self._blur = {len(observations.outputs) + column: sd for column, sd in self._summary.blur.items()}
        for column, sd in self._blur.items():
            self.observed[:, column] += sd * self.groups.centred(context.rng.standard_normal(observations.specimens))
        free = [columns for name, columns in space.scatter_columns.items() if name not in observations.conditions]
        self._driven = [column for columns in free for column in range(columns.start, columns.stop)]
        self._noisy = [name for name in space.noise if name in observations.outputs]
        # A history's common errors are told apart by their scores, so those need a column.
        self.dim = max(len(self._driven) + len(self._noisy) + len(self._blur), int(bool(self._readings.noisy)))
        self.history_noise = sum(self._readings.noisy.values())
        """The further random numbers behind a specimen, one for each noisy point of a history."""
        self._noise_sets: dict[tuple[int, int], dict[str, Array]] = {}

    def fuller(self) -> "Experiment":
        """One whose columns also show what the features leave out of a history."""
        observations = self._context.observations
        return Experiment(self._context, overview(observations)) if observations.histories else self

    def common_scores(self, m: int) -> Array:
        return common_scores(m, self.dim, self._context.rng)

    def simulate(self, population: Population, z: Array) -> tuple[Array, Array]:
        """Samples `(usable, groups * m, d)`, all finite, and the mask of the members of `population` that have one.

        `z` is `(m, dim)` or `(batch, m, dim)`, and serves each group of tests in turn. Every tested specimen gave a
        result, so runs that failed are replaced by copies of those that worked. Where most failed, there is no sample.
        """
        return _mended(self._table(population, z, self.groups.first[:, None]))

    def specimens(self, population: Population, z: Array | None = None) -> tuple[Array, Array]:
        """One specimen `(usable, d)` from each member, under the tests' conditions in turn, and the tests' rows."""
        z = self._context.rng.standard_normal((len(population), self.dim)) if z is None else z
        rows = np.arange(len(population)) % len(self.observed)
        table = self._table(population, z[:, None], rows[:, None, None])[:, :, 0, 0].T
        worked = np.isfinite(table).all(axis=1)
        return table[worked], rows[worked]

    def replicates(self, population: Population) -> Array:
        """Fresh sets of tests `(usable, n, d)`, row for row under the tests' own conditions."""
        rng, rows = self._context.rng, np.arange(len(self.observed))
        table = self._table(population, rng.standard_normal((len(population), len(rows), self.dim)), rows[None])
        if len(self.groups) == 1:
            return _mended(table)[0]
        sets = np.moveaxis(table[:, :, 0], 0, 2)
        for _ in range(_ATTEMPTS):
            members, rows = np.nonzero(~np.isfinite(sets).all(axis=2))
            if not len(members):
                break
            z = rng.standard_normal((len(members), 1, self.dim))
            sets[members, rows] = self._table(population[members], z, rows[:, None, None])[:, :, 0, 0].T
        return sets[np.isfinite(sets).all(axis=(1, 2))]

    def _table(self, population: Population, z: Array, rows: Array) -> Array:
        """`(d, batch, groups, m)` under the conditions of the tests' `rows`, which broadcast to the last three axes."""
        space, tested = self._context.space, self._context.observations.conditions
        m, driven = z.shape[-2], len(self._driven)
        scores = z[..., :driven] if driven else z[..., :1, :0]  # with no scatter, one run serves all m
        if driven < space.scatter_dim:
            scores = np.zeros((*scores.shape[:-1], space.scatter_dim))
            scores[..., self._driven] = z[..., : scores.shape[-2], :driven]
        rows = rows if tested else np.zeros((1, 1), int)
        noise = self._common_noise(z) if z.ndim == 2 and self.history_noise else None
        width = sum(marginal.size for marginal in space.inputs.values()) + len(self.outputs)
        parts = []
        for block in blocks(len(population), rows.shape[-2] * m * width):
            members = population[block] if block.stop - block.start < len(population) else population
            own = rows[block] if rows.ndim == 3 else rows
            shape = np.broadcast_shapes((len(members), 1, scores.shape[-2]), own.shape)
            inputs = {name: x[:, None] for name, x in members.inputs(scores[block] if z.ndim == 3 else scores).items()}
            if tested:
                inputs = {name: np.broadcast_to(x, shape + x.shape[3:]) for name, x in inputs.items()}
                inputs |= {name: np.broadcast_to(values[own], shape) for name, values in tested.items()}
            parts.append(self._readings(inputs, members, m, noise))
        if not parts:
            return np.empty((len(self.outputs), 0, rows.shape[-2], m))
        table = parts[0] if len(parts) == 1 else np.concatenate(parts, axis=1)
        sds = {self.outputs.index(name): population.noise(name)[:, :, None] for name in self._noisy}
        for place, (column, sd) in enumerate({**sds, **self._blur}.items(), driven):
            table[column] += sd * z[..., None, :, place]
        return table

    def _common_noise(self, z: Array) -> dict[str, Array]:
        """The histories' errors that go with these scores: of mean zero, and uncorrelated with the scores."""
        key = len(z), zlib.crc32(z.tobytes())
        if key not in self._noise_sets:
            basis = np.linalg.qr(np.column_stack([np.ones(len(z)), z[:, : len(z) // 4]]))[0]
            self._noise_sets[key] = found = {}
            for name, steps in self._readings.noisy.items():
                errors = self._context.rng.standard_normal((len(z), steps))
                if len(z) > 1:
                    errors -= basis @ (basis.T @ errors)
                found[name] = errors / np.sqrt((errors**2).mean(axis=0))
        return self._noise_sets[key]


def _mended(table: Array) -> tuple[Array, Array]:
    """Each column stays contiguous, which is what compiled metrics want."""
    d, batch, groups, m = table.shape
    usable = np.ones(batch, bool)
    if not np.isfinite(table).all():
        worked = np.asarray(np.isfinite(table).all(axis=0))
        usable = (worked.mean(axis=2) >= _LEAST_SHARE_WORKING).all(axis=1)
        worked, table = worked[usable], table[:, usable]
        places = np.arange(m) % worked.sum(axis=2, keepdims=True)
        order = np.take_along_axis(np.argsort(~worked, axis=2, kind="stable"), places, axis=2)
        table = np.take_along_axis(table, order[None], axis=3)
    return np.moveaxis(table.reshape(d, -1, groups * m), 0, 2), usable
