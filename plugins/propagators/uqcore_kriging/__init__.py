"""Failure probabilities of slow models, from a Gaussian process that learns where the margin changes sign."""

import uqcore
from uqcore_kriging._mcmc import AkMcmc
from uqcore_kriging._mcs import AkMcs

__all__ = ["AkMcmc", "AkMcs"]


@uqcore.hookimpl
def uqcore_propagators() -> list[type]:
    return [AkMcs, AkMcmc]
