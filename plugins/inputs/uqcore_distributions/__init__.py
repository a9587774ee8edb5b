"""The usual families of distributions, a constant, and any continuous family of scipy.stats."""

import uqcore
from uqcore_distributions._scipy import Scipy
from uqcore_distributions._simple import Constant, KnownHistory, Lognormal, Normal, TruncatedNormal, Uniform
from uqcore_distributions._skewed import Beta, Gamma, Gumbel, Weibull

__all__ = [
    "Beta",
    "Constant",
    "Gamma",
    "Gumbel",
    "Lognormal",
    "Normal",
    "Scipy",
    "TruncatedNormal",
    "Uniform",
    "Weibull",
]


@uqcore.hookimpl
def uqcore_uncertainty_models() -> list[type]:
    return [Constant, KnownHistory, Lognormal, Normal, TruncatedNormal, Uniform, Beta, Gamma, Gumbel, Weibull, Scipy]
