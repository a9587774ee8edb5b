"""Draws the unknowns from their posterior, given one or more sets of tests."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np

import uqcore
from uqcore import Array, Caution, Context, Knowledge, Population, Samples, Space, StudyError
from uqcore_validation._bench import Bench, Event

Score = Callable[[Array], Array]
Likelihood = Callable[[int, np.random.Generator], Score]
"""From a number of simulated specimens to a log likelihood that reuses them at every value of the unknowns."""

_FIRST_SAMPLES, _MOST_SAMPLES = 128, 2048
_CHECKED_DRAWS, _CHECKS = 48, 3
_SHIFT_TO_REPEAT, _SHIFT_TO_WARN = 0.2, 0.5
_FEWEST_EFFECTIVE_DRAWS = 50


def where_possible(space: Space, score: Callable[[Population], Array]) -> Score:
    def log_likelihood(theta: Array) -> Array:
        population, values = space.at(theta), np.full(len(theta), -np.inf)
        if population.possible.any():
            values[population.possible] = score(population[population.possible])
        return values

    return log_likelihood


def log_likelihood(bench: Bench, space: Space, m: int, rng: np.random.Generator, event: Event | None = None) -> Score:
    z = bench.scores(space, m, rng)
    events = [event or Event(list(bench.tests.outputs), smoothing=float(bench.tests.width == 1))]
    return where_possible(space, lambda population: bench.log_chances(population, z, events)[0].sum(axis=1))


def require_likelihood(bench: Bench) -> None:
    for name in bench.tests.outputs:
        if bench.is_exact(name) and (not bench.varies or bench.tests.width > 1):
            remedy = "Give `noise`: a number, or a pair like [0, 1] if it is unknown. To learn scatter, use calibrate."
            raise StudyError(f"{name} has no measurement noise, so its tests have no likelihood.", remedy, key="noise")


@dataclass
class Sampled:
    theta: Array
    weights: Array
    worth: float
    calls: int = 0
    samples: int = 1
    shifts: Array = field(default_factory=lambda: np.zeros(1))
    """How far other simulated specimens would move each unknown, in sd."""
    log_evidence: float | None = None
    log_evidence_error: float | None = None
    warnings: list[Caution] = field(default_factory=list)

    def equally_weighted(self, count: int, rng: np.random.Generator) -> Array:
        order = rng.permutation(len(self.theta))
        return self.theta[rng.permutation(order[uqcore.resample(self.weights[order], count, rng)])]


def sample(
    likelihood: Likelihood, varies: bool, prior: Knowledge, sampler: uqcore.Sampler, m: int | None, context: Context
) -> Sampled:
    """Unless `m` is given, the simulated specimens are raised until they no longer move the answer."""
    count, calls = (m or _FIRST_SAMPLES) if varies else 1, 0
    while True:
        score = likelihood(count, context.rng)
        found = _draw(score, prior, sampler, context)
        calls += found.calls
        found.calls, found.samples = calls, count
        if not varies:
            return found
        _weigh_simulation(found, score, partial(likelihood, 4 * count, context.rng), context.rng)
        if m or count >= _MOST_SAMPLES or found.shifts.max() < _SHIFT_TO_REPEAT:
            break
        count *= 4
    if found.shifts.max() > _SHIFT_TO_WARN:
        message = (
            f"More than {count} simulated specimens would move {list(prior.space.unknowns)[found.shifts.argmax()]} by "
            f"about {found.shifts.max():.1f} sd. Raise `samples`, or use calibrate, "
            "which suits scatter far above the noise."
        )
        found.warnings.append(Caution("not-converged", message))
    return found


def _draw(score: Score, prior: Knowledge, sampler: uqcore.Sampler, context: Context) -> Sampled:
    space, names = prior.space, list(prior.space.unknowns)

    def on_stage(message: str, fraction: float | None, points: Array | None) -> None:
        shown = (
            None
            if points is None
            else Samples(message, "posterior", names, prior.from_cube(uqcore.inside_unit(points)))
        )
        context.report(message, fraction, posterior=shown)

    target = uqcore.Target(len(names), lambda v: score(prior.from_cube(v)), on_stage)
    draws = uqcore.checked_draws(sampler, target, context.rng)
    theta = prior.from_cube(draws.points)
    weights = draws.weights * space.at(theta).possible
    found = Sampled(theta[weights > 0], weights[weights > 0] / weights.sum(), draws.worth, target.calls)
    found.shifts, found.warnings = np.zeros(len(names)), list(draws.warnings)
    evidence = draws.evidence_within(lambda v: space.at(prior.from_cube(v)).possible, context.rng)
    found.log_evidence, found.log_evidence_error = evidence
    if draws.worth < _FEWEST_EFFECTIVE_DRAWS and not draws.warnings:
        message = (
            f"The posterior rests on {draws.worth:.0f} effective draws. Let the sampler draw more, or use another."
        )
        found.warnings.append(Caution("not-converged", message))
    return found


def _weigh_simulation(found: Sampled, used: Score, another: Callable[[], Score], rng: np.random.Generator) -> None:
    """To first order, a change in the log likelihood moves each mean by its covariance with that unknown."""
    theta = found.equally_weighted(_CHECKED_DRAWS, rng)
    changes = np.nan_to_num(np.array([another()(theta) for _ in range(_CHECKS)]) - used(theta), neginf=-50, posinf=50)
    scores = (theta - theta.mean(axis=0)) / uqcore.column_scales(theta)
    found.shifts = np.sqrt(np.mean((changes @ scores / len(theta)) ** 2, axis=0))
    if found.log_evidence_error is not None:
        found.log_evidence_error = math.hypot(found.log_evidence_error, changes.mean())


def described(shape: Samples, space: Space, found: Sampled) -> dict[str, dict[str, Any]]:
    """The rows of a summary."""
    shifts = dict(zip(space.unknowns, np.resize(found.shifts, len(space.unknowns)).tolist(), strict=True))
    return {
        name: {**row, "mc_error": row["sd"] * math.sqrt(1 / found.worth + shifts.get(name, found.shifts.max()) ** 2)}
        for name, row in shape.statistics().items()
    }


def at_bounds(space: Space, found: Sampled, skipped: Sequence[str] = ()) -> list[Caution]:
    columns: Mapping[str, Array] = dict(zip(space.unknowns, found.theta.T, strict=True))
    troubles = {name: space.unknowns[name].trouble(x, found.weights) for name, x in columns.items()}
    return [Caution("at-bound", f"{name} {text}") for name, text in troubles.items() if text and name not in skipped]
