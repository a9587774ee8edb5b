"""Transitional Markov chain Monte Carlo."""

import uqcore
from uqcore_tmcmc._sampler import Tmcmc

__all__ = ["Tmcmc"]


@uqcore.hookimpl
def uqcore_samplers() -> list[type]:
    return [Tmcmc]
