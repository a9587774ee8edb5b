"""From a likelihood to a posterior, with its evidence, errors and warnings."""

from uqcore.inference._box_search import BoxSearch
from uqcore.inference._calibration import Calibration
from uqcore.inference._cube import where_possible
from uqcore.inference._diagnostics import conflict_with_earlier
from uqcore.inference._infer import Draw, Inference, infer
from uqcore.inference._simulation_error import SimulationError, simulation_error

__all__ = [
    "BoxSearch",
    "Calibration",
    "Draw",
    "Inference",
    "SimulationError",
    "conflict_with_earlier",
    "infer",
    "simulation_error",
    "where_possible",
]
