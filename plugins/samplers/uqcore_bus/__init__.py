"""Bayesian updating with structural reliability methods (BUS)."""

import uqcore
from uqcore_bus._sampler import Bus, BusAkMcmc

__all__ = ["Bus", "BusAkMcmc"]


@uqcore.hookimpl
def uqcore_samplers() -> list[type]:
    return [Bus, BusAkMcmc]
