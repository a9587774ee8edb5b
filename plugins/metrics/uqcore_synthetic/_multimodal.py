"""The likelihood of data with several modes: how many specimens fell in each, and where within it."""

import math
from dataclasses import replace
from itertools import combinations_with_replacement

import numpy as np

from uqcore import Array, Scatter, column_scales, whitening
from uqcore_synthetic._moments import Moments
from uqcore_synthetic._troughs import FEWEST_SPECIMENS, Trough, find_trough

_MOST_SPLITS_DEEP = 3
_LEAST_MEMBERSHIP = 1e-6  # so that a simulation with nothing in a mode is still drawn towards it
_THIN = 0.01  # a mode's sd, in its standardised outputs, that rounding could explain
_CURVED = 0.15  # of that component's sd
_MOST_SKEW = 1.6  # of two modes, one with a fifth of the specimens
_BIMODAL, _FLAT = 1.62, 1.73  # the flatness of two equal modes that lie 4.4 and 4 sd apart


class Multimodal:
    """The density of a specimen is the chance of its side of a trough, times its density given that side."""

    def __init__(self, trough: Trough, observed: Array, scatter: Scatter, depth: int) -> None:
        self._trough = trough
        above = trough.side(observed) > 0
        sides = observed[~above], observed[above]
        self._counts = [len(side) for side in sides]
        within = [(side, replace(scatter, rank=_rank(side, scatter), examples=None)) for side in sides]
        self._parts = [find_modes(*each, depth + 1) or Moments(*each) for each in within]
        self.sizes: list[int] = []
        """The number of specimens in each mode."""
        for count, part in zip(self._counts, self._parts, strict=True):
            self.sizes += part.sizes if isinstance(part, Multimodal) else [count]

    def log_likelihood(self, simulated: Array, members: Array | None = None) -> Array:
        m = simulated.shape[1]
        above = np.clip(0.5 + self._trough.side(simulated), 0, 1)  # a ramp, so that the likelihood has no steps
        total = np.zeros(len(simulated))
        for count, part, inside in zip(self._counts, self._parts, (1 - above, above), strict=True):
            weights = (inside + _LEAST_MEMBERSHIP) * (1 / m if members is None else members)
            chance = weights.sum(axis=1)
            total += count * np.log(chance) + part.log_likelihood(simulated, weights / chance[:, None])
        return total


def find_modes(observed: Array, scatter: Scatter, depth: int = 0) -> Multimodal | None:
    """None unless the data clearly have several."""
    trough = find_trough(observed, scatter) if depth < _MOST_SPLITS_DEEP else None
    if trough:
        above = trough.side(observed) > 0
        if all(_has_moments(side, scatter) for side in (observed[above], observed[~above])):
            return Multimodal(trough, observed, scatter, depth)
    return None


def may_hide_modes(observed: Array, scatter: Scatter) -> bool:
    """Whether the model gives modes over its prior, or nearly does and the data are too flat to be normal."""
    if scatter.examples is None or scatter.free_shape or len(observed) < FEWEST_SPECIMENS:
        return False
    flatness = np.array([_flatness(example, scatter.rank) for example in scatter.examples])
    if (flatness < _BIMODAL).sum() >= (1 if observed.shape[1] <= 2 else 2):  # more outputs, more chances of a fluke
        return True
    by_chance = 3 * math.exp(-3.5 / math.sqrt(len(observed)))
    return bool((flatness < _FLAT).any() and _flatness(observed, scatter.rank) < by_chance)


def _flatness(sample: Array, rank: int | None) -> float:
    """Kurtosis less squared skewness, at its least over the outputs and their principal components.

    It is 3 for a normal, 1.8 for a uniform and 1 for any two values. A long tail is no mode, nor are repeated values.
    """
    centred = sample - sample.mean(axis=0)
    scores = np.hstack([centred / column_scales(sample), centred @ whitening(sample, rank)])
    squares = scores * scores
    skews, repeats = (squares * scores).mean(axis=0), (np.diff(np.sort(scores, axis=0), axis=0) == 0).mean(axis=0)
    flatness = (squares * squares).mean(axis=0) - skews**2
    return float(flatness[(np.abs(skews) < _MOST_SKEW) & (repeats < 0.25)].min(initial=3))


def _has_moments(mode: Array, scatter: Scatter) -> bool:
    """False for too few specimens to show a covariance, and for a spike of equal results, such as run-outs."""
    most_equal = np.unique(mode, axis=0, return_counts=True)[1].max(initial=0)
    return len(mode) >= min(scatter.rank or mode.shape[1], mode.shape[1]) + 2 and most_equal <= 0.75 * len(mode)


def _rank(mode: Array, scatter: Scatter) -> int:
    """An input that only picks the mode leaves one direction fewer in which to scatter within it."""
    standard = (mode - mode.mean(axis=0)) / column_scales(mode)
    wide = int((np.linalg.svd(standard, compute_uv=False) > _THIN * np.sqrt(len(mode))).sum())
    rank = min(scatter.rank or mode.shape[1], mode.shape[1])
    return max(rank - 1, 1) if wide < rank or _is_only_curved(mode @ whitening(mode, rank)) else rank


def _is_only_curved(scores: Array) -> bool:
    """Whether the last principal component is all but a cubic of the others, and so no direction of scatter."""
    others = (scores - scores.mean(axis=0))[:, :-1].T
    spare = len(scores) - math.comb(len(others) + 3, 3)
    if not len(others) or spare < 3:
        return False
    terms = [np.prod(term, axis=0) for term in combinations_with_replacement([np.ones(len(scores)), *others], 3)]
    design = np.column_stack(terms)
    left = scores[:, -1] - design @ np.linalg.lstsq(design, scores[:, -1])[0]
    return bool(left @ left / spare < _CURVED**2)
