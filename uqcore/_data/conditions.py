"""Test conditions among a study's inputs."""

import copy
from collections.abc import Mapping, Sequence

import numpy as np

from uqcore._base.errors import StudyError, located
from uqcore._inputs.distributions import MAX_SCATTER, Copula, Marginal, Parameters
from uqcore.numerics import Array


class TestedOnly(Marginal):
    """Holds the place of a test condition that has no [inputs] table, at a value or a history that was tested."""

    scatters = False

    def __init__(self, value: float | Array) -> None:
        super().__init__(size=np.size(value))
        self._value = value

    def ppf(self, u: Array, p: Parameters) -> Array:
        return np.zeros(np.shape(u)) + self._value


def with_conditions(
    inputs: Mapping[str, Marginal], tested: Mapping[str, Array], dependence: Sequence[Copula]
) -> dict[str, Marginal]:
    """The inputs, with one of the right size for each test condition."""
    inputs = dict(inputs)
    for name, values in tested.items():
        with located("data.conditions"):
            if values[0].size > MAX_SCATTER:
                problem = f"{name} would have {values[0].size:,} values, and the limit is {MAX_SCATTER:,}."
                raise StudyError(problem, "Give the model's history fewer times.")
            if name not in inputs:
                typical = np.sort(values)[len(values) // 2] if values.ndim == 1 else values[0]
                inputs[name] = TestedOnly(typical)
            elif values.ndim > 1:
                inputs[name] = as_history(name, inputs[name], values.shape[1])
            elif inputs[name].size > 1:
                raise StudyError(f"{name!r} is a vector, so no column can set it.", "Make it a single input.")
            if any(name in copula.inputs for copula in dependence):
                raise StudyError(f"{name!r} is in a copula, so no column can set it.", "Make it an independent input.")
    return inputs


def as_history(name: str, marginal: Marginal, steps: int) -> Marginal:
    """A constant is held throughout."""
    if marginal.size == 1 and not marginal.scatters:
        marginal = copy.deepcopy(marginal)
        marginal.size = steps
    if marginal.size != steps:
        raise StudyError(
            f"{name} changes during the tests, so the model takes {steps} values of it, but [inputs.{name}] gives "
            f"{marginal.size}.",
            f'Make it a constant, or type = "history" with {steps} `values`; or give it size = {steps}.',
        )
    return marginal
