"""From a likelihood to a posterior, with its evidence, errors and warnings."""

from uqcore.inference._box_search import BoxSearch
from uqcore.inference._calibration import Calibration
from uqcore.inference._closeness import Closeness, central_inputs
from uqcore.inference._cube import where_possible
from uqcore.inference._diagnostics import conflict_with_earlier
from uqcore.inference._findings import (
    FEWEST_SPECIMENS,
    NEGLIGIBLE,
    Finding,
    finding,
    population_findings,
    standardised,
    summed_up,
)
from uqcore.inference._infer import Draw, Inference, infer
from uqcore.inference._outliers import OutlierTest
from uqcore.inference._simulation_error import SimulationError, simulation_error

__all__ = [
    "FEWEST_SPECIMENS",
    "NEGLIGIBLE",
    "BoxSearch",
    "Calibration",
    "Closeness",
    "Draw",
    "Finding",
    "Inference",
    "OutlierTest",
    "SimulationError",
    "central_inputs",
    "conflict_with_earlier",
    "finding",
    "infer",
    "population_findings",
    "simulation_error",
    "standardised",
    "summed_up",
    "where_possible",
]
