"""The sum of squared misses: its least value, and where it passes a limit."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

import uqcore
from uqcore import (
    Array,
    Context,
)
from uqcore_validation._bench import Bench

_AVERAGED, _TRIED = 1024, 64
_FAILED = 1e6  # times the largest measured value: the miss that stands for a failed run


def known_sd(bench: Bench, context: Context, name: str) -> Any:
    noise = bench.noise.get(name)
    sd: Any = noise
    ends = bench.tests.outputs[name]
    if isinstance(noise, str):
        given = uqcore.Noise.of(context.space.noise[noise])
        sd = given.sd
        if given.relative:  # the weights need only the measured sizes, and an unknown fraction if it is the only one
            alone = len(bench.tests.outputs) == 1
            fraction = 1.0 if alone and isinstance(sd, uqcore.Unknown) else sd
            sd = fraction if isinstance(fraction, uqcore.Unknown) else fraction * np.abs(ends.middle)
    if isinstance(sd, np.ndarray):
        sd = np.where(ends.read, sd, 1.0)
    return None if sd is None or isinstance(sd, uqcore.Unknown) or not np.all(sd) else sd


@dataclass(frozen=True, eq=False)
class SquaresFit:
    predict: Callable[[Array], dict[str, Array]]
    bench: Bench
    sds: dict[str, Any]
    starts: Array
    scale: Array
    bounds: Array
    failed: float

    def residuals(self, x: Array) -> Array:
        outputs = self.bench.tests.outputs
        misses = [
            ((y - outputs[name].middle) / self.sds[name])[outputs[name].read] for name, y in self.predict(x).items()
        ]
        return np.nan_to_num(np.concatenate([miss.ravel() for miss in misses]), nan=self.failed)

    def squares(self, x: Array) -> float:
        return float(np.sum(self.residuals(x) ** 2))

    def least(self, start: Array, held: int = -1) -> Array:
        """The best fit near `start`, with one constant `held` there. The solver sees numbers of order one."""
        from scipy.optimize import least_squares

        free, size = np.arange(len(start)) != held, math.sqrt(self.squares(start))
        if not free.any() or not size:
            return start
        moves = np.diag(self.scale)[free]
        bounds = ((self.bounds - start) / self.scale)[:, free] + 1
        found = least_squares(
            lambda u: self.residuals(np.clip(start + (u - 1) @ moves, *self.bounds)) / size, np.ones(free.sum()),
            bounds=bounds, x_scale="jac", ftol=1e-10, xtol=1e-10, gtol=1e-14, diff_step=1e-7,
        )  # fmt: skip
        return np.clip(start + (found.x - 1) @ moves, *self.bounds)

    def end(self, best: Array, k: int, side: int, limit: float) -> tuple[float, bool]:
        """Where the region ends along one constant, and whether it was the range that ended it."""
        from scipy.optimize import brentq

        def at(value: float) -> Array:
            return self.least(np.where(np.arange(len(best)) == k, value, inside), k)

        inside, step = best, 1e-3 * self.scale[k] * (2 * side - 1)
        while True:
            value = float(np.clip(best[k] + step, *self.bounds[:, k]))
            if self.squares(trial := at(value)) > limit:
                break
            if value == self.bounds[side, k] or abs(step) > 1e3 * self.scale[k]:
                return value, True
            inside, step = trial, 3 * step
        if self.squares(at(inside[k])) >= limit:
            return float(inside[k]), False
        return brentq(lambda x: self.squares(at(x)) - limit, inside[k], value, xtol=1e-7 * abs(step)), False


def fit_of(bench: Bench, context: Context, names: list[str]) -> SquaresFit:
    space, rng, tests = context.space, context.rng, bench.tests
    columns = [list(space.unknowns).index(name) for name in names]
    others = [name for name in space.unknowns if name not in names and name.removesuffix(".noise") not in space.noise]
    count = _AVERAGED if others or bench.varies else 1
    theta = rng.permutation(context.knowledge.draw(count, rng).theta)
    z = bench.scores(space, count, rng)[:, None, None]
    firsts, places = np.array([group[0] for group in tests.groups]), np.empty(len(tests), int)
    for number, group in enumerate(tests.groups):
        places[group] = number

    def predict(x: Array) -> dict[str, Array]:
        theta[:, columns] = x
        population = space.at(theta)
        parts = [
            bench.simulate(population, firsts[part], z) for part in uqcore.blocks(len(firsts), count * tests.width)
        ]
        return {name: np.vstack([each[name].mean(axis=(0, 2)) for each in parts])[places] for name in tests.outputs}

    sds = {name: 1.0 if (sd := known_sd(bench, context, name)) is None else sd for name in tests.outputs}
    starts = uqcore.Knowledge(space).draw(_TRIED, rng).theta[:, columns]
    bounds = np.array([[space.unknowns[name].low, space.unknowns[name].high] for name in names]).T
    failed = _FAILED * (max(np.abs(each.middle / sds[name]).max() for name, each in tests.outputs.items()) or 1.0)
    return SquaresFit(predict, bench, sds, starts, uqcore.column_scales(starts), bounds, failed)
