"""A few solved loops that check a first-order distribution, correct its moments, and give the other outputs'."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import ndtr, ndtri

from uqcore import Array, Caution, Context, Curve, Shape, StepResult, normalised_weights
from uqcore_coupling._first_order import SCORES, NotValidError, Scored, Tangent, exact_form, lamda, tangent
from uqcore_coupling._results import BELOW, LEVELS, band, moment_row, unstable

_FIRST_PAIRS = 32
_MOST_PAIRS = 1024
_PRECISION = 0.02  # of each output's sd
_SKEWED = 1.6  # a few rare pairs make up a variance, so its plain error is too small: see the benchmark
_FAR = 3.6
_DRAWN = 2.6
_BOOTSTRAPS = 100
_ROUGHEST = 0.15  # a quantile's error, as a share of the sd
_MISS_TO_WARN = 0.1


@dataclass(frozen=True, eq=False)
class _Control:
    """A function of the scores that resembles an output, and whose moments are known."""

    values: Array
    mean: float
    variance: float


def by_first_order(context: Context, scored: Scored, published: bool) -> StepResult:
    """Raises NotValidError if the loop, or the check, shows that the method cannot be trusted here."""
    loop, before = scored.loop, scored.loop.model.runs
    (link,) = loop.links.values()
    context.report("following the distribution by single passes", 0.1)
    start = tangent(scored)
    found = (lamda if published else exact_form)(scored, start)
    curve, passes = link.low + (link.high - link.low) * found.places, loop.model.runs - before
    _examine(scored, start, found.points)
    rows, values, control = _check(context, scored, start, curve)
    checked, sd = rows[link.output], np.sqrt(control.variance)
    corrected, errors = _corrected(curve, values, control.values, context.rng)
    quantiles = {
        key + ending: float(np.interp(ndtri(level), SCORES, each))
        for key, level in LEVELS.items()
        for ending, each in (("", corrected), ("_error", errors))
    }
    if max(quantiles[f"{key}_error"] for key in LEVELS) > _ROUGHEST * checked["sd"]:
        raise NotValidError("solved loops show a distribution of another shape")
    own = moment_row(
        control.mean, np.hypot(control.mean - checked["mean"], checked["mean_error"]),
        sd, np.hypot(sd - checked["sd"], checked["sd_error"]),
    )  # fmt: skip
    summary: dict[str, Any] = {
        "passes": passes,
        "check_passes": loop.model.runs - before - passes,
        "solved_loops": len(values),
        "gain": start.gain,
        **({"likelihood_integral": found.integral} if published else {}),
        "outputs": rows,
        "quantiles": {link.output: quantiles},
        "first_order": {link.output: own},
    }
    shown = np.abs(SCORES) <= _DRAWN
    x = np.maximum.accumulate(corrected[shown])
    cdfs = (ndtr(np.interp(x, x + 2 * side * errors[shown], SCORES[shown])) for side in (1, 0, -1))
    title, far = f"CDF of {link.output} by single passes alone", np.abs(SCORES) <= _FAR
    shapes: dict[str, Shape] = {
        f"cdf of {link.output}": band(link.output, x, *cdfs),
        "first-order cdf": Curve(title, link.output, BELOW, curve[far], ndtr(SCORES[far])),
    }
    note = (
        f"`first_order` rests on single passes alone. The rest is corrected by {len(values):,} solved loops, which "
        f"keep {link.output} tied to the inputs that caused it."
    )
    miss = max(own["mean_error"], own["sd_error"]) / checked["sd"]
    return StepResult(
        summary, shapes, unstable(start.gain) + (_inexact(link.output, miss) if published else []), [note]
    )


def _check(
    context: Context, scored: Scored, start: Tangent, curve: Array
) -> tuple[dict[str, dict[str, float]], Array, _Control]:
    """Every output's moments; the fed-back value in the solved loops; and what the `curve` expected of it."""
    (link,) = scored.loop.links.values()
    weights = normalised_weights(-(SCORES**2) / 2)
    mean = float(weights @ curve)
    z, solved = np.empty((0, scored.dim)), dict.fromkeys(start.outputs, np.empty(0))
    while len(z) < 2 * _MOST_PAIRS:
        context.report("checking it on solved loops", 0.5)
        half = context.rng.standard_normal((max(_FIRST_PAIRS, len(z) // 2), scored.dim))
        more = np.stack([half, -half], axis=1).reshape(-1, scored.dim)
        found = _solve(scored, start, more)
        z, solved = np.vstack([z, more]), {key: np.append(y, found[key]) for key, y in solved.items()}
        controls = {key: [_Control(y + z @ b, y, float(b @ b))] for key, (y, b) in start.outputs.items()}
        expected = np.interp(z @ start.slopes / start.sd, SCORES, curve)
        controls[link.output].append(_Control(expected, mean, float(weights @ (curve - mean) ** 2)))
        rows = {key: _moments(solved[key], controls[key]) for key in scored.loop.model.outputs}
        if all(max(row["mean_error"], row["sd_error"]) <= _PRECISION * row["sd"] for row in rows.values()):
            return rows, solved[link.output], controls[link.output][-1]
    raise NotValidError("the outputs are too far from linear for its check to settle")


def _corrected(curve: Array, values: Array, expected: Array, rng: np.random.Generator) -> tuple[Array, Array]:
    """The curve, moved by a parabola through the gaps between the sorted values and the sorted expected ones.

    Its error joins the bootstrap's over the pairs with what the parabola leaves unexplained.
    """
    pairs = len(values) // 2
    picks = np.vstack([np.arange(pairs), rng.integers(pairs, size=(_BOOTSTRAPS, pairs))])
    solved, foreseen = (np.sort(each.reshape(pairs, 2)[picks].reshape(len(picks), -1)) for each in (values, expected))
    powers = np.interp(foreseen, curve, SCORES)[:, :, None] ** np.arange(3)
    fits = (np.linalg.pinv(powers) @ (solved - foreseen)[:, :, None])[:, :, 0]
    shifts = fits @ (SCORES[:, None] ** np.arange(3)).T
    unexplained = np.mean((solved[0] - foreseen[0] - powers[0] @ fits[0]) ** 2)
    return curve + shifts[0], np.sqrt(shifts[1:].var(axis=0) + unexplained)


def _inexact(output: str, miss: float) -> list[Caution]:
    message = (
        f"LAMDA's mean or sd of {output} is off by {miss:.0%} of that sd: it is exact only for a linear loop of "
        "constant gain. Use `outputs`, which are corrected, and not `first_order`."
    )
    return [Caution("approximation", message)] if miss > _MISS_TO_WARN else []


def _solve(scored: Scored, start: Tangent, z: Array) -> dict[str, Array]:
    guess = (start.place + z @ start.slopes)[:, None]
    found = scored.loop.solve(scored.inputs(z), guess, np.array([[start.gain - 1]]))
    if scored.loop.unsolved(found).any():
        raise NotValidError("some of the inputs that it tried have no fixed point")
    if not all(np.isfinite(values).all() for values in found.values()):
        raise NotValidError("the model failed at one of its points")
    return found


def _examine(scored: Scored, start: Tangent, points: Array) -> None:
    """Trouble that is too rare for the check to meet by chance is sought far out along each input."""
    axes = _FAR * np.eye(scored.dim)
    _solve(scored, start, np.vstack([axes, -axes]))
    order = np.argsort(points @ start.slopes)
    if scored.loop.several(scored.inputs(points[order[[0, len(order) // 2, -1]]])).any():
        raise NotValidError("the loop has several fixed points, so the identity behind it fails")


def _moments(values: Array, controls: list[_Control]) -> dict[str, float]:
    """From opposite pairs of scores, with a control's own sampling error taken out if that helps."""
    plain = _Control(np.full(len(values), values.mean()), float(values.mean()), 0.0)
    rows = []
    for each in (plain, *controls):
        terms = [values - each.values, (values - each.mean) ** 2 - (each.values - each.mean) ** 2]
        first, second = np.reshape(terms, (2, -1, 2)).mean(axis=2)
        shift, root = first.mean(), np.sqrt(len(first))
        variance = each.variance + second.mean() - shift**2
        if variance >= 0 or each is plain:
            sd = np.sqrt(max(variance, 0.0)) if np.ptp(values) else 0.0
            sd_error = _SKEWED * (second - 2 * shift * first).std(ddof=1) / root / (2 * sd) if sd else 0.0
            rows.append(moment_row(each.mean + shift, first.std(ddof=1) / root if sd else 0.0, sd, sd_error))
    return min(rows, key=lambda row: row["sd_error"])
