"""How later steps come to run the model without its mesh's error."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

import uqcore
from uqcore import Array, Knowledge, Model, Reduction, Space

NAME = "mesh correction"


class KnownErrors(uqcore.Amendment):
    """Subtracts the same error from every run."""

    takes_any_times = True

    def __init__(self, errors: Mapping[str, float]) -> None:
        super().__init__()
        self._errors = errors

    def amend(
        self, model: Model, inputs: Mapping[str, Array], histories: Mapping[str, Reduction | None]
    ) -> dict[str, Array]:
        return {name: y - self._errors.get(name, 0.0) for name, y in model(inputs, histories).items()}


class TwoMeshes(uqcore.Amendment):
    """Makes every run on the two finest meshes and extrapolates, since the error depends on the inputs."""

    takes_any_times = True

    def __init__(self, mesh: str, sizes: Array, gains: Mapping[str, float]) -> None:
        super().__init__()
        self._mesh, self._sizes, self._gains = mesh, sizes, gains

    def amend(
        self, model: Model, inputs: Mapping[str, Array], histories: Mapping[str, Reduction | None]
    ) -> dict[str, Array]:
        shape = inputs[self._mesh].shape
        if not any(self._gains[name] for name in histories):
            return self._extrapolate(model, inputs, histories)
        # A history must be extrapolated whole, before it is reduced.
        flat = {name: x.reshape(-1, *x.shape[len(shape) :]) for name, x in inputs.items()}
        parts, width = [], 4 * sum(len(model.histories[name]) for name in histories)
        for rows in list(uqcore.blocks(len(flat[self._mesh]), width)) or [slice(0)]:
            found = self._extrapolate(model, {name: x[rows] for name, x in flat.items()}, dict.fromkeys(histories))
            for name, reduce in histories.items():
                if reduce and len(found[name]):
                    whole = np.isfinite(found[name]).all(axis=1, keepdims=True)
                    found[name] = np.where(whole, reduce(np.where(whole, found[name], 0.0)), np.nan)
            parts.append(found)
        return {
            name: np.concatenate([p[name] for p in parts]).reshape(shape + y.shape[1:]) for name, y in parts[0].items()
        }

    def _extrapolate(
        self, model: Model, inputs: Mapping[str, Array], histories: Mapping[str, Reduction | None]
    ) -> dict[str, Array]:
        def on(size: float) -> dict[str, Array]:
            return model({**inputs, self._mesh: np.full(inputs[self._mesh].shape, size)}, histories)

        fine = on(self._sizes[0])
        if not any(self._gains.values()):
            return fine
        coarse = on(self._sizes[1])
        return {
            name: y - gain * (coarse[name] - y) if (gain := self._gains.get(name)) else y for name, y in fine.items()
        }


def with_correction(knowledge: Knowledge, name: str, correction: uqcore.Amendment) -> Knowledge:
    """Also in the knowledge that it came from, to which a later calibration goes back."""
    space, earlier = knowledge.space, getattr(knowledge, "earlier", None)
    changes: dict[str, Any] = {} if earlier is None else {"earlier": with_correction(earlier, name, correction)}
    return replace(knowledge, space=Space(space.inputs | {name: correction}, space.dependence, space.noise), **changes)
