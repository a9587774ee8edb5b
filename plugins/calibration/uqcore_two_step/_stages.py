"""What it takes to run `calibrate` as one stage among several."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any, cast

import numpy as np

from uqcore import (
    Array,
    Comparison,
    Context,
    Export,
    Metric,
    Reporter,
    Scatter,
    Setting,
    Step,
    StepResult,
    StudyError,
    column_scales,
)

_FEWEST_FOR_A_SCALE = 3


class AsInCalibrate(Setting):
    """A key that `calibrate` reads and writes."""

    __slots__ = ()

    def parse(self, value: Any) -> Any:
        try:
            return getattr(Step.from_spec({"type": "calibrate", self.name: value}), self.name)
        except StudyError as error:
            error.key = error.key.partition(".")[2]
            raise

    def dump(self, value: Any, export: Export | None) -> Any:
        return Step.from_spec({"type": "calibrate", self.name: value}).to_spec(export)[self.name]


class InScatterUnits(Metric):
    """A distance in units of the tests' sd, under a kernel that leaves the centres as uncertain as one specimen.

    A run at the inputs' means misses the tests' mean by a share of their scatter, however many they are.
    """

    def __init__(self, metric: Metric) -> None:
        super().__init__(kernel=metric.kernel, width=math.sqrt(2) if metric.kernel == "gaussian" else 2.0)
        self._metric = metric

    def prepare(self, observed: Array, scatter: Scatter) -> Comparison:
        if len(observed) < _FEWEST_FOR_A_SCALE or not np.ptp(observed, axis=0).any():
            problem = "the tests, or those under one condition, are too few or too alike to set the kernel's width."
            raise StudyError(problem, 'Give one, like { type = "euclidean", width = 0.1 }.')
        scales = column_scales(observed)
        standard, columns = observed / scales, observed.shape[1]
        return Comparison(lambda simulated: self._metric.distance(standard, simulated / scales) / math.sqrt(columns))


@contextmanager
def first_stage_keys() -> Iterator[None]:
    """A mistake in the first stage's `metric` is one in the step's `first_metric`."""
    try:
        yield
    except StudyError as error:
        if error.key.startswith(("metric", "sampler")):
            error.key = f"first_{error.key}"
        raise


class _Part:
    """A stage's share of the step's progress."""

    def __init__(self, report: Reporter, title: str, start: float, stop: float, shows_posterior: bool) -> None:
        self._report, self._title, self._start, self._stop = report, title, start, stop
        self._shows_posterior = shows_posterior

    def __call__(self, message: str | None = None, fraction: float | None = None, **fields: Any) -> None:
        if not self._shows_posterior:
            fields.pop("posterior", None)
        done = None if fraction is None else self._start + fraction * (self._stop - self._start)
        self._report(message and f"{self._title}: {message}", done, **fields)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._report, name)


def run_stage(step: Step, context: Context, title: str, start: float, stop: float) -> StepResult:
    """Its summary gains its `model_runs`. Only the first stage starts at 0, and its unknowns are not the study's."""
    runs = context.model.runs
    report = cast(Reporter, _Part(context.report, title, start, stop, start > 0))
    result = step.run(replace(context, report=report))
    # Under a budget the true runs serve all stages alike.
    counted = None if context.emulation else context.model.runs - runs
    return replace(result, summary={**result.summary, "model_runs": counted})
