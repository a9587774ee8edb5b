"""Compiled operations on one row of a simulated sample, each a loop that the compiler can vectorise."""

import math

from uqcore import Array, kernel
from uqcore_synthetic._elementary import exp, log

_FADE = 0.2  # sd beyond the data at which a simulated value's weight has halved
_BULK = 6.6  # 3.5 sd of a normal sample, in units of the geometric mean of its sizes
_LEAST_WEIGHT = 0.02  # keeps the likelihood smooth where most of the sample is beyond the data


@kernel
def dot(a: Array, b: Array) -> float:
    total = 0.0
    for i in range(len(a)):
        total += a[i] * b[i]
    return total


@kernel
def add(target: Array, weight: float, source: Array) -> None:
    for i in range(len(target)):
        target[i] += weight * source[i]


@kernel
def multiply(a: Array, b: Array, out: Array) -> None:
    for i in range(len(a)):
        out[i] = a[i] * b[i]


@kernel
def weigh(a: Array, weights: Array) -> None:
    for i in range(len(a)):
        a[i] *= weights[i]


@kernel
def shift_and_scale(a: Array, shift: float, factor: float) -> None:
    for i in range(len(a)):
        a[i] = (a[i] + shift) * factor


@kernel
def fade(axis: Array, low: float, high: float, weights: Array) -> None:
    """Lower the weights of values that lie beyond the data's range."""
    for i in range(len(axis)):
        beyond = max(max(low - axis[i], axis[i] - high), 0.0) / _FADE
        weights[i] /= 1 + (beyond * beyond) * (beyond * beyond)


@kernel
def normalise(weights: Array, shares: Array, roots: Array) -> float:
    """Make faded weights times `shares` sum to 1, fill in their square roots, and return their sum before that."""
    total = 0.0
    for i in range(len(weights)):
        weights[i] = (_LEAST_WEIGHT + (1 - _LEAST_WEIGHT) * weights[i]) * shares[i]
        total += weights[i]
    for i in range(len(weights)):
        weights[i] /= total
        roots[i] = math.sqrt(weights[i])
    return total


@kernel
def shape_features(axis: Array, weights: Array, skew_effect: Array, kurtosis_effect: Array) -> tuple[float, float]:
    """The skewness and log kurtosis of a centred sample, with each value's first-order effect on them."""
    m2 = m3 = m4 = 1e-60
    for i in range(len(axis)):
        square = axis[i] * axis[i]
        m2 += weights[i] * square
        m3 += weights[i] * square * axis[i]
        m4 += weights[i] * square * square
    scale, skewness, kurtosis = 1 / math.sqrt(m2), m3 / m2**1.5, max(m4 / m2**2, 1.0)
    for i in range(len(axis)):
        w = axis[i] * scale
        square = w * w
        skew_effect[i] = w * (square - 3) - skewness * (1.5 * square - 0.5)
        kurtosis_effect[i] = (square * square - 4 * skewness * w) / kurtosis - 2 * square + 1
    return skewness, math.log(kurtosis)


@kernel
def power_transform(y: Array, settings: Array, out: Array) -> None:
    origin, unit, power, low, high = settings[0], settings[1], settings[2], settings[3], settings[4]
    if power == 1:
        for i in range(len(y)):
            out[i] = (y[i] - origin) / unit - 1
        return
    if abs(power) < 1e-7:
        for i in range(len(y)):
            r = (y[i] - origin) / unit
            inner = min(max(r, low), high)
            out[i] = log(inner) + (r - inner) / inner
        return
    for i in range(len(y)):
        r = (y[i] - origin) / unit
        inner = min(max(r, low), high)
        raised = exp(power * log(inner))
        out[i] = (raised - 1) / power + (r - inner) * raised / inner


@kernel
def rein_in(axis: Array, shares: Array, centre: float, knee: float) -> None:
    """Beyond `knee` from the data's centre, grow like a logarithm, so that no few outliers set the moments.

    The knee moves out for a sample that is wide as a whole, which must not be made to look narrow.
    """
    total = 0.0
    for i in range(len(axis)):
        total += shares[i] * log(abs(axis[i] - centre) + 1e-3)
    knee = max(knee, _BULK * math.exp(total))
    for i in range(len(axis)):
        away = axis[i] - centre
        beyond = max(abs(away) - knee, 0.0)
        axis[i] = math.copysign(min(abs(away), knee) + 0.25 * log(1 + 4 * beyond), away)
