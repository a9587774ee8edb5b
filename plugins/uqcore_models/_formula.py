"""A model written as formulas."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from uqcore import Array, Formula, ModelFunction, Setting, Simulator, StudyError, brief, located


class _Formulas(Setting):
    __slots__ = ()

    def parse(self, value: Any) -> dict[str, str]:
        if (
            not isinstance(value, Mapping)
            or not value
            or not all(type(text) in (str, int, float) for text in value.values())
        ):
            raise StudyError(f"{brief(value)} is not a table of formulas.", 'Write it like { f = "sqrt(k / m)" }.')
        return {name: str(text) for name, text in value.items()}


class FormulaModel(Simulator):
    """Each output is a formula in the inputs and the outputs above it."""

    key = "formula"
    sandboxed = True

    outputs = _Formulas(doc="One formula for each output, like f = sqrt(k / m).")

    def load(self, inputs: Mapping[str, int], folder: Path) -> ModelFunction:
        formulas: dict[str, Formula] = {}
        for name, text in self.outputs.items():
            with located(f"outputs.{name}"):
                if name in inputs and text.strip() != name:
                    raise StudyError(f"{name!r} names both an input and another value.", "Rename the output.")
                formulas[name] = Formula(text, {**inputs, **dict.fromkeys(formulas, 1)})

        def evaluate(values: dict[str, Array]) -> dict[str, Array]:
            known = dict(values)
            for name, formula in formulas.items():
                known[name] = formula(known)
            return known

        return evaluate
