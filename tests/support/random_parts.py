"""What random studies are made of: inputs, curves and the case itself. Inputs lie near 2, with an sd of 0.1 to 0.5."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import special, stats

from grid_posterior import grid_posterior
from importance_posterior import NotAccurate, importance_posterior


class _CutNormal:
    """As scipy's truncnorm with no upper cut, which is slow on large arrays."""

    def __init__(self, mean, std, low):
        self.normal, self.low, self.log_mass = stats.norm(mean, std), low, special.log_ndtr((mean - low) / std)

    def logpdf(self, x):
        return np.where(x >= self.low, self.normal.logpdf(x) - self.log_mass, -np.inf)

    def sf(self, x):
        return np.exp(self.normal.logsf(np.maximum(x, self.low)) - self.log_mass)

    def cdf(self, x):
        return 1 - self.sf(x)

    def ppf(self, u):
        return self.normal.isf((1 - u) * np.exp(self.log_mass))


def _lognormal(mean, std):
    variance = np.log1p((std / mean) ** 2)
    return stats.lognorm(np.sqrt(variance), scale=mean * np.exp(-variance / 2))


def _gumbel(mean, std):
    scale = std * np.sqrt(6) / np.pi
    return stats.gumbel_r(mean - np.euler_gamma * scale, scale)


def _of_scipy(family, **known):
    spec = {"type": "scipy", "family": family, "loc": [0.5, 3.5], "scale": [0.01, 1.5], **known}
    return spec, lambda loc, scale: getattr(stats, family)(loc=loc, scale=scale, **known), lambda m, s: (m, 0.7 * s)


def _by_moments(family, distribution):
    return {"type": family, "mean": [0.8, 3.6], "std": [0.02, 1.2]}, distribution, lambda m, s: (m, s)


# Each family's table; its distribution, from its unknowns; and their true values, from a centre and a spread.
FAMILIES = {
    "normal": _by_moments("normal", stats.norm),
    "lognormal": _by_moments("lognormal", _lognormal),
    "gamma": _by_moments("gamma", lambda mean, std: stats.gamma((mean / std) ** 2, scale=std**2 / mean)),
    "gumbel": _by_moments("gumbel", _gumbel),
    "wide-lognormal": (
        {"type": "lognormal", "log_mean": [-2, 3], "log_std": [0.1, 4]},
        lambda log_mean, log_std: stats.lognorm(log_std, scale=np.exp(log_mean)),
        lambda m, s: (np.log(m), 4 * s),
    ),
    "uniform": (
        {"type": "uniform", "low": [0.3, 2], "high": [2, 4]},
        lambda low, high: stats.uniform(low, high - low),
        lambda m, s: (m - 0.2 - s, m + 0.2 + s),
    ),
    "weibull": (
        {"type": "weibull", "shape": [1.5, 25], "scale": [1, 4]},
        lambda shape, scale: stats.weibull_min(shape, scale=scale),
        lambda m, s: (m / s, m),
    ),
    "beta": (
        {"type": "beta", "alpha": [0.5, 12], "beta": [0.5, 12], "low": 1, "high": 3},
        lambda alpha, beta: stats.beta(alpha, beta, 1, 2),
        lambda m, s: (0.25 * m / s, 0.8 / s),
    ),
    "truncated-normal": (
        {"type": "truncated-normal", "mean": [0.8, 3.6], "std": [0.05, 1.2], "low": 1.7},
        lambda mean, std: _CutNormal(mean, std, 1.7),
        lambda m, s: (m, s),
    ),
    "cauchy": _of_scipy("cauchy"),
    "t": _of_scipy("t", df=3),
    "laplace": _of_scipy("laplace"),
}
POSITIVE = ["lognormal", "weibull", "gamma", "wide-lognormal"]
SMOOTH = ["normal", "gumbel", "lognormal", "laplace", "weibull", "gamma"]
LIGHT_TAILED = [*SMOOTH, "uniform", "beta", "truncated-normal"]


class Input:
    """A scattering input with two unknowns, and the distribution that its specimens are drawn from."""

    def __init__(self, name, family, rng):
        self.name, self.family = name, str(family)
        self.spec, self._distribution, truth = FAMILIES[family]
        self.true = self._distribution(*truth(rng.uniform(1.85, 2.15), rng.uniform(0.12, 0.42)))

    def at(self, theta):
        unknowns = [key for key, value in self.spec.items() if isinstance(value, list)]
        return self._distribution(*(theta[f"{self.name}.{key}"] for key in unknowns))

    def draw(self, count, rng):
        return self.true.ppf(rng.random(count))


@dataclass(frozen=True)
class Curve:
    """A function of one input. `solutions` lists every x that gives y; a monotone curve rises."""

    formula: str
    value: Callable
    slope: Callable
    solutions: Callable


def _sine_solutions(y):
    # These reach more than five of the widest prior sds beyond the range of any mean.
    return [(angle + 2 * np.pi * turn) / 2 for angle in (np.arcsin(y), np.pi - np.arcsin(y)) for turn in range(-2, 4)]


CURVES = {
    "linear": Curve("(3 * x + 1)", lambda x: 3 * x + 1, lambda x: 3 + 0 * x, lambda y: [(y - 1) / 3]),
    "cube": Curve("(x^3)", lambda x: x**3, lambda x: 3 * x**2, lambda y: [np.cbrt(y)]),
    "exp": Curve("exp(3 * x)", lambda x: np.exp(3 * x), lambda x: 3 * np.exp(3 * x), lambda y: [np.log(y) / 3]),
    "square": Curve(
        "((x - 2.4)^2)", lambda x: (x - 2.4) ** 2, lambda x: 2 * (x - 2.4), lambda y: [2.4 - y**0.5, 2.4 + y**0.5]
    ),
    "sine": Curve("sin(2 * x)", lambda x: np.sin(2 * x), lambda x: 2 * np.cos(2 * x), _sine_solutions),
}


def log_between(distribution, low, high):
    """The log probability of an interval, from the tail that keeps its digits."""
    below = distribution.cdf(low)
    return np.log(np.where(below < 0.5, distribution.cdf(high) - below, distribution.sf(low) - distribution.sf(high)))


def log_normal(residual, sd):
    return -0.5 * (residual / sd) ** 2 - np.log(sd * np.sqrt(2 * np.pi))


def formulas(histories=None, **outputs):
    return {"type": "formula", "outputs": outputs, **({"histories": histories} if histories else {})}


def cells(low, high):
    """Points as numbers, and censored readings as `>2.5` or `<0.5`."""
    pairs = zip(low.tolist(), high.tolist(), strict=True)
    return [a if a == b else f">{a!r}" if b == np.inf else f"<{b!r}" for a, b in pairs]


@dataclass
class Case:
    """A study with synthetic tests, and its likelihood written without uqcore."""

    about: str
    model: dict
    inputs: dict
    table: dict
    log_likelihood: Callable | None = None
    quadrature: Callable | None = None
    """In place of `log_likelihood`: makes it, from a level of refinement 1, 2, 4 and so on."""
    data: dict = field(default_factory=dict)
    dependence: list = field(default_factory=list)
    other_unknowns: dict = field(default_factory=dict)
    """The ranges of the noises and correlations."""
    has_evidence: bool = True
    rugged: bool = False
    """Whether the posterior has small, distant modes, which only a grid is sure to find."""
    label: str = ""

    @property
    def ranges(self):
        entries = ((f"{name}.{key}", value) for name, spec in self.inputs.items() for key, value in spec.items())
        return {name: value for name, value in entries if isinstance(value, list)} | self.other_unknowns

    @cached_property
    def study(self):
        import uqcore

        return uqcore.Study(
            model=self.model,
            data={"table": pd.DataFrame(self.table), **self.data},
            inputs=self.inputs,
            dependence=self.dependence,
            steps=[{"type": "calibrate"}],
        )

    def exact(self, seed=0):
        """Raises NotAccurate if it cannot show a standard error of about 0.02 sd."""
        if self.rugged:
            exact = grid_posterior(self.log_likelihood, self.ranges)
        elif self.quadrature is None:
            exact = importance_posterior(self.log_likelihood, self.ranges, seed)
        else:
            exact = self._by_quadrature(seed)
        return exact if self.has_evidence else replace(exact, log_evidence=None)

    def _by_quadrature(self, seed, level=1):
        try:
            return importance_posterior(self.quadrature(level), self.ranges, seed, self.quadrature(2 * level))
        except NotAccurate:
            if level == 4:
                raise
        return self._by_quadrature(seed, 2 * level)
