"""The search for the nearest point at which the margin is zero."""

import math
from dataclasses import dataclass

import numpy as np

from uqcore import Array, LimitState

_MOST_ITERATIONS = 100
_PRECISION = 1e-3
_FARTHEST = 37.0  # the normal tail underflows beyond
_LONGEST_STRIDE = 6.0
_SAME_DIRECTION = 0.99
_MOST_FRUITLESS = 3


@dataclass(frozen=True, eq=False)
class DesignPoint:
    """The tangent plane at the point: failure is `z @ direction >= index`."""

    index: float
    direction: Array


def further_design_points(
    limit_state: LimitState, known: list[DesignPoint], failures: Array, most_runs: int
) -> list[DesignPoint]:
    """The `known` points, and those reached from `failures` that lie beyond none of their planes."""
    points, limit, fruitless = list(known), limit_state.calls + most_runs, 0
    for z in failures:
        if any(z @ point.direction >= point.index for point in points):
            continue
        found = find_design_point(limit_state, z, min(limit - limit_state.calls, 20 * limit_state.dim))
        if found and all(found.direction @ point.direction < _SAME_DIRECTION for point in points):
            points.append(found)
        elif (fruitless := fruitless + 1) == _MOST_FRUITLESS:
            break
    return points


def find_design_point(limit_state: LimitState, start: Array, most_runs: int, step: float = 1e-4) -> DesignPoint | None:
    """Hasofer-Lind iterations with a line search (Zhang and Der Kiureghian, 1995); None unless they converge."""
    limit = limit_state.calls + most_runs
    if most_runs < limit_state.dim + 2:
        return None
    z, margin = start, float(limit_state(start[None])[0])
    for iteration in range(1, _MOST_ITERATIONS + 1):
        if not math.isfinite(margin) or limit_state.calls + limit_state.dim > limit:
            return None
        limit_state.report(f"design point: iteration {iteration}, distance {np.linalg.norm(z):.3g}")
        gradient = (limit_state(z + step * np.eye(limit_state.dim)) - margin) / step
        slope = math.hypot(*gradient)
        if not 0 < slope < math.inf or abs(margin) > 1e3 * slope:
            return None
        direction = -gradient / slope
        index = float(z @ direction) + margin / slope
        stride = index * direction - z
        length = float(np.linalg.norm(stride))
        # The index is off by the square of a sideways miss, so that may be larger than the miss of the surface.
        if abs(margin) / slope < _PRECISION and length < 10 * _PRECISION:
            return DesignPoint(index, direction)
        penalty = (2 * max(float(np.linalg.norm(z)), abs(index)) + 1) / slope
        merit = z @ z / 2 + penalty * abs(margin)
        for fraction in min(1.0, max(_LONGEST_STRIDE, float(np.linalg.norm(z))) / length) * 0.5 ** np.arange(12):
            trial = z + fraction * stride
            if limit_state.calls >= limit or np.linalg.norm(trial) > _FARTHEST:
                return None
            found = float(limit_state(trial[None])[0])
            if trial @ trial / 2 + penalty * abs(found) <= merit + 0.3 * fraction * (
                z @ stride - penalty * abs(margin)
            ):
                break
        else:
            return None
        z, margin = trial, found
    return None
