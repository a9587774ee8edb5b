"""Opens a study's models, and runs one step with them."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

from uqcore._errors import StudyError
from uqcore._evaluation import Model
from uqcore._kinds.simulator import Simulator
from uqcore._kinds.step import Context, Step, StepResult
from uqcore._progress import Reporter
from uqcore._results import strict_json


class Models:
    """The study's own model and any that its steps bring, each opened once."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._opened: list[tuple[Simulator, dict[str, int], Model]] = []
        self._report: Reporter | None = None

    def open(self, simulator: Simulator, inputs: Mapping[str, int]) -> Model:
        for other, sizes, model in self._opened:
            if other is simulator and sizes == inputs:
                return model
        model = Model(simulator, inputs, self._folder)
        model._begin(self._report if simulator.counts_runs else None)
        self._opened.append((simulator, dict(inputs), model))
        return model

    def simulator_of(self, model: Model) -> Simulator:
        return next(simulator for simulator, _, other in self._opened if other is model)

    def begin(self, report: Reporter) -> None:
        """Start the counts afresh, for a new step."""
        self._report = report
        for simulator, _, model in self._opened:
            model._begin(report if simulator.counts_runs else None)

    def counted(self) -> list[Model]:
        return [model for simulator, _, model in self._opened if simulator.counts_runs]


def run_step(step: Step, context: Context, key: str) -> StepResult:
    context._models.begin(context.report)
    context.report("starting", 0.0)
    try:
        result = step.run(context._for(step))
    except StudyError as error:
        if not error.file and not error.key.startswith("model"):
            error.key = ".".join(filter(None, [key, error.key]))
        raise
    models = context._models.counted()
    for model in models:
        model._require_success()
    context.report("done", 1.0)
    counts = {"model_runs": sum(model.runs for model in models), "failed_runs": sum(model.failed for model in models)}
    warnings = [*result.warnings, *(warning for model in models for warning in model._warnings())]
    return replace(result, summary=strict_json({**counts, **result.summary}), warnings=warnings)
