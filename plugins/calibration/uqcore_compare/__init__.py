"""The step that weighs rival families or models by their evidence."""

import uqcore
from uqcore_compare._step import Compare

__all__ = ["Compare"]


@uqcore.hookimpl
def uqcore_steps() -> list[type]:
    return [Compare]
