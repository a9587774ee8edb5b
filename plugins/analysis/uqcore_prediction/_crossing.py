"""The time at which a history first reaches a limit."""

import math
from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np

import uqcore
from uqcore import Array, Caution, Context, Curve, Forecast, StepResult, StudyError

_HISTORIES = 4096
_QUANTILES = {"q025": 0.025, "q05": 0.05, "q50": 0.5, "q95": 0.95, "q975": 0.975}
_POINTS = 201


def check_limits(context: Context, limits: Mapping[str, float] | None) -> None:
    histories = context.model.histories
    for name in limits or ():
        if name not in histories:
            remedy = uqcore.suggest(name, histories) if histories else "For a single number, use `reliability`."
            raise StudyError(f"{name!r} is not a history of the model.", remedy, key=f"limit.{name}")


def with_crossings(result: StepResult, context: Context, forecast: Forecast, limits: Mapping[str, float]) -> None:
    """Adds to the `result`."""
    z = context.rng.permutation(uqcore.sobol_scores(_HISTORIES, context.space.scatter_dim, context.rng))
    inputs = {name: x[:, 0] for name, x in context.knowledge.draw(_HISTORIES, context.rng).inputs(z[:, None]).items()}
    times = context.model.histories
    found = context.model(inputs, {name: partial(_first_passage, times[name], limits[name]) for name in limits})
    result.summary["crossings"] = {}
    for name, limit in limits.items():
        worked = found[name][np.isfinite(found[name]).all(axis=1)]
        if not len(worked):
            raise uqcore.RunError(f"The model gave no whole history of {name}. Check the inputs' ranges.")
        passages = np.sort(np.where(worked[:, 1] > 0, worked[:, 0], np.inf))
        effective = 1 / (1 / len(passages) + (1 / forecast.draws.effective if forecast.draws else 0))
        row = {"limit": limit, **_statistics(passages, effective)}
        if (last := _last_reading(forecast, name)) is not None:
            left = {key: None if row[key] is None else row[key] - last for key in _QUANTILES}
            row |= {"last_reading": last, "remaining": left}
        result.summary["crossings"][name] = row
        if row["probability"] < 1:
            result.notes.append(
                f"{name} reaches {limit:g} by the model's last time, {times[name][-1]:g}, with probability "
                f"{row['probability']:.3g}. Times beyond that are left empty; extend `histories` to see them."
            )
        if (worked[:, 2] > 0).any() and not (worked[:, 2] > 0).all():
            message = (
                f"{name} starts above {limit:g} in {worked[:, 2].mean():.1%} of the runs and below it in the rest, so "
                "some cross it upwards and some downwards. For one direction, use `reliability` with max or min."
            )
            result.warnings.append(Caution("both-directions", message))
        result.shapes[f"crossing of {name}"] = _curve(name, limit, passages, times[name])


def _first_passage(times: Array, limit: float, histories: Array) -> Array:
    """`(n, 3)`: when each first reaches the limit from the side it starts on, whether it does, and if that is above."""
    above = histories[:, :1] > limit
    gaps = np.where(above, histories - limit, limit - histories)
    rows, right = np.arange(len(gaps)), (gaps <= 0).argmax(axis=1)
    left = np.maximum(right - 1, 0)
    share = gaps[rows, left] / np.maximum(gaps[rows, left] - gaps[rows, right], 1e-300) * (right > 0)
    return np.column_stack([times[left] + share * (times[right] - times[left]), gaps[rows, right] <= 0, above[:, 0]])


def _statistics(passages: Array, effective: float) -> dict[str, Any]:
    """From sorted times, which are infinite where there is no crossing. What those leave open is None."""

    def quantile(level: float) -> float | None:
        time = passages[int(np.clip(level, 0, 1) * (len(passages) - 1) + 0.5)]
        return float(time) if np.isfinite(time) else None

    share = float(np.isfinite(passages).mean())
    row: dict[str, Any] = {"probability": share, "probability_error": math.sqrt(share * (1 - share) / effective)}
    row |= dict.fromkeys(("mean", "sd", "mc_error"))
    if share == 1:
        row |= {"mean": passages.mean(), "sd": passages.std(), "mc_error": passages.std() / math.sqrt(effective)}
    return row | {key: quantile(level) for key, level in _QUANTILES.items()}


def _last_reading(forecast: Forecast, name: str) -> float | None:
    if forecast.row is None or name not in forecast.context.specimens.readings:
        return None
    readings = forecast.context.specimens.readings[name]
    own = np.asarray(readings.time)[readings.specimen == forecast.row]
    return float(own[-1]) if len(own) else None


def _curve(name: str, limit: float, passages: Array, times: Array) -> Curve:
    start = passages[0] if np.isfinite(passages[0]) else times[0]
    stop = min(passages[-1], times[-1])
    margin = (stop - start) / 20 or (times[-1] - times[0]) / 20
    x = np.linspace(max(start - margin, times[0]), min(stop + margin, times[-1]), _POINTS)
    shares = np.searchsorted(passages, x, side="right") / len(passages)
    return Curve(f"When {name} reaches {limit:g}", "time", "probability by then", x, shares)
