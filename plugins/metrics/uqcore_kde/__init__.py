"""A kernel-density likelihood, for outputs of any shape."""

import uqcore
from uqcore_kde._metric import Kde

__all__ = ["Kde"]


@uqcore.hookimpl
def uqcore_metrics() -> list[type]:
    return [Kde]
