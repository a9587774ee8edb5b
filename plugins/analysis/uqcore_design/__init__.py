"""The step that chooses a safer or a cheaper design."""

import uqcore
from uqcore_design._step import Design

__all__ = ["Design"]


@uqcore.hookimpl
def uqcore_steps() -> list[type]:
    return [Design]
