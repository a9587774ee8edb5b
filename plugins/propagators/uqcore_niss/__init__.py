"""Propagators that learn from one sample how the failure probability depends on the unknowns."""

import uqcore
from uqcore_niss._extended import ExtendedMonteCarlo
from uqcore_niss._niss import Niss

__all__ = ["ExtendedMonteCarlo", "Niss"]


@uqcore.hookimpl
def uqcore_propagators() -> list[type]:
    return [Niss, ExtendedMonteCarlo]
