"""What `predict` adds for a tested specimen: its own inputs, and its readings beside the forecast."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from uqcore import Amendment, Array, Curves, Forecast, Histories, Samples, Shape, StepResult, describe

_BEYOND = 0.1  # of the time to the crossing


def as_specimen(forecast: Forecast, result: StepResult) -> StepResult:
    """The `result`, which was worded for a new specimen."""
    if forecast.row is None or forecast.draws is None:
        return result
    label, effective = forecast.context.specimens.label(forecast.row), forecast.draws.effective
    for point in result.summary.get("sweep", [result.summary]):
        for row in (row for group in ("outputs", "peaks") for row in point.get(group, {}).values() if row):
            row["mc_error"] = math.hypot(row["mc_error"], row["sd"] / math.sqrt(effective))
    shapes: dict[str, Shape] = {}
    crossings = result.summary.get("crossings", {})
    for key, shape in result.shapes.items():
        if isinstance(shape, Histories):
            shapes[f"forecast of {shape.name}"] = _with_readings(shape, forecast, crossings.get(shape.name))
        else:
            shapes[key] = replace(shape, title=f"Outputs of {label}") if isinstance(shape, Samples) else shape
    inputs = {name: describe(values) for name, values in _own_inputs(forecast).items()}
    inputs = {name: {**row, "mc_error": row["sd"] / math.sqrt(effective)} for name, row in inputs.items()}
    return forecast.finish(replace(result, summary={"inputs": inputs, **result.summary}, shapes=shapes))


def _own_inputs(forecast: Forecast) -> dict[str, Array]:
    assert forecast.draws is not None
    hidden = [
        name for each in forecast.draws.amendments.values() if isinstance(each, Amendment) for name in each.private
    ]
    return {
        name if values.shape[1] == 1 else f"{name}[{index}]": column
        for name, values in forecast.draws.inputs.items()
        for index, column in enumerate(values.T)
        if name not in hidden
    }


def _with_readings(band: Histories, forecast: Forecast, crossing: Mapping[str, Any] | None) -> Curves:
    """With a limit, it stops soon after the crossing, since a crack's later growth would dwarf the readings."""
    assert forecast.row is not None
    specimens, tests = forecast.context.specimens, None
    if band.name in specimens.readings:
        own = specimens.readings[band.name].of_specimens(np.array([forecast.row]))
        censoring = np.isposinf(own.high).astype(float) - np.isneginf(own.low)
        tests = np.column_stack([np.asarray(own.time), own.middle, censoring, np.zeros(len(own))])
    times, names, curves = band.times, ["median"], [np.array([band.middle, band.lower, band.upper])]
    shown = len(times)
    if crossing:
        names.append("limit")
        curves.append(np.full(curves[0].shape, crossing["limit"]))
        if crossing["q975"] is not None:
            last = max(crossing["q975"], crossing.get("last_reading", times[0]))
            shown = int(np.searchsorted(times, last + _BEYOND * (last - times[0]))) + 2
    middle, lower, upper = np.stack(curves, axis=1)[..., :shown]
    title = f"{band.name} of {specimens.label(forecast.row)}, given its readings"
    return Curves(
        title, "time", band.name, names, times[:shown], middle, lower, upper, f"the {band.level:.0%} band", tests=tests
    )
