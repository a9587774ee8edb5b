"""The area and the model-reliability metric, which both come from simulated tests."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from uqcore import Array, Knowledge, Population, Posterior, RunError, blocks, effective_size, sobol_scores
from uqcore_validation._bench import Bench
from uqcore_validation._table import Ends

REPLICATES = 8
LEVEL = 0.9
_MOST_VALUES, _MOST_COMPARISONS, _FEWEST = 2**20, 2**22, 32  # for each replicate
_TRIALS, _MOST_TRIED_VALUES, _TRIAL_LEVELS = 199, 20_000, 128
_MOST_SHOWN_GROUPS = 4


@dataclass(eq=False)
class ValidationMetrics:
    """Of one output. Each sum has a first axis of replicates."""

    readings: Ends
    tolerance: Array | None
    trials: Array | None
    """The tests over again `(trials, tests, times)`, as a valid model would give them."""
    shown: list[tuple[Array, Array]] = field(default_factory=list)
    """The tests of a group, and their simulated values `(count, times)`."""

    def __post_init__(self) -> None:
        self.area, self.areas, self.trial_areas = 0.0, np.zeros(REPLICATES), np.zeros(_TRIALS)
        self.within = np.zeros((REPLICATES, len(self.readings.low)))
        self.within_if_spread = np.zeros_like(self.within)
        self.band = np.full((3, *self.readings.low.shape), np.nan)

    @property
    def limit(self) -> float | None:
        """The area that a valid model exceeds once in a hundred times."""
        return None if self.trials is None else float(np.sort(self.trial_areas)[-2])

    def add(self, rows: Array, y: Array, errors: Array, sd: Array, compared: int, show: bool) -> None:
        """A group: its runs and standard errors `(replicates, count, times)`, and the noise `(..., rows, times)`."""
        seen = self.readings.seen[rows]
        if not seen.any():
            return
        sd = sd[:, :, seen] if sd.shape[2] > 1 else sd
        rows, readings = rows[seen], self.readings[rows[seen]]
        measured = y + np.sqrt(np.mean(sd**2, axis=2)) * errors
        worked = ~np.isnan(measured).any(axis=2)
        if not worked.any(axis=1).all():
            raise RunError(f"The model fails in nearly every run under the conditions of test {rows[0] + 1}.")
        ordered, share = np.sort(measured[worked], axis=0), len(rows) / self.readings.seen.sum()
        read = readings.read[0]  # the same times for the whole group
        low, high = np.sort(readings.low[:, read], axis=0), np.sort(readings.high[:, read], axis=0)
        self.area += share * float(area(ordered[:, read], low, high))
        parts = zip(measured, worked, strict=True)
        self.areas += [share * area(np.sort(part[kept][:, read], axis=0), low, high) for part, kept in parts]
        self.band[:, rows] = ordered[
            (np.array([0.5 - LEVEL / 2, 0.5, 0.5 + LEVEL / 2]) * len(ordered)).astype(int), None
        ]
        if self.trials is not None:
            count = len(rows) * -(-_TRIAL_LEVELS // len(rows))
            few = ordered[((np.arange(count) + 0.5) / count * len(ordered)).astype(int)]
            tried = np.sort(np.where(np.isnan(self.trials[:, rows]), few[count // 2], self.trials[:, rows]), axis=1)
            few, tried = few[:, read], tried[:, :, read]
            for part in blocks(_TRIALS, few.size):
                self.trial_areas[part] += share * area(few, tried[part], tried[part])
        if show:
            self.shown.append((rows, ordered[:: max(1, len(ordered) // 2048)]))
        if self.tolerance is not None:
            for part in blocks(len(rows), 4 * REPLICATES * compared * y.shape[2]):
                noise = sd[:, :compared, part if sd.shape[2] > 1 else slice(None)]
                self._compare(rows[part], y[:, :compared, None] + noise * errors[:, :compared, None], self.tolerance)

    def _compare(self, rows: Array, measured: Array, tolerance: Array) -> None:
        readings, tolerance = self.readings[rows], tolerance[rows]
        inside = (measured >= readings.low - tolerance) & (measured <= readings.high + tolerance)
        read = readings.read[0]
        self.within[:, rows] = self.within_if_spread[:, rows] = inside[..., read].mean(axis=(1, 3))
        if (wide := readings.closed & ~readings.point).any():
            low, high, y, d = readings.low[wide], readings.high[wide], measured[:, :, wide], tolerance[wide]
            overlap = np.fmax(np.minimum(high, y + d) - np.maximum(low, y - d), 0)
            shares = np.where(high > low, overlap / np.where(high > low, high - low, 1), inside[:, :, wide])
            self.within_if_spread[:, rows[wide]] = shares[..., read].mean(axis=(1, 3))


def area(predicted: Array, low: Array, high: Array) -> Array:
    """Between the CDF of sorted values `(count, times)` and the p-box of sorted ends `(..., n, times)`, over the times.

    It is summed along the probability axis, where each CDF is a staircase, so it is exact for the samples.
    """
    count, n = len(predicted), low.shape[-2]
    edges = np.union1d(np.arange(count + 1) * n, np.arange(n + 1) * count)
    y, steps = predicted[edges[:-1] // n], edges[:-1] // count
    gaps = np.maximum(low[..., steps, :] - y, 0) + np.maximum(y - high[..., steps, :], 0)
    return gaps.mean(axis=-1) @ np.diff(edges) / (count * n)


def validation_metrics(
    bench: Bench, knowledge: Knowledge, tolerances: Mapping[str, Array], samples: int, rng: np.random.Generator
) -> dict[str, ValidationMetrics]:
    tests, space = bench.tests, knowledge.space
    values = len(tests) * tests.width
    trials = bench.replicates(knowledge.draw(_TRIALS, rng), rng) if values <= _MOST_TRIED_VALUES else {}
    found = {
        name: ValidationMetrics(each, tolerances.get(name), trials.get(name)) for name, each in tests.outputs.items()
    }
    dim = space.scatter_dim + len(tests.conditions)
    count = power_of_two(min(samples // REPLICATES, _MOST_VALUES // (len(tests.groups) * tests.width + dim)), _FEWEST)
    compared = power_of_two(_MOST_COMPARISONS // values, _FEWEST)
    population, z = _specimens(knowledge, count, dim + len(found), rng)
    runs = slice(None) if bench.varies or space.unknowns else slice(1)
    for rows in tests.groups:
        simulated = bench.simulate(population[runs], rows[:1], z[runs, None, None, :dim])
        for column, (name, each) in enumerate(found.items(), dim):
            y = np.broadcast_to(simulated[name][:, 0, 0], (len(z), each.readings.low.shape[1]))
            y, sd = y.reshape(REPLICATES, count, -1), bench.sd(name, population, rows, y[:, None, None])[:, :, 0]
            sd = sd[None] if len(sd) == 1 else sd.reshape(REPLICATES, count, 1, -1)
            errors = z[:, column].reshape(REPLICATES, count, 1)
            each.add(rows, y, errors, sd, compared, len(tests.groups) <= _MOST_SHOWN_GROUPS)
    return found


def _specimens(knowledge: Knowledge, count: int, dim: int, rng: np.random.Generator) -> tuple[Population, Array]:
    """Independent replicates, one after another, in which each specimen has its own value of the unknowns."""
    theta = [part.draw(count, rng).theta for part in independent_parts(knowledge, rng)]
    # Unknowns drawn from a Sobol sequence must not keep step with the scatter's.
    shuffled = np.vstack([rng.permutation(each) for each in theta])
    return knowledge.space.at(shuffled), np.vstack([sobol_scores(count, dim, rng) for _ in range(REPLICATES)])


def independent_parts(knowledge: Knowledge, rng: np.random.Generator) -> list[Knowledge]:
    """One for each replicate. A posterior's draws are dealt out, so that the spread shows their own error too."""
    if isinstance(knowledge, Posterior) and effective_size(knowledge.weights) > _FEWEST * REPLICATES / 2:
        distinct = np.unique(knowledge.theta, axis=0, return_inverse=True)[1].ravel()
        dealt = (rng.permutation(distinct.max() + 1) % REPLICATES)[distinct]
        shares = [knowledge.weights * (dealt == number) for number in range(REPLICATES)]
        if all(share.any() for share in shares):
            return [replace(knowledge, weights=share / share.sum()) for share in shares]
    return [knowledge] * REPLICATES


def power_of_two(most: float, fewest: int) -> int:
    return 2 ** int(math.log2(max(most, fewest)))


def standard_error(replicates: Array) -> Array:
    return replicates.std(axis=0, ddof=1) / math.sqrt(len(replicates))
