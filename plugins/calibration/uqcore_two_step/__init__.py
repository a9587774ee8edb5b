"""Calibration in two stages: the inputs' means first, then their scatter."""

import uqcore
from uqcore_two_step._step import TwoStep

__all__ = ["TwoStep"]


@uqcore.hookimpl
def uqcore_steps() -> list[type]:
    return [TwoStep]
