"""A model that jumps as a constant passes some value cannot be interpolated in that constant."""

import numpy as np

from uqcore import Array, Population, Unsuitable
from uqcore_specimens._experiment import Experiment

_LINES, _HALVINGS = 128, 12
_LEAST_JUMP = 0.2  # of the readings' sd
_FEWEST_JUMPS = 2


def require_no_jumps(experiment: Experiment, draws: Population) -> None:
    """Follow simulated specimens from one draw's constants to another's, into the half that holds more of the change.

    A smooth change halves with its stretch, and a jump stays.
    """
    records, coordinates, rng = experiment.records, experiment.coordinates, experiment.rng
    first, second = (draws[rng.integers(len(draws), size=_LINES)] for _ in range(2))
    rows = rng.integers(len(records), size=_LINES)
    t = coordinates.at_scores(first, rng.standard_normal((_LINES, 1, coordinates.dim)))[:, 0]
    phi = np.stack([coordinates.phi(first), coordinates.phi(second)])
    # A pass, a count or a run-out jumps by nature, and is integrated between its ends.
    weights = (records.point | records.closed)[rows] * ~experiment.atoms[rows] / records.spread
    y = np.stack([experiment.values(rows, t, each) for each in phi])

    def change(start: Array, stop: Array) -> Array:
        with np.errstate(all="ignore"):
            return np.nan_to_num(np.abs(stop - start) * weights[live], posinf=0).max(axis=1)

    live = np.arange(_LINES)
    least = np.maximum(change(*y) / 2, _LEAST_JUMP)
    for _ in range(_HALVINGS):
        middle = phi[:, live].mean(axis=0)
        found = experiment.values(rows[live], t[live], middle)
        end = (change(y[0, live], found) > change(found, y[1, live])).astype(int)
        phi[end, live], y[end, live] = middle, found
        live = live[change(*y[:, live]) > least[live]]
        if len(live) < _FEWEST_JUMPS:
            return
    raise Unsuitable(
        f"the model is not smooth: it jumps as the constants ({', '.join(coordinates.constants)}) change.",
        "Fix the constant that switches it, or use a metric.",
    )
