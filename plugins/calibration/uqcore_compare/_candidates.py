"""Candidates: what each changes in the study. They are held as components, so the dashboard can vet each part."""

from collections.abc import Mapping
from typing import Any

import uqcore
from uqcore import Context, Copula, Export, Marginal, Setting, StudyError, brief, located, suggest


def named(value: Any, example: str) -> Mapping[str, Any]:
    if not isinstance(value, Mapping) or not all(isinstance(name, str) and name.strip() for name in value):
        raise StudyError(f"{brief(value)} is not a table by name.", f"Write it like {example}.")
    return value


class _Inputs(Setting):
    __slots__ = ()

    def parse(self, value: Any) -> dict[str, Marginal]:
        inputs = {}
        for name, spec in named(value, '{ x = { type = "gumbel", mean = [1, 5], std = [0.1, 1] } }').items():
            with located(name):
                if not name.isidentifier():
                    raise StudyError(f"{name!r} cannot name an input.", "Use letters, digits and _, a letter first.")
                inputs[name] = Marginal.from_spec(spec)
        return inputs

    def dump(self, value: dict[str, Marginal], export: Export | None) -> dict[str, Any]:
        return {name: marginal.to_spec(export) for name, marginal in value.items()}


class _Copulas(Setting):
    __slots__ = ()

    def parse(self, value: Any) -> list[Copula]:
        return [Copula.from_spec(spec) for spec in (value if isinstance(value, list | tuple) else [value])]

    def dump(self, value: list[Copula], export: Export | None) -> list[Any]:
        return [copula.to_spec(export) for copula in value]


class Candidate(uqcore.Component):
    """The study, with some of its parts replaced."""

    inputs = _Inputs(doc="Inputs that replace the study's of the same name, or join them.")
    without = uqcore.Names(doc="The study's inputs that this candidate's model does not take.")
    dependence = _Copulas(doc="Copulas in place of all the study's. An empty list makes the inputs independent.")
    model = uqcore.Nested(uqcore.Simulator, doc="A model in place of the study's.")

    def within(self, context: Context) -> Context:
        """The context of this candidate's calibration, which starts from its own priors."""
        own = context.space.inputs
        changed: dict[str, Marginal] = self.inputs or {}
        dropped: list[str] = self.without or []
        for name in dropped:
            if name not in own:
                raise StudyError(f"{name!r} is not an input.", suggest(name, own), key="without")
        for name in changed:
            if name not in own and self.model is None:
                problem = f"{name!r} is not an input, and this candidate brings no model that could use it."
                raise StudyError(problem, suggest(name, own), key=f"inputs.{name}")
        for name in context.observations.conditions:
            if name in changed or name in dropped:
                raise StudyError(f"the data give {name} for each test.", "Leave it as it is.", key="inputs")
        inputs = {name: marginal for name, marginal in own.items() if name not in dropped} | changed
        if not inputs:
            raise StudyError("no input is left.", "Keep or add at least one.", key="without")
        return context.variant(model=self.model, inputs=inputs, dependence=self.dependence)


class Candidates(Setting):
    """A table of candidates by name."""

    __slots__ = ()

    def parse(self, value: Any) -> dict[str, Candidate]:
        candidates = {}
        for name, spec in named(value, "{ coupled = {}, independent = { dependence = [] } }").items():
            with located(name):
                is_built = isinstance(spec, Candidate)
                candidates[name] = spec if is_built else Candidate(**named(spec, "{ dependence = [] }"))
        return candidates

    def dump(self, value: dict[str, Candidate], export: Export | None) -> dict[str, Any]:
        return {name: candidate.to_spec(export) for name, candidate in value.items()}


class Priors(Setting):
    """A table of positive weights by name."""

    __slots__ = ()

    def parse(self, value: Any) -> dict[str, float]:
        for name, weight in named(value, "{ normal = 3, gumbel = 1 }").items():
            if isinstance(weight, bool) or not isinstance(weight, int | float) or not 0 < weight < 1e300:
                raise StudyError(f"{brief(weight)} is not a weight.", "Give a number above 0.", key=name)
        return dict(value)
