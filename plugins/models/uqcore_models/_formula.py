"""A model written as formulas."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from uqcore import Array, ByName, Formula, ModelFunction, Simulator, StudyError, brief, located

_TIME = "t"


def _text(formula: Any) -> str:
    if type(formula) not in (str, int, float):
        raise StudyError(f"{brief(formula)} is not a formula.", 'Write it in quotes, like "sqrt(k / m)".')
    return str(formula)


class FormulaModel(Simulator):
    """Each output is a formula in the inputs and the outputs above it; a history's is also in the time t."""

    key = "formula"
    sandboxed = True

    outputs = ByName(
        _text, '{ f = "sqrt(k / m)" }', empty=False, doc="One formula for each output, like f = sqrt(k / m)."
    )

    def load(self, inputs: Mapping[str, int], folder: Path) -> ModelFunction:
        times, sizes = self.times(), dict(inputs)
        if times and (_TIME in inputs or _TIME in self.outputs):
            raise StudyError(f"{_TIME!r} stands for the time in a history.", "Rename that input or output.")
        formulas: dict[str, Formula] = {}
        for name, text in self.outputs.items():
            with located(f"outputs.{name}"):
                if name in inputs and text.strip() != name:
                    raise StudyError(f"{name!r} names both an input and another value.", "Rename the output.")
                length = len(times[name]) if name in times else 1
                formulas[name] = Formula(text, {**sizes, **({_TIME: length} if name in times else {})}, length=length)
                sizes[name] = length

        def evaluate(values: dict[str, Array]) -> dict[str, Array]:
            known = dict(values)
            for name, formula in formulas.items():
                known[name] = formula({**known, _TIME: times[name][None]} if name in times else known)
            return known

        return evaluate
