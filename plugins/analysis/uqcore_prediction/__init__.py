"""The step that describes a new specimen."""

import math
from functools import partial
from typing import Any

import numpy as np
import param

import uqcore
from uqcore import Array, Band, Context, Samples, StepResult

__all__ = ["Predict"]

_REPLICATES = 16
_SPECIMENS_PER_DRAW = 8
_HISTORIES = 1024
_KEPT_DRAWS = 4000
_BAND_CURVES = 100
_BAND_LEVEL = 0.9


class Predict(uqcore.Step):
    """Describes a new specimen: scatter and unknowns together, without measurement noise."""

    key = "predict"
    usual = True

    samples = param.Integer(
        65_536, bounds=(1024, 2**22), precedence=1, doc="Simulated specimens. The bands take about as many runs again."
    )

    def check(self, context: Context) -> None:
        _ = context.model
        context.space.require_distributions(self.key)

    def usual_runs(self, context: Context) -> int:
        return self.samples * (2 if context.space.unknowns else 1) if context.model.outputs else _HISTORIES

    def run(self, context: Context) -> StepResult:
        basis = context.knowledge.basis
        result = self._numbers(context) if context.model.outputs else StepResult({"outputs": {}})
        result.summary = {"basis": basis, **result.summary}
        if context.model.histories:
            result.summary["peaks"], bands = self._histories(context)
            result.shapes |= bands
        if basis == "box":
            result.notes.append("The unknowns were not calibrated, so they are drawn from their priors.")
        return result

    def _histories(self, context: Context) -> tuple[dict[str, Any], dict[str, uqcore.Shape]]:
        """The greatest absolute value of each history, and its band."""
        context.report("simulating histories", 0.8)
        count = _HISTORIES
        z = context.rng.permutation(uqcore.sobol_scores(count, context.space.scatter_dim, context.rng))
        inputs = {name: x[:, 0] for name, x in context.knowledge.draw(count, context.rng).inputs(z[:, None]).items()}
        times = context.model.histories
        shown = {name: uqcore.History(each, np.empty((0, len(each)))).thinned() for name, each in times.items()}
        found = context.model(inputs, {name: partial(_with_peak, shown[name].reader(times[name])) for name in times})
        peaks = {name: _statistics(found[name][:, -1].reshape(_REPLICATES, -1)) for name in times}
        return peaks, {
            f"histories of {name}": uqcore.history_band(
                f"{name} of a new specimen", name, each.times, found[name][:, :-1]
            )
            for name, each in shown.items()
        }

    def _numbers(self, context: Context) -> StepResult:
        names = list(context.model.outputs)
        replicates = np.stack([self._replicate(context, number) for number in range(_REPLICATES)])
        replicates[~np.isfinite(replicates)] = np.nan
        outputs = {name: _statistics(replicates[:, :, column]) for column, name in enumerate(names)}
        pooled = replicates.reshape(-1, len(names))
        complete = pooled[np.isfinite(pooled).all(axis=1)]
        if not len(complete):
            raise uqcore.RunError("The model failed in every run of the prediction. Check the inputs' ranges.")
        kept = context.rng.choice(complete, min(_KEPT_DRAWS, len(complete)), replace=False)
        basis = context.knowledge.basis
        role: Any = "posterior_predictive" if basis == "posterior" else "prior_predictive"
        shapes = {"outputs": Samples("A new specimen", role, names, kept), **self._bands(context, complete)}
        return StepResult({"outputs": outputs}, shapes)

    def _replicate(self, context: Context, number: int) -> Array:
        """One of several independent estimates, whose spread gives the error; `(specimens, outputs)`."""
        context.report("simulating specimens", 0.5 * number / _REPLICATES)
        draws = self.samples // (_REPLICATES * _SPECIMENS_PER_DRAW)
        population = context.knowledge.draw(draws, context.rng)
        z = uqcore.sobol_scores(draws * _SPECIMENS_PER_DRAW, context.space.scatter_dim, context.rng)
        # Unknowns drawn from a Sobol sequence must not keep step with the scatter's.
        z = context.rng.permutation(z.reshape(draws, _SPECIMENS_PER_DRAW, z.shape[1]))
        return context.model.simulate(population, z).reshape(-1, len(context.model.outputs))

    def _bands(self, context: Context, pooled: Array) -> dict[str, uqcore.Shape]:
        """Each output's CDF, with the band that the unknowns leave around it."""
        curves = min(_BAND_CURVES, self.samples // 64) if context.space.unknowns else 0
        simulated = pooled[None]
        if curves:
            context.report("simulating bands", 0.5)
            m = 2 ** int(math.log2(self.samples / curves))
            z = uqcore.sobol_scores(m, context.space.scatter_dim, context.rng)
            simulated = context.model.simulate(context.knowledge.draw(curves, context.rng), z)
        bands: dict[str, uqcore.Shape] = {}
        for column, name in enumerate(context.model.outputs):
            low, high = np.quantile(pooled[:, column], [0.001, 0.999])
            x = np.linspace(low, high, 101)
            samples = [np.sort(row[np.isfinite(row)]) for row in simulated[:, :, column]]
            cdfs = [np.searchsorted(sample, x, side="right") / len(sample) for sample in samples if len(sample)]
            if cdfs:
                lower, middle, upper = np.quantile(cdfs, [0.5 - _BAND_LEVEL / 2, 0.5, 0.5 + _BAND_LEVEL / 2], axis=0)
                bands[f"cdf of {name}"] = Band(f"CDF of {name}", name, "cdf", _BAND_LEVEL, x, lower, middle, upper)
        return bands


def _with_peak(read: uqcore.Reduction, histories: Array) -> Array:
    return np.column_stack([read(histories), np.abs(histories).max(axis=1)])


def _statistics(replicates: Array) -> dict[str, float]:
    worked = np.isfinite(replicates)
    if not worked.any():
        return {}
    row = uqcore.describe(replicates[worked])
    deviations = np.nansum(replicates - row["mean"], axis=1) / worked.sum(axis=1).mean()
    return {**row, "mc_error": float(deviations.std(ddof=1) / math.sqrt(len(replicates)))}


@uqcore.hookimpl
def uqcore_steps() -> list[type]:
    return [Predict]
