"""The Wasserstein distance."""

import uqcore
from uqcore_wasserstein._metric import Wasserstein

__all__ = ["Wasserstein"]


@uqcore.hookimpl
def uqcore_metrics() -> list[type]:
    return [Wasserstein]
