"""Corrections to the model that a step hands on, such as a mesh's error or a discrepancy."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from uqcore._contracts.model import Model
from uqcore._data.histories import Reduction
from uqcore._inputs.distributions import Marginal, Parameters
from uqcore.numerics import Array


class Amendment(Marginal):
    """Write `amend`. Put among the inputs of the knowledge that a step hands on, it changes every later run.

    It may have unknowns, as any input may. The model itself is given neither it nor its `private` inputs.
    """

    scatters = False
    private: tuple[str, ...] = ()
    is_model_input = False
    """True for one that the model is given after all, at a value that `amend` finds."""
    takes_any_times = False
    """True if it passes on inputs that it does not know, and never reads the model's times. A formula is then
    evaluated at each specimen's own times, and not interpolated."""

    def amend(
        self, model: Model, inputs: Mapping[str, Array], histories: Mapping[str, Reduction | None]
    ) -> dict[str, Array]:
        """What `model(inputs, histories)` should have given."""
        raise NotImplementedError

    def among(self, inputs: Mapping[str, Marginal], model: Model) -> "Amendment | None":
        """What amends `model` for it, given all the inputs; None if another of them does that for both."""
        return self

    def ppf(self, u: Array, p: Parameters) -> Array:
        return np.zeros_like(u)


def for_the_model(inputs: Mapping[str, Marginal]) -> dict[str, Marginal]:
    """The inputs that the simulator itself takes."""
    hidden = {one for name, each in inputs.items() if isinstance(each, Amendment) for one in (name, *each.private)}
    return {name: each for name, each in inputs.items() if name not in hidden or getattr(each, "is_model_input", False)}


def amended(model: Model, inputs: Mapping[str, Marginal]) -> Model:
    """Each amendment works on the model as the earlier ones left it."""
    for each in inputs.values():
        if isinstance(each, Amendment) and (acting := each.among(inputs, model)):
            model = _Amended(model, acting)
    return model


class _Amended(Model):
    def __init__(self, model: Model, amendment: Amendment) -> None:
        self._model, self._amendment = model, amendment
        self.outputs, self.histories, self._sizes = model.outputs, model.histories, model._sizes
        self.cautions, self.emulation = model.cautions, model.emulation

    def exploring(self) -> Any:
        return self._model.exploring()

    def _at_own_times(self, widths: Mapping[str, int]) -> Model | None:
        inner = self._model._at_own_times(widths) if self._amendment.takes_any_times else None
        return inner and _Amended(inner, self._amendment)

    def __getattr__(self, name: str) -> int:
        if name not in ("runs", "failed"):
            raise AttributeError(name)
        return int(getattr(self._model, name))

    def __call__(
        self, inputs: Mapping[str, Array], histories: Mapping[str, Reduction | None] | None = None
    ) -> dict[str, Array]:
        return self._amendment.amend(self._model, inputs, histories or {})
