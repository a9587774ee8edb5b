"""The model that steps call when an emulator stands in for the true one."""

import math
from collections.abc import Mapping

import numpy as np

from uqcore._contracts.emulator import Emulation
from uqcore._contracts.model import Model
from uqcore._data.histories import Reduction
from uqcore.numerics import VALUES_PER_BLOCK, Array, blocks

_RUNS_PER_CALL = 32_768


class Emulated(Model):
    """Its `runs` and `failed` count the emulator's answers, not true runs. Steps limit their work by them."""

    def __init__(self, emulation: Emulation) -> None:
        self.emulation = emulation
        self.outputs, self.histories = emulation.budget.outputs, emulation.budget.histories
        self._sizes = emulation.budget.inputs
        self._begin(None)

    def __call__(
        self, inputs: Mapping[str, Array], histories: Mapping[str, Reduction | None] | None = None
    ) -> dict[str, Array]:
        shape, flat = self._flatten(inputs)
        total, histories = math.prod(shape), histories or {}
        if not total:
            empty = {name: np.empty(shape) for name in self.outputs}
            return empty | {name: np.empty((*shape, 0)) for name in histories}
        parts = []
        for rows in blocks(total, max(VALUES_PER_BLOCK // _RUNS_PER_CALL, sum(self._sizes.values()))):
            parts.append(self.emulation.predict({name: x[rows] for name, x in flat.items()}, histories))
            if self._report:
                self._report.stop_if_cancelled()
        found = parts[0] if len(parts) == 1 else {name: np.concatenate([p[name] for p in parts]) for name in parts[0]}
        self.runs += total
        if found:  # a failed answer is NaN in every output
            self.failed += int(np.isnan(next(iter(found.values())).reshape(total, -1)[:, 0]).sum())
        return {name: values.reshape(shape + values.shape[1:]) for name, values in found.items()}
