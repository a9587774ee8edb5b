"""The reference: the loop is solved for every specimen of a sample."""

from typing import Any

import numpy as np

import uqcore
from uqcore import Array, Context, RunError, Samples, StepResult
from uqcore_coupling._loop import Loop, take
from uqcore_coupling._results import LEVELS, band, unstable

_REPLICATES = 16
_EXAMINED = 64
_KEPT_DRAWS = 4000
_DIFFERENCE = 1e-4


def by_sampling(context: Context, loop: Loop, samples: int) -> StepResult:
    before, names = loop.model.runs, list(loop.model.outputs)
    batches = [_specimens(context, samples // _REPLICATES) for _ in range(_REPLICATES)]
    solved = []
    for number, batch in enumerate(batches):
        context.report("solving the loop for each specimen", number / _REPLICATES)
        solved.append(loop.solve(batch))
    inputs, found = ({key: np.concatenate([x[key] for x in each]) for key in each[0]} for each in (batches, solved))
    unsolved, passes = loop.unsolved(found), loop.model.runs - before
    values = np.column_stack([found[name] for name in names])
    values[~np.isfinite(values).all(axis=1)] = np.nan
    replicates = [each[~np.isnan(each[:, 0])] for each in np.split(values, _REPLICATES)]
    warnings = [loop.no_fixed_point(inputs, unsolved, "specimens")] if unsolved.any() else []
    if sum(len(each) > 1 for each in replicates) < 2:
        raise RunError(warnings[0].message if warnings else "The model fails at nearly every fixed point. Mend it.")
    rows = context.rng.permutation(np.flatnonzero(~unsolved))[:_EXAMINED]
    if (several := loop.several(take(inputs, rows))).any():
        warnings.append(loop.several_fixed_points(take(inputs, rows), several))
    gain = _gain(loop, take(inputs, rows), take(found, rows))
    columns = {name: [each[:, k] for each in replicates if len(each)] for k, name in enumerate(names)}
    statistics = {name: _statistics(parts) for name, parts in columns.items()}
    shares = unsolved.reshape(_REPLICATES, -1).mean(axis=1)
    summary: dict[str, Any] = {
        "passes": passes,
        "check_passes": loop.model.runs - before - passes,
        "solved_loops": int((~unsolved).sum()),
        "gain": gain,
        "no_fixed_point": float(shares.mean()),
        "no_fixed_point_error": float(shares.std(ddof=1) / np.sqrt(_REPLICATES)),
        "outputs": {name: _part(row, ("mean", "sd")) for name, row in statistics.items()},
        "quantiles": {name: _part(row, tuple(LEVELS)) for name, row in statistics.items()},
    }
    kept = context.rng.permutation(np.concatenate(replicates))[:_KEPT_DRAWS]
    role: Any = "posterior_predictive" if context.knowledge.basis == "posterior" else "prior_predictive"
    shapes: dict[str, uqcore.Shape] = {
        f"cdf of {link.output}": _cdf(link.output, columns[link.output]) for link in loop.links.values()
    }
    shapes["outputs"] = Samples("The closed loop", role, names, kept)
    return StepResult(summary, shapes, [*warnings, *unstable(gain)])


def _specimens(context: Context, count: int) -> dict[str, Array]:
    z = uqcore.sobol_scores(count, context.space.scatter_dim, context.rng)
    # Unknowns drawn from a Sobol sequence must not keep step with the scatter's.
    inputs = context.knowledge.draw(count, context.rng).inputs(context.rng.permutation(z)[:, None])
    return {name: x[:, 0] for name, x in inputs.items()}


def _gain(loop: Loop, inputs: dict[str, Array], found: dict[str, Array]) -> float:
    """The median over specimens of the eigenvalue of one pass that is greatest in size; its size, if complex."""
    place = (np.column_stack([found[name] for name in loop.links]) - loop.low) / loop.width
    steps, eye = np.where(place < 0.5, _DIFFERENCE, -_DIFFERENCE), np.eye(len(loop.links))
    move = loop.once(inputs, place)[0]
    slopes = [(loop.once(inputs, place + steps * axis)[0] - move) / (steps @ axis)[:, None] for axis in eye]
    roots = np.linalg.eigvals(np.nan_to_num(np.stack(slopes, axis=2) + eye))
    greatest = roots[np.arange(len(roots)), np.abs(roots).argmax(axis=1)]
    return float(np.median(np.where(greatest.imag == 0, greatest.real, np.abs(greatest))))


def _statistics(replicates: list[Array]) -> dict[str, tuple[float, float]]:
    pooled, each = uqcore.describe(np.concatenate(replicates)), [uqcore.describe(part) for part in replicates]
    errors = {key: float(np.std([row[key] for row in each], ddof=1) / np.sqrt(len(each))) for key in pooled}
    return {key: (value, errors[key]) for key, value in pooled.items()}


def _part(row: dict[str, tuple[float, float]], keys: tuple[str, ...]) -> dict[str, float]:
    return {key + ending: value for key in keys for ending, value in zip(("", "_error"), row[key], strict=True)}


def _cdf(output: str, replicates: list[Array]) -> uqcore.Curve:
    low, high = np.quantile(np.concatenate(replicates), [0.0005, 0.9995])
    x = np.linspace(low, high, 121)
    cdfs = np.array([np.searchsorted(np.sort(each), x, side="right") / len(each) for each in replicates])
    middle, margin = cdfs.mean(axis=0), 2 * cdfs.std(axis=0, ddof=1) / np.sqrt(len(cdfs))
    return band(output, x, np.maximum(middle - margin, 0), middle, np.minimum(middle + margin, 1))
