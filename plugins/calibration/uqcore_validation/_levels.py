"""The levels of a roll-up, as a study gives them. They are held as components, so the dashboard can vet each part."""

from collections.abc import Mapping
from graphlib import CycleError, TopologicalSorter
from typing import Any

import param

import uqcore
from uqcore import ByName, Marginal, Step, StudyError
from uqcore_validation._source import DataSource, has_own
from uqcore_validation._validation import Validation


def inputs_by_name(**options: Any) -> ByName:
    return ByName(Marginal, '{ k = { type = "normal", mean = 5, std = 0.2 } }', identifiers=True, **options)


class Level(uqcore.Component):
    """One model, with its own tests."""

    required = ("model",)

    model = uqcore.Nested(uqcore.Simulator, doc="An output that is named like an input of the study feeds that input.")
    shared = uqcore.Names(doc="The inputs that it has in common with the study or with other levels.")
    inputs = inputs_by_name(doc="The inputs that are its alone.")
    verification = uqcore.Nested(Step, doc='A step that corrects its runs, with type = "verify".')
    calibration = uqcore.Part(DataSource, doc="The `tests` or `file` to calibrate on, with their `noise`.")
    validation = uqcore.Part(
        Validation, doc="Other tests, with an `alternative` or a `tolerance`, which give its weight."
    )
    weight = param.Number(None, bounds=(0, 1), doc="In place of a validation: the probability that the model is valid.")

    def validate(self) -> None:
        if (self.validation is None) == (self.weight is None):
            remedy = "Give either a `validation` or a `weight`; weight = 1 takes the model on trust."
            raise StudyError("one thing must say how far this model is trusted.", remedy, key="weight")
        if self.validation and self.validation.tolerance is None and self.validation.alternative is None:
            raise StudyError("the area gives no weight.", "Give an `alternative` or a `tolerance`.", key="validation")
        for key in ("calibration", "validation"):
            if getattr(self, key) and not has_own(getattr(self, key)):
                raise StudyError("a level needs tests of its own.", "Give `tests` or a `file`.", key=key)
        if self.verification and "carry" not in self.verification.parameters():
            raise StudyError(f"{self.verification.key} is no verification.", 'Use type = "verify".', key="verification")
        if not self.shared and not self.inputs:
            raise StudyError("the level has no inputs.", "Give `shared`, `inputs` or both.", key="shared")
        if both := set(self.shared or ()) & set(self.inputs or ()):
            raise StudyError(f"{min(both)!r} is both shared and the level's own.", "Keep one of them.", key="shared")


def feeders(levels: Mapping[str, Level], common: Mapping[str, Marginal]) -> dict[str, str]:
    """By input, the level whose output gives it."""
    fed: dict[str, str] = {}
    for name, level in levels.items():
        for output in level.model.outputs:
            if output in fed:
                problem = f"the levels {fed[output]} and {name} both give the input {output!r}."
                raise StudyError(problem, "Rename one of the outputs.", key=f"levels.{name}")
            if output in common:
                if common[output].size > 1 or output in (level.model.histories or ()):
                    problem = f"{output!r} is not a single number, so it cannot pass between levels."
                    raise StudyError(problem, "Pass on single numbers.", key=f"levels.{name}")
                fed[output] = name
    return fed


def upstream(levels: Mapping[str, Level]) -> dict[str, frozenset[str]]:
    """The levels in an order in which they can run, each with itself and all that feed it."""
    sources = {
        name: [other for other, each in levels.items() if set(each.model.outputs) & set(level.shared or ())]
        for name, level in levels.items()
    }
    try:
        order = list(TopologicalSorter(sources).static_order())
    except CycleError as error:
        remedy = "Levels must run one after another. Put models that feed each other into one, which solves the loop."
        raise StudyError(f"they form a cycle: {' -> '.join(error.args[1])}.", remedy, key="levels") from None
    found: dict[str, frozenset[str]] = {}
    for name in order:
        found[name] = frozenset([name]).union(*(found[source] for source in sources[name]))
    return found
