"""Propagators that bound a failure probability over the unknowns."""

import uqcore
from uqcore_bounds._auto import Auto, IntervalMonteCarlo
from uqcore_bounds._double_loop import DoubleLoop

__all__ = ["Auto", "DoubleLoop", "IntervalMonteCarlo"]


@uqcore.hookimpl
def uqcore_propagators() -> list[type]:
    return [Auto, DoubleLoop, IntervalMonteCarlo]
