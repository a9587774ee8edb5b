"""The likelihood of points, and of intervals that each hold one value."""

import numpy as np
from scipy.special import log_ndtr

from uqcore import Array, Marginal, Measurements, Parameters, blocks

_LEAST_LOG_GAP = 1e-7  # a smaller difference of log probabilities is mostly rounding


def log_terms(marginal: Marginal, p: Parameters, data: Measurements, noise: float | None = None) -> Array:
    """`(batch, data)`. `noise` is the error in measuring an input that does not scatter."""
    low, high = data.ends.T
    point, inner = low == high, np.isfinite(low) & np.isfinite(high)
    middle = np.where(inner[:, None], data.ends, 0).mean(axis=1)[None]
    bounded = np.where(np.isfinite(data.ends), data.ends, 0).T[:, None]
    with np.errstate(all="ignore"):
        if noise is None:
            density = marginal.logpdf(middle, p)
            if point.all():
                return density
            tails = [marginal.log_tails(end, p) for end in bounded]
        else:
            value = marginal.ppf(np.full((1, 1), 0.5), p)
            density = -(((middle - value) / noise) ** 2) / 2 - np.log(noise * np.sqrt(2 * np.pi))
            tails = [(log_ndtr((end - value) / noise), log_ndtr((value - end) / noise)) for end in bounded]
        (below_low, above_low), (below_high, above_high) = tails
        below_low, above_low = np.where(low > -np.inf, below_low, -np.inf), np.where(low > -np.inf, above_low, 0)
        below_high, above_high = np.where(high < np.inf, below_high, 0), np.where(high < np.inf, above_high, -np.inf)
        upper = above_low < below_high
        larger = np.where(upper, above_low, below_high)
        gap = larger - np.where(upper, above_high, below_low)
        mass = np.where(np.isneginf(larger), -np.inf, larger + np.log(-np.expm1(-np.maximum(gap, 0))))
        narrow = inner & (gap < _LEAST_LOG_GAP)
        return np.where(point, density, np.where(narrow, density + np.log(high - low), mass))


def log_likelihood(marginal: Marginal, theta: Array, data: Measurements, noise: float | None) -> Array:
    """`(batch,)` at values of the marginal's own unknowns; `-inf` where those are impossible."""
    values = np.full(len(theta), -np.inf)
    usable = np.flatnonzero(possible(marginal, theta))
    for rows in blocks(len(usable), 16 * len(data)):
        with np.errstate(invalid="ignore"):
            terms = log_terms(marginal, marginal.bind(theta[usable[rows]]), data, noise)
            values[usable[rows]] = (terms * data.weights).sum(axis=1)
    return values


def possible(marginal: Marginal, theta: Array) -> Array:
    with np.errstate(all="ignore"):
        return np.isfinite(theta).all(axis=1) & marginal.possible(marginal.bind(theta))
