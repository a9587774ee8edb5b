"""The compiled synthetic likelihood. docs/methods.md derives it."""

import math

import numpy as np

from uqcore import Array, kernel
from uqcore_synthetic._elementary import exp, log

_ROOT_HALF = math.sqrt(0.5)


@kernel
def _dot(a: Array, b: Array) -> float:
    total = 0.0
    for i in range(len(a)):
        total += a[i] * b[i]
    return total


@kernel
def _centre(a: Array) -> float:
    total = 0.0
    for i in range(len(a)):
        total += a[i]
    mean = total / len(a)
    for i in range(len(a)):
        a[i] -= mean
    return mean


@kernel
def _add(target: Array, weight: float, source: Array) -> None:
    for i in range(len(target)):
        target[i] += weight * source[i]


@kernel
def _scale(a: Array, weight: float) -> None:
    for i in range(len(a)):
        a[i] *= weight


@kernel
def _power(y: Array, settings: Array, out: Array) -> None:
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
def _rein_in(axis: Array, centre: float, knee: float) -> None:
    """Beyond `knee` from the data's centre, grow like a logarithm, so that no few outliers set the moments."""
    for i in range(len(axis)):
        away = axis[i] - centre
        beyond = max(abs(away) - knee, 0.0)
        axis[i] = math.copysign(min(abs(away), knee) + 0.25 * log(1 + 4 * beyond), away)


@kernel
def _factor_covariance(rows: Array, count: int, floor: float, factor: Array) -> None:
    """The Cholesky factor of the covariance of the first `count` centred rows, with no variance under `floor`."""
    for i in range(count):
        for j in range(i + 1):
            entry = _dot(rows[i], rows[j]) / rows.shape[1]
            least = floor + 1e-12 * entry
            for k in range(j):
                entry -= factor[i, k] * factor[j, k]
            factor[i, j] = math.sqrt(max(entry, least)) if i == j else entry / factor[j, j]


@kernel
def _solve(factor: Array, count: int, vector: Array) -> float:
    """Overwrite `vector` with `factor^-1 vector`, and return its squared length."""
    squared = 0.0
    for i in range(count):
        for k in range(i):
            vector[i] -= factor[i, k] * vector[k]
        vector[i] /= factor[i, i]
        squared += vector[i] ** 2
    return squared


@kernel
def _log_diagonal(factor: Array, count: int) -> float:
    total = 0.0
    for i in range(count):
        total += math.log(factor[i, i])
    return total


@kernel
def _shape_features(axis: Array, skew_influence: Array, kurtosis_influence: Array) -> tuple[float, float]:
    """The skewness and log kurtosis of a centred sample, with each row's first-order effect on them."""
    m = len(axis)
    scale = 1 / math.sqrt(_dot(axis, axis) / m + 1e-30)
    skewness = kurtosis = 0.0
    for i in range(m):
        w = axis[i] * scale
        skewness += w * w * w
        kurtosis += w * w * w * w
    skewness, kurtosis = skewness / m, max(kurtosis / m, 1.0)
    for i in range(m):
        w = axis[i] * scale
        square = w * w
        skew_influence[i] = w * (square - 3) - skewness * (1.5 * square - 0.5)
        kurtosis_influence[i] = (square * square - 4 * skewness * w) / kurtosis - 2 * square + 1
    return skewness, math.log(kurtosis)


@kernel
def log_likelihoods(
    start: int, stop: int, simulated: Array, powers: Array, axes: Array, centre: Array, knees: Array, root: Array,
    n: int, corrected: int, shapes: Array, out: Array,
) -> None:  # fmt: skip
    """Fill `out` for samples `(d, batch, m)`, but for a constant.

    On the `axes` `(d, k)` the transformed data have mean `centre` and covariance `root root'`. The first `corrected`
    axes allow for a simulation that is not normal; `root` is then the identity. `shapes` has the data's skewness and
    log kurtosis on as many axes as use them.
    """
    d, m, k = simulated.shape[0], simulated.shape[2], axes.shape[1]
    moments = corrected * (corrected + 3) // 2
    count = moments + 2 * len(shapes)
    column, w, features = np.empty(m), np.empty((k, m)), np.empty((count, m))
    factor, spread = np.zeros((k, k)), np.zeros((count, count))
    offset, ratio, residual = np.empty(k), np.empty((k, k)), np.empty(count)
    for row in range(start, stop):
        w.fill(0.0)
        for output in range(d):
            _power(simulated[output, row], powers[output], column)
            for i in range(k):
                _add(w[i], axes[output, i], column)
        for i in range(k):
            _rein_in(w[i], centre[i], knees[i])
            offset[i] = -_centre(w[i])
        for i in range(len(shapes)):
            place = moments + 2 * i
            skewness, log_kurtosis = _shape_features(w[i], features[place], features[place + 1])
            residual[place], residual[place + 1] = shapes[i, 0] - skewness, shapes[i, 1] - log_kurtosis

        # The likelihood of the data under a normal with the simulation's mean and covariance.
        _factor_covariance(w, k, 1e-12, factor)
        deviance = _solve(factor, k, offset) + 2 * _log_diagonal(factor, k)
        for j in range(k):
            for i in range(k):
                ratio[j, i] = root[i, j]
            deviance += _solve(factor, k, ratio[j])

        # That deviance is the squared length of `residual`, which is rescaled by the features' own covariance.
        place = 0
        for i in range(corrected):
            for j in range(i):
                _add(w[i], -factor[i, j], w[j])
            _scale(w[i], 1 / factor[i, i])
            own, t = w[i], ratio[i, i]
            for j in range(i + 2):
                feature, other = features[place], w[min(j, i)]
                if j < i:
                    residual[place] = ratio[j, i]
                    for s in range(m):
                        feature[s] = own[s] * other[s]
                elif j == i:
                    residual[place] = math.copysign(math.sqrt(max(t * t - 1 - 2 * math.log(t), 0.0)), t - 1)
                    for s in range(m):
                        feature[s] = (own[s] * own[s] - 1) * _ROOT_HALF
                else:
                    residual[place] = offset[i]
                    for s in range(m):
                        feature[s] = own[s]
                deviance -= residual[place] ** 2
                place += 1
        _factor_covariance(features, count, 1e-3, spread)
        deviance += _solve(spread, count, residual)
        out[row] = -0.5 * n * deviance - _log_diagonal(spread, count)
