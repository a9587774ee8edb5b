"""The error that a mesh or a time step leaves, by Richardson extrapolation."""

import uqcore
from uqcore_verification._step import Verify

__all__ = ["Verify"]


@uqcore.hookimpl
def uqcore_steps() -> list[type]:
    return [Verify]
