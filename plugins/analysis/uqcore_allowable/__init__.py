"""The step that gives a design value, such as an A- or B-basis."""

import uqcore
from uqcore_allowable._step import Allowable

__all__ = ["Allowable"]


@uqcore.hookimpl
def uqcore_steps() -> list[type]:
    return [Allowable]
