"""The posterior while it is being sampled."""

from typing import Any

import numpy as np

from uqcore_dashboards import _html
from uqcore_dashboards._plots import SMALL, Figure, band, figure, line
from uqcore_dashboards._widgets import laid_out

Stage = dict[str, list[float]]
"""Each unknown's 5%, 50% and 95% quantile."""


class StagePlots:
    """Each unknown's interval against the stage. Stages only change the data, which is far quicker than redrawing."""

    def __init__(self, names: list[str]) -> None:
        x, zeros = np.array([1.0, 2.0]), np.zeros(2)
        self._stages: list[Stage] = []
        self._figures: dict[str, Figure] = {
            name: figure("", [band(x, zeros, zeros), line(x, zeros)], "stage", name, SMALL) for name in names
        }

    def panes(self) -> list[Any]:
        heading = _html.tag("h3", "The posterior narrows, stage by stage")
        return laid_out([heading + _html.box("hint", "Median and 90% interval."), list(self._figures.values())])

    def add(self, stage: Stage) -> None:
        self._stages.append(stage)
        x = np.arange(1.0, len(self._stages) + 1)
        for name, drawn in self._figures.items():
            low, middle, high = np.array([each[name] for each in self._stages]).T
            area, curve = (renderer.data_source for renderer in drawn.model.renderers)
            area.data = {"x": np.r_[x, x[::-1]], "y": np.r_[low, high[::-1]]}
            curve.data = {"x": x, "y": middle}
            pad = 0.05 * (high.max() - low.min()) or 1.0
            drawn.model.x_range.update(start=1, end=max(4, len(x)))
            drawn.model.y_range.update(start=low.min() - pad, end=high.max() + pad)
