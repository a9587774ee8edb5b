"""Steps: one analysis of a study."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, ClassVar

import numpy as np

from uqcore._component import Component
from uqcore._data import Observations
from uqcore._errors import Caution, StudyError, brief
from uqcore._evaluation import Model
from uqcore._knowledge import Knowledge
from uqcore._progress import Reporter
from uqcore._shapes import Shape
from uqcore._space import Space


@dataclass(frozen=True)
class Context:
    """What a step works with. `model` and `observations` raise StudyError in a study that has none."""

    space: Space
    knowledge: Knowledge
    rng: np.random.Generator
    report: Reporter
    folder: Path
    _model: Model | None
    _observations: Observations | None
    earlier_steps: tuple["Step", ...] = ()
    """For `check`, when nothing has run yet: they tell what will be known by the time of this step."""

    @property
    def model(self) -> Model:
        if self._model is None:
            raise StudyError("this step needs a model.", "Add a [model] table to the study.")
        return self._model

    @property
    def observations(self) -> Observations:
        if self._observations is None:
            raise StudyError("this step needs test results.", 'Add a [data] table with file = "tests.csv".')
        return self._observations

    @property
    def has_observations(self) -> bool:
        return self._observations is not None


@dataclass
class StepResult:
    """What a step found. The study adds the count of model runs, and a warning about any that failed."""

    summary: dict[str, Any]
    """Plain numbers and text for `--json`: no clock time and no path."""
    shapes: dict[str, Shape] = field(default_factory=dict)
    warnings: list[Caution] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    """Choices made on the user's behalf."""
    knowledge: Knowledge | None = None
    """Better knowledge of the unknowns, for the steps that follow."""


class Step(Component):
    """Write `run`, and `check` for whatever can be refused beforehand. Its `name` defaults to its key."""

    group = "steps"
    unused = ()
    gives_posterior: ClassVar[bool] = False

    def __init__(self, **settings: Any) -> None:
        name = settings.setdefault("name", self.key or type(self).__name__)
        if not isinstance(name, str) or not name.strip():
            raise StudyError(f"{brief(name)} is not a name.", "Give some text in quotes.", key="name")
        super().__init__(**settings)

    def check(self, context: Context) -> None:
        """Raise StudyError if the step cannot run in this study. Every step is checked before the first one runs."""

    def run(self, context: Context) -> StepResult:
        """Carry out the analysis, with all randomness from `context.rng`."""
        raise NotImplementedError
