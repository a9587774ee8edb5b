"""The default likelihood, which has no width to tune."""

import uqcore
from uqcore_synthetic._metric import Synthetic

__all__ = ["Synthetic"]


@uqcore.hookimpl
def uqcore_metrics() -> list[type]:
    return [Synthetic]
