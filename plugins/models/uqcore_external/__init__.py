"""Models that run outside this process: a program, or a UM-Bridge server."""

import uqcore
from uqcore_external._command import CommandModel
from uqcore_external._umbridge import UmbridgeModel

__all__ = ["CommandModel", "UmbridgeModel"]


@uqcore.hookimpl
def uqcore_simulators() -> list[type]:
    return [CommandModel, UmbridgeModel]
