"""Under a budget: tells the emulator where the posterior needs it, and widens the posterior by its error."""

from dataclasses import dataclass, field, replace

import numpy as np

from uqcore._base.errors import Caution
from uqcore._contracts.emulator import Emulation
from uqcore._contracts.likelihood import LogLikelihood
from uqcore._contracts.sampler import Draws
from uqcore._contracts.step import Context
from uqcore._inputs.knowledge import Posterior
from uqcore.inference._cube import Cube, where_possible
from uqcore.numerics import Array, describe, inside_unit, resample

_REALISATIONS, _IN_REHEARSAL = 20, 6
_FEWEST_DRAWS, _DRAWS_PER_UNKNOWN = 48, 5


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


def allow_for_emulator(
    context: Context,
    emulation: Emulation,
    log_likelihood: LogLikelihood,
    cube: Cube,
    draws: Draws,
    posterior: Posterior,
) -> Widening:
    """An emulator's error is the same for every specimen, so it moves the whole posterior.

    To first order, each realisation moves it by its covariance times the slope of the change in the log likelihood.
    """
    from scipy.special import ndtr, ndtri

    rng, space = context.rng, posterior.space
    context.report("weighing the emulator's error")
    with emulation.needed():
        log_likelihood.run_where_needed(posterior, rng)
    z, weights = ndtri(draws.points), posterior.weights  # as normal scores, no shift can leave the prior
    count = max(_FEWEST_DRAWS, _DRAWS_PER_UNKNOWN * z.shape[1])
    order = rng.permutation(len(z))
    rows = order[resample(weights[order], count, rng)]
    population = space.at(posterior.theta[rows])
    mean = where_possible(log_likelihood.on_current_model(), population)
    realisations = emulation.realisations(_IN_REHEARSAL if emulation.rehearsal else _REALISATIONS)
    scores = [where_possible(log_likelihood.on_current_model(), population) for _ in realisations]
    with np.errstate(invalid="ignore"):
        changes = np.reshape(scores, (-1, count)) - mean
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
    shifted = cube.at(inside_unit(ndtr(moved)))
    wider = replace(posterior, theta=np.where(shifted.possible[:, None], shifted.theta, posterior.theta))
    if emulation.rehearsal:
        with emulation.needed():
            log_likelihood.run_where_needed(wider, rng)
    before, after = (space.at(each.theta).quantities() for each in (posterior, wider))
    errors = {name: float(np.sqrt(weights @ (after[name] - values) ** 2)) for name, values in before.items()}
    ratios = {name: errors[name] / (describe(before[name], weights)["sd"] or np.inf) for name in space.unknowns}
    worst = sorted((name for name in ratios if ratios[name] > 1), key=lambda name: -ratios[name])
    warnings = (_dominates(", ".join(worst[:4]), ratios[worst[0]]),) if worst else ()
    return Widening(wider, errors, float(np.sqrt(np.mean(levels**2))), warnings)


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
