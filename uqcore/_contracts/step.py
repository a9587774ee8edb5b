"""Steps: one analysis of a study."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, ClassVar, Protocol, Self

import numpy as np

from uqcore._base.component import Component
from uqcore._base.errors import Caution, StudyError, brief, suggest
from uqcore._base.progress import Reporter
from uqcore._base.shapes import Shape
from uqcore._contracts.amendment import amended, for_the_model
from uqcore._contracts.emulator import Emulation
from uqcore._contracts.model import Model
from uqcore._contracts.simulate import simulate_tests
from uqcore._contracts.simulator import Simulator
from uqcore._data.histories import History
from uqcore._data.observations import Observations, TestedOnly
from uqcore._inputs.distributions import Copula, Marginal
from uqcore._inputs.knowledge import Knowledge
from uqcore._inputs.noise import Noise
from uqcore._inputs.space import Space
from uqcore._inputs.unknowns import Unknown
from uqcore.numerics import Array


class OpenModels(Protocol):
    """What a context needs of the study's models."""

    def open(self, simulator: Simulator, inputs: Mapping[str, int]) -> Model: ...

    def simulator_of(self, model: Model) -> Simulator: ...

    def serve(self, context: "Context") -> None: ...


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
    _models: OpenModels
    earlier_steps: tuple["Step", ...] = ()
    """For `check`, when nothing has run yet: they tell what will be known by the time of this step."""
    _at_test_conditions: bool = True

    @property
    def model(self) -> Model:
        if self._model is None:
            raise StudyError("this step needs a model.", "Add a [model] table to the study.")
        for name, marginal in self.space.inputs.items():
            if isinstance(marginal, TestedOnly) and not self._at_test_conditions:
                problem = f"the data give {name} for each test, but nothing gives it for this step."
                raise StudyError(problem, f"Add [inputs.{name}], with its value or distribution in service.")
        return amended(self._model, self.space.inputs)

    @property
    def observations(self) -> Observations:
        if self._observations is None:
            raise StudyError("this step needs test results.", 'Add a [data] table with file = "tests.csv".')
        return self._observations

    @property
    def has_model(self) -> bool:
        return self._model is not None

    @property
    def has_observations(self) -> bool:
        return self._observations is not None

    @property
    def emulation(self) -> Emulation | None:
        """What answers for `model` under a budget, or for a table. A step may use it, but need not."""
        return self._model.emulation if self._model else None

    def _for(self, step: "Step") -> Self:
        return replace(self, _at_test_conditions=step.at_test_conditions)

    def variant(
        self,
        *,
        model: Simulator | None = None,
        inputs: Mapping[str, Marginal] | None = None,
        dependence: Sequence[Copula] | None = None,
        noise: Mapping[str, float | Unknown | Noise] | None = None,
        observations: Observations | None = None,
        knowledge: Knowledge | None = None,
        rng: np.random.Generator | None = None,
    ) -> Self:
        """For a nested step: this context with some parts replaced whole. Its model runs count as this step's.

        New `inputs`, `dependence` or `noise` start from their own priors. A `knowledge` brings its own space.
        """
        if knowledge is None and (inputs, dependence, noise) != (None, None, None):
            old = self.space
            coupled = old.dependence if dependence is None else dependence
            # Another model does not inherit the corrections to this one.
            inputs = for_the_model(inputs or old.inputs) if model else inputs
            knowledge = Knowledge(Space(inputs or old.inputs, coupled, old.noise if noise is None else noise))
        knowledge, observations = knowledge or self.knowledge, observations or self._observations
        opened = self._model
        if simulator := model or (opened and self._models.simulator_of(opened)):
            taken = for_the_model(knowledge.space.inputs)
            opened = self._models.open(simulator, {name: each.size for name, each in taken.items()})
        if opened and observations:
            _require_outputs(opened, observations)
        variant = replace(
            self, space=knowledge.space, knowledge=knowledge, rng=rng or self.rng, _model=opened,
            _observations=observations,
        )  # fmt: skip
        self._models.serve(variant)
        return variant

    def simulate_tests(self, theta: Array, specimens: int | None = None) -> Observations:
        """Synthetic tests at one value `(unknowns,)` of the unknowns, laid out like the study's own, noise included.

        Another number of `specimens` takes the tests' conditions in turn. With no [data], every output is measured.
        """
        model = self.model
        curves = {name: History(times, np.empty((1, len(times)))) for name, times in model.histories.items()}
        layout = self._observations or Observations(list(model.outputs), np.empty((1, len(model.outputs))), (), curves)
        if specimens is not None and specimens != layout.specimens:
            layout = layout.take(np.resize(self.rng.permutation(layout.specimens), specimens))
        return simulate_tests(model, self.space.at(theta[None]), layout, self.rng)


def _require_outputs(model: Model, observations: Observations) -> None:
    for names, known in ((observations.outputs, model.outputs), (observations.histories, model.histories)):
        for name in names:
            if name not in known:
                raise StudyError(f"the model does not give the measured {name!r}.", suggest(name, known))
    for name, history in observations.histories.items():
        history.require_within(model.histories[name], name)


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
    at_test_conditions: ClassVar[bool] = False
    """True if it runs the model only under the tests' own conditions, which then need no [inputs] table."""
    budget_share: ClassVar[float] = 1.0
    """Its claim on a model's budget, beside the other steps': 0 if it runs no model, 4 if it must be very accurate."""
    in_tails: ClassVar[bool] = False
    """True if its answer lies far out in the inputs' tails, so that an emulator must start with runs there."""

    def __init__(self, **settings: Any) -> None:
        name = settings.setdefault("name", self.key or type(self).__name__)
        if not isinstance(name, str) or not name.strip():
            raise StudyError(f"{brief(name)} is not a name.", "Give some text in quotes.", key="name")
        super().__init__(**settings)

    def check(self, context: Context) -> None:
        """Raise StudyError if the step cannot run in this study. Every step is checked before the first one runs."""

    def varied_constants(self) -> Mapping[str, tuple[float, float]]:
        """The known constants that it will vary, with their ranges, so that an emulator's first runs do too."""
        return {}

    def usual_runs(self, context: Context) -> int:
        """Roughly how many model runs it takes, to forecast the time."""
        return 100_000 if self.budget_share else 0

    def run(self, context: Context) -> StepResult:
        """Carry out the analysis, with all randomness from `context.rng`."""
        raise NotImplementedError
