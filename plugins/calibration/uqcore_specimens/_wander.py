"""Correlated noise as a part of one specimen's history: through its readings, and on from the last of them."""

import math
from collections.abc import Mapping

import numpy as np

from uqcore import Amendment, Array, Model, Parameters, Population, Reduction
from uqcore_specimens._experiment import Experiment

DRAW = "draw of the specimen"
_MOST_TIMES = 500  # of the model's, and of the readings'; it is linear between them


class Wander(Amendment):
    """An Ornstein-Uhlenbeck process that meets each draw's residuals. Its values are the scores that drive it."""

    scatters = True
    private = (DRAW,)

    def __init__(
        self, output: str, model_times: Array, times: Array, residuals: Array, population: Population, relative: bool
    ) -> None:
        self.output, self.label, self._relative = output, f"noise ahead of {output}", relative
        kept = _thinned(len(times))
        self._times, self._residuals = times[kept], residuals[:, kept]
        self._knots = np.union1d(model_times[_thinned(len(model_times))], self._times)
        self._sds, self._lengths = population.noise(output), np.asarray(population.noise_length(output))
        super().__init__(size=len(self._knots))

    def from_normal(self, z: Array, p: Parameters) -> Array:
        return z

    def logpdf(self, x: Array, p: Parameters) -> Array:
        return -(x**2 + math.log(2 * math.pi)) / 2

    def cdf(self, x: Array, p: Parameters) -> Array:
        from scipy.special import ndtr

        return ndtr(x)

    def ppf(self, u: Array, p: Parameters) -> Array:
        from scipy.special import ndtri

        return ndtri(u)

    def amend(
        self, model: Model, inputs: Mapping[str, Array], histories: Mapping[str, Reduction | None]
    ) -> dict[str, Array]:
        def change(values: Array, runs: Mapping[str, Array]) -> Array:
            path = self._path(np.rint(runs[DRAW]).astype(int), runs[self.label])
            place = np.interp(model.histories[self.output], self._knots, np.arange(self.size))
            left = np.minimum(place.astype(int), self.size - 2)
            errors = path[:, left] * (1 + left - place) + path[:, left + 1] * (place - left)
            return values * (1 + errors) if self._relative else values + errors

        return self.with_changed_history(model, inputs, histories, self.output, change)

    def _path(self, draws: Array, scores: Array) -> Array:
        """`(runs, knots)` by Matheron's rule: a free path, plus the regression on what it leaves of the residuals."""
        lengths, knots = self._lengths[draws], self._knots
        decay = np.diff(knots, prepend=-np.inf)[:, None] / lengths.T
        path, kept = np.sqrt(-np.expm1(-2 * decay)) * scores.T, np.exp(-decay)
        for knot in range(1, len(knots)):
            path[knot] += kept[knot] * path[knot - 1]
        path = path.T * self._sds[draws]
        left_over = np.pad(self._residuals[draws] - path[:, np.searchsorted(knots, self._times)], ((0, 0), (1, 1)))
        # The process is Markov, so only the readings on either side count.
        times = np.r_[-np.inf, self._times, np.inf]
        after = np.searchsorted(times, knots, side="right")
        back, ahead = (knots - times[after - 1]) / lengths, (times[after] - knots) / lengths
        from_back = np.exp(-back) * np.expm1(-2 * ahead) * left_over[:, after - 1]
        from_ahead = np.exp(-ahead) * np.expm1(-2 * back) * left_over[:, after]
        return path + (from_back + from_ahead) / np.expm1(-2 * (back + ahead))


def _thinned(count: int) -> Array:
    return np.unique(np.linspace(count - 1, 0, min(count, _MOST_TIMES)).round().astype(int))


def wanders(experiment: Experiment, population: Population, t: Array) -> dict[str, Wander]:
    """By label, one for each history with correlated noise, for the inputs `t` of the experiment's one specimen."""
    records, context, found = experiment.records, experiment.context, []
    outputs = [name for name, noise in records.noise.items() if noise.length is not None]
    if not outputs:
        return {}
    fitted = experiment.plausible_values(np.zeros(len(t), int), t, experiment.coordinates.phi(population))
    for name in outputs:
        readings, columns, relative = (
            context.specimens.readings[name],
            records.columns[name],
            records.noise[name].relative,
        )
        if readings.time is None:
            continue
        points = records.point[0, columns]
        values = fitted[:, columns][:, points]
        residuals = (readings.low[points] - values) / (values if relative else 1.0)
        found.append(
            Wander(name, context.model.histories[name], readings.time[points], residuals, population, relative)
        )
    return {each.label: each for each in found}
