"""The probability density evolution method with change of measure, after Wan, Chen and Beer (2021)."""

import uqcore
from uqcore_pdem._calibration import PdemCalibrate
from uqcore_pdem._propagator import Pdem

__all__ = ["Pdem", "PdemCalibrate"]


@uqcore.hookimpl
def uqcore_propagators() -> list[type]:
    return [Pdem]


@uqcore.hookimpl
def uqcore_steps() -> list[type]:
    return [PdemCalibrate]
