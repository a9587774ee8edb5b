"""The binned Bhattacharyya distance."""

import uqcore
from uqcore_bhattacharyya._metric import Bhattacharyya

__all__ = ["Bhattacharyya"]


@uqcore.hookimpl
def uqcore_metrics() -> list[type]:
    return [Bhattacharyya]
