"""Signs in the runs of an extreme that is narrower than the cells."""

import numpy as np

from uqcore import Array, Caution
from uqcore_pdem._cells import VoronoiCells
from uqcore_pdem._design import interpolate

_THIN = 0.3  # of an input's spread over the whole box
_OUTLYING = 20  # times the median miss; smooth margins stay below it away from the outermost runs
_MATTERS = 0.25  # in sd of the margin, so about that much of the reliability index


def narrow_extreme(cells: VoronoiCells, margins: Array, law: Array, probabilities: Array) -> list[Caution]:
    """Warns if a spline through half of the runs badly misses a few of the others.

    `law` is a sample of the inputs at one value of the unknowns, and `probabilities` are its cells'. Scatter smooths
    the failure probability, so an extreme can be narrow only along an input that scatters little.
    """
    thin = law.std(axis=0) < _THIN * cells.points.std(axis=0)
    worked = np.isfinite(margins).all(axis=1)
    if not thin.any() or not (probabilities @ worked):
        return []
    misses = np.empty(margins.shape)
    odd = np.arange(len(cells)) % 2 == 1
    for held_out in (odd, ~odd):
        others = VoronoiCells(cells.points[~held_out], cells.points)
        misses[held_out] = np.abs(margins[held_out] - interpolate(others, margins[~held_out], cells.points[held_out]))
    weights = probabilities[worked] / (probabilities @ worked)
    spread = np.sqrt(weights @ (margins[worked] - weights @ margins[worked]) ** 2)
    misses = np.nan_to_num(misses[worked], posinf=0)
    if not (misses > np.maximum(_OUTLYING * np.median(misses, axis=0), _MATTERS * spread)).any():
        return []
    message = (
        "The margin of a few runs is far from what their neighbours suggest, so the box may hold an extreme that is "
        "narrower than the cells, and the true bounds may be much wider. Use the propagator `auto`."
    )
    return [Caution("not-converged", message)]
