"""The step that finds which input distributions explain the tests."""

import uqcore
from uqcore_calibration._step import Calibrate

__all__ = ["Calibrate"]


@uqcore.hookimpl
def uqcore_steps() -> list[type]:
    return [Calibrate]
