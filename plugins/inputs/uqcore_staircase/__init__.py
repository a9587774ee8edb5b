"""Staircase densities: a distribution of unknown shape, fixed by its support and four moments."""

import uqcore
from uqcore_staircase._heights import heights
from uqcore_staircase._marginal import Staircase

__all__ = ["Staircase", "heights"]


@uqcore.hookimpl
def uqcore_uncertainty_models() -> list[type]:
    return [Staircase]
