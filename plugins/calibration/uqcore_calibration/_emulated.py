"""Under a budget: tells the emulator where the posterior needs it, and widens the posterior by its error."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np
from scipy.special import ndtr, ndtri

from uqcore import Array, Caution, Context, Draws, Emulation, Posterior, Sampler, describe, inside_unit, resample
from uqcore_calibration._simulation import Experiment

_REALISATIONS, _IN_REHEARSAL = 20, 6
_FEWEST_DRAWS, _DRAWS_PER_UNKNOWN = 48, 5
_SPECIMENS = 1024
_SPREAD_IN_REHEARSAL = 1.3
_FEWEST_PARTICLES, _PARTICLES_PER_UNKNOWN = 200, 20


@dataclass(frozen=True)
class Widening:
    """The posterior with the emulator's error in it, and how large that error is."""

    posterior: Posterior
    errors: dict[str, float] = field(default_factory=dict)
    evidence_error: float = 0.0
    warnings: tuple[Caution, ...] = ()

    def entry(self, name: str) -> dict[str, float]:
        """For the summary's row of an unknown."""
        return {"emulator_error": self.errors[name]} if self.errors else {}


def rehearsing(context: Context) -> bool:
    return context.emulation is not None and context.emulation.rehearsal


def rough_sampler(context: Context) -> Sampler:
    """Enough to find where the posterior lies."""
    particles = max(_FEWEST_PARTICLES, _PARTICLES_PER_UNKNOWN * len(context.space.unknowns))
    return Sampler.from_spec({"type": "tmcmc", "particles": particles})


def allow_for_emulator(
    context: Context, experiment: Experiment, draws: Draws, posterior: Posterior, score: Callable[[Array], Array]
) -> Widening:
    """`score` gives a smooth log likelihood at values of the unknowns. With a true model, nothing changes.

    An emulator's error is the same for every specimen, so it moves the whole posterior. To first order, each
    realisation moves it by its covariance times the slope of the change in the log likelihood.
    """
    emulation, rng = context.emulation, context.rng
    if emulation is None:
        return Widening(posterior)
    context.report("weighing the emulator's error")
    _say_where(emulation, context, experiment, posterior)
    z, weights = _scores_of(context, draws), posterior.weights
    count = max(_FEWEST_DRAWS, _DRAWS_PER_UNKNOWN * z.shape[1])
    order = rng.permutation(len(z))
    rows = order[resample(weights[order], count, rng)]
    mean = score(posterior.theta[rows])
    with np.errstate(invalid="ignore"):
        realisations = emulation.realisations(_IN_REHEARSAL if emulation.rehearsal else _REALISATIONS)
        changes = np.array([score(posterior.theta[rows]) - mean for _ in realisations]).reshape(-1, count)
    centred = z - weights @ z
    covariance = (centred.T * weights) @ centred
    fits = [_slope(centred[rows], change) for change in changes if np.isfinite(change).mean() > 0.5]
    if len(fits) <= len(changes) / 2:
        return Widening(posterior, warnings=(_dominates("every unknown", None),) if len(changes) else ())
    levels, shifts = np.array(fits)[:, 0], np.array(fits)[:, 1:] @ covariance
    # However poor the emulator, the tests cannot leave less known than the prior did.
    room = np.sqrt(np.maximum(1 - np.diag(covariance), 0.05))
    shifts *= np.minimum(1, room / (np.sqrt(np.mean(shifts**2, axis=0)) + 1e-300))
    moved = z + rng.standard_normal((len(z), len(shifts))) @ shifts / np.sqrt(len(shifts))
    theta = context.knowledge.from_cube(inside_unit(ndtr(moved)))
    wider = replace(posterior, theta=np.where(context.space.at(theta).possible[:, None], theta, posterior.theta))
    if emulation.rehearsal:
        _say_where(emulation, context, experiment, wider)
    before, after = (context.space.at(each.theta).quantities() for each in (posterior, wider))
    errors = {name: float(np.sqrt(weights @ (after[name] - values) ** 2)) for name, values in before.items()}
    ratios = {name: errors[name] / (describe(before[name], weights)["sd"] or np.inf) for name in context.space.unknowns}
    worst = sorted((name for name in ratios if ratios[name] > 1), key=lambda name: -ratios[name])
    warnings = (_dominates(", ".join(worst[:4]), ratios[worst[0]]),) if worst else ()
    return Widening(wider, errors, float(np.sqrt(np.mean(levels**2))), warnings)


def _say_where(emulation: Emulation, context: Context, experiment: Experiment, posterior: Posterior) -> None:
    """Runs are placed a little beyond the specimens, so that those lie between them."""
    z = context.rng.standard_normal((_SPECIMENS, experiment.dim)) * (_SPREAD_IN_REHEARSAL if emulation.rehearsal else 1)
    with emulation.needed():
        experiment.specimens(posterior.draw(_SPECIMENS, context.rng), z)


def _scores_of(context: Context, draws: Draws) -> Array:
    """The posterior's draws as normal scores under the prior, where no shift can leave it."""
    possible = context.space.at(context.knowledge.from_cube(draws.points)).possible
    return ndtri(draws.points[possible & (draws.weights > 0)])


def _slope(centred: Array, change: Array) -> Array:
    """The change at the posterior's centre, followed by its slopes."""
    finite = np.isfinite(change)
    return np.linalg.lstsq(np.column_stack([np.ones(finite.sum()), centred[finite]]), change[finite], rcond=1e-8)[0]


def _dominates(names: str, ratio: float | None) -> Caution:
    size = "could not be measured" if ratio is None else f"is up to {ratio:.1f} times what the tests leave open"
    message = (
        f"The emulator's error dominates {names}: it {size}. The intervals allow for it only roughly. "
        "More true runs would help more than more tests: raise `budget`, or add runs to the table."
    )
    return Caution("emulator-error", message)
