"""A power transform of each output, fitted once to the data, that makes them roughly normal."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import exprel

from uqcore import Array, column_scales

_FEWEST_SPECIMENS, _MANY_SPECIMENS = 8, 200
_STRONG_SKEW = 2.0
_MARGIN = 2.0  # how many sd beyond the data the curve goes on before it becomes a straight line
_MOST_SAY, _SHIFT_PENALTY = 8.0, 4.0  # as deviances, so that many specimens overrule the model


@dataclass(frozen=True)
class PowerTransform:
    """Box-Cox of `r = (y - origin) / unit` for `r` from `low` to `high`, and its tangents outside.

    That keeps it finite and increasing on the whole line. Each field has one entry per output.
    """

    origin: Array
    unit: Array
    power: Array
    low: Array
    high: Array

    def __call__(self, y: Array) -> Array:
        r = (y - self.origin) / self.unit
        inner = np.clip(r, self.low, self.high)
        return np.log(inner) * exprel(self.power * np.log(inner)) + (r - inner) * inner ** (self.power - 1)

    def log_slopes(self, y: Array) -> Array:
        inner = np.clip((y - self.origin) / self.unit, self.low, self.high)
        return (self.power - 1) * np.log(inner) - np.log(np.abs(self.unit))

    def table(self) -> Array:
        """One row per output, for the compiled likelihood."""
        return np.column_stack([self.origin, self.unit, self.power, self.low, self.high])


def fit_power(observed: Array, free_shape: bool = False, examples: Array | None = None) -> PowerTransform:
    """No change, logarithms or free powers: whichever makes the columns jointly most normal, by Akaike's rule.

    Fitting the columns together keeps the transform from bending the thin directions of correlated outputs. Where
    the shape is itself unknown, plain powers describe it best, so only a strong skew is taken out. A few specimens
    of a skewed output often look normal, so the model's `examples` `(count, m, d)` have a say too.
    """
    n, d = observed.shape
    ones, scales = np.ones(d), column_scales(observed)
    unchanged = PowerTransform(observed.mean(axis=0) - scales, scales, ones, ones, ones)
    if n < max(_FEWEST_SPECIMENS, 2 * d + 2) or not np.ptp(observed, axis=0).all():
        return unchanged
    if free_shape and np.abs((unchanged(observed) ** 3).mean(axis=0)).max() < _STRONG_SKEW:
        return unchanged
    one_sign = (observed.min(axis=0) > 0) | (observed.max(axis=0) < 0)
    examples = None if free_shape or n > _MANY_SPECIMENS else examples
    curve, logs = _logarithms(observed, one_sign)
    deviance, power = _best_powers(logs, curve.unit)
    choices = [(_deviance(observed), unchanged), (deviance + 2 * d + 2, replace(curve, power=power))]
    if one_sign.any():
        say = _say(examples, one_sign, one_sign)
        further = _logarithms(observed, one_sign, 2 * _MARGIN)[0] if say >= _MOST_SAY else curve
        deviance = _deviance(np.where(one_sign, curve.unit * logs, observed))
        choices.append((deviance - say, replace(further, power=1.0 - one_sign)))
    if (say := _say(examples, np.zeros(d, bool), np.ones(d, bool))) > 0:
        shifted, logs = _logarithms(observed, np.zeros(d, bool))
        choices.append((_deviance(shifted.unit * logs) + _SHIFT_PENALTY - say, shifted))
    return min(choices, key=lambda choice: choice[0])[1]


def _best_powers(logs: Array, unit: Array) -> tuple[float, Array]:
    """The least deviance and its powers, searched in units of each column's spread, where a bend is of order one."""
    from scipy.optimize import minimize

    spread = logs.std(axis=0)
    rows = np.ascontiguousarray((logs / spread).T)

    def deviance_and_slope(bend: Array) -> tuple[float, Array]:
        values, nudged = (rows * exprel(each[:, None] * rows) for each in (bend, bend + 1e-6))
        centred = values - values.mean(axis=1, keepdims=True)
        products = centred @ centred.T
        products += 1e-12 * np.diag(np.diag(products))
        slope = 2 * np.diag(np.linalg.solve(products, centred @ (nudged - values).T)) / 1e-6
        return len(logs) * np.linalg.slogdet(products)[1], len(logs) * slope

    found = minimize(
        deviance_and_slope, np.zeros(len(unit)), jac=True, method="L-BFGS-B", bounds=[(-1, 1)] * len(unit), tol=1e-6
    )
    return found.fun + 2 * len(logs) * np.log(np.abs(unit * spread)).sum(), found.x / spread


def power_of_model(examples: Array, free_shape: bool) -> PowerTransform:
    """For too few specimens to fit to: that of the example of middling skew, with logarithms carried further."""
    typical = typical_example(examples)
    fitted = fit_power(typical, free_shape)
    if not np.isin(fitted.power, (0, 1)).all():
        return fitted
    return replace(fitted, low=fitted.low**2, high=fitted.high**2)


def typical_example(examples: Array) -> Array:
    centred = examples - examples.mean(axis=1, keepdims=True)
    squares = centred * centred
    skews = np.abs((squares * centred).mean(axis=1)) / (squares.mean(axis=1) ** 1.5 + 1e-300)
    return examples[np.argsort(skews.max(axis=1), kind="stable")[len(examples) // 2]]


def _logarithms(sample: Array, from_zero: Array, margin: float = _MARGIN) -> tuple[PowerTransform, Array]:
    """Measured from zero or from one sd below the sample, in units of the geometric mean; and the sample's own."""
    origin = np.where(from_zero, 0.0, sample.min(axis=0) - column_scales(sample))
    unit = np.sign(sample.max(axis=0) - origin) * np.exp(np.log(np.abs(sample - origin)).mean(axis=0))
    logs = np.log((sample - origin) / unit)
    reach = margin * logs.std(axis=0)
    low, high = np.exp(logs.min(axis=0) - reach), np.exp(logs.max(axis=0) + reach)
    return PowerTransform(origin, unit, np.zeros(len(unit)), low, high), logs


def _deviance(values: Array) -> float:
    """Of a normal fit, but for a constant. Transforms whose slopes have a geometric mean of 1 can be compared by it."""
    centred = values - values.mean(axis=0)
    products = centred.T @ centred
    return len(values) * float(np.linalg.slogdet(products + 1e-12 * np.diag(np.diag(products)))[1])


def _say(examples: Array | None, from_zero: Array, columns: Array) -> float:
    """How much more normal the logarithms of those columns make the model's typical sample, as a bounded deviance."""
    if examples is None:
        return 0.0
    gains = []
    for example in examples:
        least, greatest = example.min(axis=0), example.max(axis=0)
        if (least < greatest).all() and ((least > 0) | (greatest < 0) | ~from_zero).all():
            curve, logs = _logarithms(example, from_zero)
            gains.append(_deviance(example) - _deviance(np.where(columns, curve.unit * logs, example)))
        else:
            gains.append(0.0)
    return float(np.clip(np.median(gains), -_MOST_SAY, _MOST_SAY)) if gains else 0.0
