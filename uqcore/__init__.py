"""Stochastic model updating and reliability under imprecise knowledge.

The names in `__all__` are public. Modules and attributes that start with an underscore are private.
"""

from uqcore import testing
from uqcore._amendment import Amendment
from uqcore._box_search import BoxSearch
from uqcore._budget import Budget
from uqcore._component import Component, Setting
from uqcore._condition import Condition
from uqcore._conflict import conflict_with_earlier
from uqcore._data import Data
from uqcore._density import DensityGrid, log_volume, slice_directions
from uqcore._errors import Cancelled, Caution, RunError, StudyError, UqcoreError, brief, located, suggest
from uqcore._evaluation import Model, blocks
from uqcore._export import Export
from uqcore._failure import Conditions, FailureProblem, mean_on_failure
from uqcore._files import read_text, replacing, require_file
from uqcore._formula import Formula
from uqcore._histories import History, Reduction, history_band
from uqcore._hookspecs import hookimpl
from uqcore._kinds.emulator import Emulation, Emulator
from uqcore._kinds.example import Example
from uqcore._kinds.feature import Feature
from uqcore._kinds.metric import Comparison, Metric, Scatter
from uqcore._kinds.propagator import Acceptance, Bounds, Estimate, LimitState, Propagator
from uqcore._kinds.sampler import Draws, Sampler, Target, checked_draws
from uqcore._kinds.simulator import ModelFunction, Simulator
from uqcore._kinds.step import Context, Step, StepResult
from uqcore._kinds.uncertainty import Copula, Marginal, Parameters
from uqcore._knowledge import Box, Knowledge, Posterior
from uqcore._measurements import Intervals, Measurements, Numbers
from uqcore._numerics import (
    Array,
    column_scales,
    describe,
    effective_size,
    in_threads,
    inside_unit,
    kernel,
    normal_mixture,
    normalised_weights,
    resample,
    sobol_points,
    sobol_scores,
    symmetric_beta,
    weighted_quantiles,
    whitening,
)
from uqcore._observations import Observations
from uqcore._progress import Channel, Progress, Reporter, stop_if_cancelled
from uqcore._readable import TextTable, readable
from uqcore._registry import PluginFailure, Registry, registry
from uqcore._results import Results, load
from uqcore._run_table import stored_runs
from uqcore._runs import Runs
from uqcore._settings import File, Names, Nested, Span, ordered_pair
from uqcore._shapes import (
    Agreement,
    Band,
    Bars,
    Curve,
    Densities,
    Envelope,
    Histories,
    Indices,
    Probabilities,
    Samples,
    Shape,
    Surface,
    Table,
)
from uqcore._space import Population, Space
from uqcore._study import Study
from uqcore._tables import Cells, read_table
from uqcore._unknowns import Quantity, Unknown

__all__ = [
    "Acceptance",
    "Agreement",
    "Amendment",
    "Array",
    "Band",
    "Bars",
    "Bounds",
    "Box",
    "BoxSearch",
    "Budget",
    "Cancelled",
    "Caution",
    "Cells",
    "Channel",
    "Comparison",
    "Component",
    "Condition",
    "Conditions",
    "Context",
    "Copula",
    "Curve",
    "Data",
    "Densities",
    "DensityGrid",
    "Draws",
    "Emulation",
    "Emulator",
    "Envelope",
    "Estimate",
    "Example",
    "Export",
    "FailureProblem",
    "Feature",
    "File",
    "Formula",
    "Histories",
    "History",
    "Indices",
    "Intervals",
    "Knowledge",
    "LimitState",
    "Marginal",
    "Measurements",
    "Metric",
    "Model",
    "ModelFunction",
    "Names",
    "Nested",
    "Numbers",
    "Observations",
    "Parameters",
    "PluginFailure",
    "Population",
    "Posterior",
    "Probabilities",
    "Progress",
    "Propagator",
    "Quantity",
    "Reduction",
    "Registry",
    "Reporter",
    "Results",
    "RunError",
    "Runs",
    "Sampler",
    "Samples",
    "Scatter",
    "Setting",
    "Shape",
    "Simulator",
    "Space",
    "Span",
    "Step",
    "StepResult",
    "Study",
    "StudyError",
    "Surface",
    "Table",
    "Target",
    "TextTable",
    "Unknown",
    "UqcoreError",
    "blocks",
    "brief",
    "checked_draws",
    "column_scales",
    "conflict_with_earlier",
    "describe",
    "effective_size",
    "history_band",
    "hookimpl",
    "in_threads",
    "inside_unit",
    "kernel",
    "load",
    "located",
    "log_volume",
    "mean_on_failure",
    "normal_mixture",
    "normalised_weights",
    "ordered_pair",
    "read_table",
    "read_text",
    "readable",
    "registry",
    "replacing",
    "require_file",
    "resample",
    "slice_directions",
    "sobol_points",
    "sobol_scores",
    "stop_if_cancelled",
    "stored_runs",
    "suggest",
    "symmetric_beta",
    "testing",
    "weighted_quantiles",
    "whitening",
]
