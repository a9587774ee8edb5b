"""What `predict` adds for a tested specimen: its own inputs, and its readings beside the forecast."""

import math
from dataclasses import replace

import numpy as np

from uqcore import Amendment, Curves, Forecast, Histories, Samples, Shape, StepResult, describe


def as_specimen(forecast: Forecast, result: StepResult) -> StepResult:
    """The `result`, which was worded for a new specimen."""
    if forecast.row is None or forecast.draws is None:
        return result
    label, effective = forecast.context.specimens.label(forecast.row), forecast.draws.effective
    for point in result.summary.get("sweep", [result.summary]):
        for row in (row for group in ("outputs", "peaks") for row in point.get(group, {}).values() if row):
            row["mc_error"] = math.hypot(row["mc_error"], row["sd"] / math.sqrt(effective))
    shapes: dict[str, Shape] = {}
    for key, shape in result.shapes.items():
        if isinstance(shape, Histories):
            shapes[f"forecast of {shape.name}"] = _with_readings(shape, forecast)
        else:
            shapes[key] = replace(shape, title=f"Outputs of {label}") if isinstance(shape, Samples) else shape
    if columns := _own_inputs(forecast):
        values = np.column_stack(list(columns.values()))
        shapes["inputs"] = Samples(f"Inputs of {label}", "posterior_predictive", list(columns), values)
    inputs = {name: describe(values) for name, values in columns.items()}
    inputs = {name: {**row, "mc_error": row["sd"] / math.sqrt(effective)} for name, row in inputs.items()}
    return forecast.finish(replace(result, summary={"inputs": inputs, **result.summary}, shapes=shapes))


def _own_inputs(forecast: Forecast) -> dict[str, np.ndarray]:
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


def _with_readings(band: Histories, forecast: Forecast) -> Curves:
    assert forecast.row is not None
    specimens, tests = forecast.context.specimens, None
    if band.name in specimens.readings:
        own = specimens.readings[band.name].of_specimens(np.array([forecast.row]))
        censoring = np.isposinf(own.high).astype(float) - np.isneginf(own.low)
        tests = np.column_stack([np.asarray(own.time), own.middle, censoring, np.zeros(len(own))])
    return Curves(
        f"{band.name} of {specimens.label(forecast.row)}, given its readings", "time", band.name, ["median"],
        band.times, band.middle[None], band.lower[None], band.upper[None], f"{band.level:.0%} band", tests=tests,
    )  # fmt: skip
