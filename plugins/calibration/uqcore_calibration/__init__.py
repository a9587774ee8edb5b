"""The step that finds which input distributions explain the tests."""

import uqcore
from uqcore_calibration._auto import AutoLikelihood
from uqcore_calibration._metric import MetricLikelihood
from uqcore_calibration._step import Calibrate

__all__ = ["AutoLikelihood", "Calibrate", "MetricLikelihood"]


@uqcore.hookimpl
def uqcore_steps() -> list[type]:
    return [Calibrate]


@uqcore.hookimpl
def uqcore_likelihoods() -> list[type]:
    return [AutoLikelihood, MetricLikelihood]
