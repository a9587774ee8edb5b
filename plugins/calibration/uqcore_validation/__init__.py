"""Calibration of constants, validation, and their roll-up, after Sankararaman's dissertation (2012)."""

import uqcore
from uqcore_validation._composite import Composite
from uqcore_validation._constants import CalibrateConstants
from uqcore_validation._least_squares import LeastSquares
from uqcore_validation._roll_up import RollUp
from uqcore_validation._validate import Validate

__all__ = ["CalibrateConstants", "Composite", "LeastSquares", "RollUp", "Validate"]


@uqcore.hookimpl
def uqcore_steps() -> list[type]:
    return [LeastSquares, CalibrateConstants, Validate, RollUp]


@uqcore.hookimpl
def uqcore_uncertainty_models() -> list[type]:
    return [Composite]
