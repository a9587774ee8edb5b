"""The step that tells how likely failure is."""

import uqcore
from uqcore_reliability._step import Reliability

__all__ = ["Reliability"]


@uqcore.hookimpl
def uqcore_steps() -> list[type]:
    return [Reliability]
