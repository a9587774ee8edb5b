"""Skewed families, each given by its own two parameters or by its mean and sd."""

import math

import numpy as np
from scipy import special

from uqcore import Array, Parameters, Quantity, Unknown
from uqcore_distributions._quantiles import by_tail, interpolated
from uqcore_distributions._simple import POSITIVE, TwoWays


class Beta(TwoWays):
    """A variable between two ends, of flexible shape."""

    key = "beta"
    condition = "The mean must lie between `low` and `high`, and std^2 below (mean - low)(high - mean)."
    _own = ("alpha", "beta")

    alpha = Quantity(limits=POSITIVE, doc="The first shape parameter.")
    beta = Quantity(limits=POSITIVE, doc="The second shape parameter.")
    low = Quantity(0.0, doc="The lower end.")
    high = Quantity(1.0, doc="The upper end.")

    @property
    def free_shape(self) -> bool:
        return isinstance(self.low, Unknown) or isinstance(self.high, Unknown)

    def _from_moments(self, p: Parameters) -> tuple[Array, Array]:
        below, above = p["mean"] - p["low"], p["high"] - p["mean"]
        total = np.where((below > 0) & (above > 0), below * above / p["std"] ** 2 - 1, np.nan)
        return total * below / (below + above), total * above / (below + above)

    def possible(self, p: Parameters) -> Array:
        return ((p["alpha"] > 0) & (p["beta"] > 0) & (p["low"] < p["high"]))[:, 0]

    def from_normal(self, z: Array, p: Parameters) -> Array:
        logit = by_tail(
            lambda u, p: special.logit(special.betaincinv(p["alpha"], p["beta"], u)),
            lambda u, p: -special.logit(special.betaincinv(p["beta"], p["alpha"], u)),
        )
        return p["low"] + (p["high"] - p["low"]) * special.expit(interpolated(logit, z, p))

    def ppf(self, u: Array, p: Parameters) -> Array:
        return p["low"] + (p["high"] - p["low"]) * special.betaincinv(p["alpha"], p["beta"], u)

    def cdf(self, x: Array, p: Parameters) -> Array:
        return special.betainc(p["alpha"], p["beta"], np.clip((x - p["low"]) / (p["high"] - p["low"]), 0, 1))

    def logpdf(self, x: Array, p: Parameters) -> Array:
        width = p["high"] - p["low"]
        unit = np.clip((x - p["low"]) / width, 0, 1)
        shape = special.xlogy(p["alpha"] - 1, unit) + special.xlog1py(p["beta"] - 1, -unit)
        inside = (x >= p["low"]) & (x <= p["high"])
        return np.where(inside, shape - special.betaln(p["alpha"], p["beta"]) - np.log(width), -np.inf)


class _ShapeAndScale(TwoWays):
    _own = ("shape", "scale")

    mean = Quantity(limits=POSITIVE, doc="The mean. With `std`, in place of `shape` and `scale`.")
    shape = Quantity(limits=POSITIVE, doc="The shape parameter.")
    scale = Quantity(limits=POSITIVE, doc="The scale parameter.")


class Gamma(_ShapeAndScale):
    """A positive variable, skewed to the right."""

    key = "gamma"

    def _from_moments(self, p: Parameters) -> tuple[Array, Array]:
        return (p["mean"] / p["std"]) ** 2, p["std"] ** 2 / p["mean"]

    def from_normal(self, z: Array, p: Parameters) -> Array:
        logarithm = by_tail(
            lambda u, p: np.log(special.gammaincinv(p["shape"], u)),
            lambda u, p: np.log(special.gammainccinv(p["shape"], u)),
        )
        with np.errstate(divide="ignore"):
            return p["scale"] * np.exp(interpolated(logarithm, z, p))

    def ppf(self, u: Array, p: Parameters) -> Array:
        return p["scale"] * special.gammaincinv(p["shape"], u)

    def cdf(self, x: Array, p: Parameters) -> Array:
        return special.gammainc(p["shape"], np.maximum(x, 0) / p["scale"])

    def log_tails(self, x: Array, p: Parameters) -> tuple[Array, Array]:
        with np.errstate(divide="ignore"):
            return np.log(self.cdf(x, p)), np.log(special.gammaincc(p["shape"], np.maximum(x, 0) / p["scale"]))

    def logpdf(self, x: Array, p: Parameters) -> Array:
        unit = np.maximum(x, 0) / p["scale"]
        density = special.xlogy(p["shape"] - 1, unit) - unit - special.gammaln(p["shape"]) - np.log(p["scale"])
        return np.where(x >= 0, density, -np.inf)


class Weibull(_ShapeAndScale):
    """A positive variable such as a strength or a life, set by its weakest link."""

    key = "weibull"

    def _from_moments(self, p: Parameters) -> tuple[Array, Array]:
        # Newton's method for t = 1/shape in ln(1 + cv²) = lnΓ(1 + 2t) - 2 lnΓ(1 + t), with both sides in logs.
        goal = np.log1p((p["std"] / p["mean"]) ** 2)
        t = first_order = np.sqrt(6 * goal) / math.pi
        for _ in range(8):
            value = special.gammaln(1 + 2 * t) - 2 * special.gammaln(1 + t)
            slope = 2 * t * (special.digamma(1 + 2 * t) - special.digamma(1 + t)) / value
            t = t * (goal / value) ** (1 / slope)
        t = np.where(first_order < 1e-5, first_order, t)  # there the difference of gammas is all rounding
        return 1 / t, p["mean"] / special.gamma(1 + t)

    def from_normal(self, z: Array, p: Parameters) -> Array:
        return p["scale"] * (-special.log_ndtr(-z)) ** (1 / p["shape"])

    def ppf(self, u: Array, p: Parameters) -> Array:
        return p["scale"] * (-np.log1p(-u)) ** (1 / p["shape"])

    def cdf(self, x: Array, p: Parameters) -> Array:
        with np.errstate(over="ignore"):
            return -np.expm1(-((np.maximum(x, 0) / p["scale"]) ** p["shape"]))

    def log_tails(self, x: Array, p: Parameters) -> tuple[Array, Array]:
        with np.errstate(over="ignore", divide="ignore"):
            return np.log(self.cdf(x, p)), -((np.maximum(x, 0) / p["scale"]) ** p["shape"])

    def logpdf(self, x: Array, p: Parameters) -> Array:
        unit = np.maximum(x, 0) / p["scale"]
        with np.errstate(over="ignore"):
            density = np.log(p["shape"] / p["scale"]) + special.xlogy(p["shape"] - 1, unit) - unit ** p["shape"]
        return np.where(x >= 0, density, -np.inf)


class Gumbel(TwoWays):
    """The largest of many values, such as a yearly peak load."""

    key = "gumbel"
    _own = ("location", "scale")

    location = Quantity(doc="The mode.")
    scale = Quantity(limits=POSITIVE, doc="The scale parameter.")

    def _from_moments(self, p: Parameters) -> tuple[Array, Array]:
        scale = p["std"] * math.sqrt(6) / math.pi
        return p["mean"] - np.euler_gamma * scale, scale

    def from_normal(self, z: Array, p: Parameters) -> Array:
        return p["location"] - p["scale"] * np.log(-special.log_ndtr(z))

    def ppf(self, u: Array, p: Parameters) -> Array:
        return p["location"] - p["scale"] * np.log(-np.log(u))

    def cdf(self, x: Array, p: Parameters) -> Array:
        with np.errstate(over="ignore"):
            return np.exp(-np.exp((p["location"] - x) / p["scale"]))

    def log_tails(self, x: Array, p: Parameters) -> tuple[Array, Array]:
        with np.errstate(over="ignore", divide="ignore"):
            below = -np.exp((p["location"] - x) / p["scale"])
            return below, np.log(-np.expm1(below))

    def logpdf(self, x: Array, p: Parameters) -> Array:
        unit = (x - p["location"]) / p["scale"]
        with np.errstate(over="ignore"):
            return -unit - np.exp(-unit) - np.log(p["scale"])
