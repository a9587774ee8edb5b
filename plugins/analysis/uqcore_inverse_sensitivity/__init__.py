"""Inverse sensitivity: where the uncertainty of a calibrated unknown comes from."""

import uqcore
from uqcore_inverse_sensitivity._step import InverseSensitivity

__all__ = ["InverseSensitivity"]


@uqcore.hookimpl
def uqcore_steps() -> list[type]:
    return [InverseSensitivity]
