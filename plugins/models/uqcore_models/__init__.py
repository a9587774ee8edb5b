"""Models written as a Python function or as formulas."""

import uqcore
from uqcore_models._formula import FormulaModel
from uqcore_models._python import PythonModel

__all__ = ["FormulaModel", "PythonModel"]


@uqcore.hookimpl
def uqcore_simulators() -> list[type]:
    return [PythonModel, FormulaModel]
