"""Candidates: what each changes in the study. They are held as components, so the dashboard can vet each part."""

from typing import Any

import uqcore
from uqcore import Context, Copula, Export, Marginal, Setting, StudyError, suggest


class _Copulas(Setting):
    __slots__ = ()

    def parse(self, value: Any) -> list[Copula]:
        return [Copula.from_spec(spec) for spec in (value if isinstance(value, list | tuple) else [value])]

    def dump(self, value: list[Copula], export: Export | None) -> list[Any]:
        return [copula.to_spec(export) for copula in value]


class Candidate(uqcore.Component):
    """The study, with some of its parts replaced."""

    inputs = uqcore.ByName(
        Marginal,
        '{ x = { type = "gumbel", mean = [1, 5], std = [0.1, 1] } }',
        identifiers=True,
        doc="Inputs that replace the study's of the same name, or join them.",
    )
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
        for name in context.specimens.conditions:
            if name in changed or name in dropped:
                raise StudyError(f"the data give {name} for each test.", "Leave it as it is.", key="inputs")
        inputs = {name: marginal for name, marginal in own.items() if name not in dropped} | changed
        if not inputs:
            raise StudyError("no input is left.", "Keep or add at least one.", key="without")
        return context.variant(model=self.model, inputs=inputs, dependence=self.dependence)
