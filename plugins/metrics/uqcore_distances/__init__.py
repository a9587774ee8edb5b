"""Further distances between samples."""

import uqcore
from uqcore_distances._energy import Energy
from uqcore_distances._hellinger import Hellinger
from uqcore_distances._mahalanobis import Mahalanobis
from uqcore_distances._mmd import Mmd

__all__ = ["Energy", "Hellinger", "Mahalanobis", "Mmd"]


@uqcore.hookimpl
def uqcore_metrics() -> list[type]:
    return [Mahalanobis, Hellinger, Energy, Mmd]
