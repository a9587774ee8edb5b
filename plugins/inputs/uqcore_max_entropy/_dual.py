"""The weights nearest to given ones, in relative entropy, under which some features have mean zero.

They are `w exp(beta . f)`, where `beta` minimises the convex dual `ln sum w exp(beta . f)`.
"""

import numpy as np

from uqcore import Array

_TOLERANCE = 1e-9
_MOST_STEPS, _MOST_HALVINGS = 200, 50


def tilted(log_weights: Array, features: Array, beta: Array) -> tuple[Array, Array]:
    """The dual's value `(batch,)` and the new log weights `(batch, n)`, which sum to 1."""
    logs = log_weights + (features @ beta[:, :, None])[:, :, 0]
    peak = logs.max(axis=1, keepdims=True)
    total = peak + np.log(np.exp(logs - peak).sum(axis=1, keepdims=True))
    return total[:, 0], logs - total


def multipliers(log_weights: Array, features: Array, start: Array | None = None) -> Array:
    """`beta` `(batch, k)` for `(batch, n)` and features `(batch, n, k)` of about unit size; NaN where none exists."""
    batch, _, k = features.shape
    found = np.full((batch, k), np.nan)
    rows = np.flatnonzero(np.isfinite(features).all(axis=(1, 2)))
    log_weights, features = log_weights[rows], features[rows]
    beta = np.zeros((len(rows), k)) if start is None else start[rows]
    value, logs = tilted(log_weights, features, beta)
    for _ in range(_MOST_STEPS):
        weights = np.exp(logs)
        gradient = (weights[:, None] @ features)[:, 0]
        solved = np.abs(gradient).max(axis=1, initial=0) < _TOLERANCE
        found[rows[solved]] = beta[solved]
        # If every point lies on one side of a plane through zero, no weights give them the mean zero.
        going = ~solved & ((features @ beta[:, :, None]).max(axis=(1, 2)) >= 0) & np.isfinite(value)
        if not going.any():
            break
        if not going.all():
            rows, log_weights, features, beta, value, weights, gradient = (
                each[going] for each in (rows, log_weights, features, beta, value, weights, gradient)
            )
        centred = features - gradient[:, None]
        hessian = (centred * weights[:, :, None]).swapaxes(1, 2) @ centred
        hessian += (1e-13 * np.einsum("bkk->bk", hessian)[:, None] + 1e-30) * np.eye(k)
        step = -np.linalg.solve(hessian, gradient[:, :, None])[:, :, 0]
        beta, value, logs = _descend(log_weights, features, beta, value, step, (gradient * step).sum(axis=1))
    return found


def _descend(
    log_weights: Array, features: Array, beta: Array, value: Array, step: Array, slope: Array
) -> tuple[Array, Array, Array]:
    """Halve each step until it lowers the dual. One that never does gets the value NaN."""
    beta, lower, logs = beta.copy(), np.full(len(beta), np.nan), np.zeros_like(log_weights)
    rows, size = np.arange(len(beta)), np.minimum(1, 100 / np.abs(step).max(axis=1))
    for _ in range(_MOST_HALVINGS):
        trial = beta[rows] + size[rows, None] * step[rows]
        trial_value, trial_logs = tilted(log_weights[rows], features[rows], trial)
        fell = trial_value <= value[rows] + 1e-4 * size[rows] * slope[rows] + 1e-14 * (1 + np.abs(value[rows]))
        beta[rows[fell]], lower[rows[fell]], logs[rows[fell]] = trial[fell], trial_value[fell], trial_logs[fell]
        rows = rows[~fell]
        size[rows] /= 2
        if not len(rows):
            break
    return beta, lower, logs


def first_unmet(features: Array) -> tuple[int, float, float] | None:
    """The first feature of `(n, k)` whose mean cannot be zero once the earlier ones are, and its range of means."""
    from scipy.optimize import linprog

    for column in range(features.shape[1]):
        # Each point is scaled down by its largest entry, so that far-out ones do not spoil the program's tolerances.
        rows = np.column_stack([np.ones(len(features)), features[:, : column + 1]])
        rows = (rows / np.abs(rows).max(axis=1, keepdims=True)).T
        ends = [linprog(sign * rows[-1], A_eq=rows[:-1], b_eq=np.eye(column + 1)[0]) for sign in (1, -1)]
        if not all(end.success for end in ends):
            return None
        low, high = ends[0].fun, -ends[1].fun
        if not low < 0 < high:
            return column, low, high
    return None
