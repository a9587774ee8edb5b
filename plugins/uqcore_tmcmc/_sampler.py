"""Tempered sequential Monte Carlo in the normal space `z = ndtri(v)`."""

import math
from dataclasses import dataclass

import numpy as np
import param
from scipy.special import ndtr, ndtri

from uqcore import Array, Caution, Draws, RunError, Sampler, Target, normalised_weights, resample, sobol_points
from uqcore_tmcmc._evidence import bridge
from uqcore_tmcmc._mixture import Mixture, fit_mixture
from uqcore_tmcmc._moves import draw_reference, is_climbing, is_remote, memory, propose, reference_log_density, wander
from uqcore_tmcmc._tempering import next_step

_ACCEPTANCE = 0.35
_MEMORY_ON_THE_WAY, _MEMORY_AT_THE_END, _MEMORY_TO_WARN = 0.5, 0.15, 0.35
_MOST_MOVES = 40
_REMOTE_MOVES = 20
_MOST_PRIOR_ROUNDS = 500
_FEWEST_EFFECTIVE_DRAWS = 50
_ERROR_TO_WARN = 0.5


@dataclass(frozen=True)
class _Stage:
    """Equally weighted particles from `prior x likelihood^exponent`."""

    z: Array
    log_likelihood: Array
    number: int = 0
    exponent: float = 0.0
    step: float = 1.0
    memory: float = 0.0

    @property
    def distinct(self) -> int:
        return len(np.unique(self.z, axis=0))

    @property
    def effective(self) -> float:
        memory = min(max(self.memory, 0.0), 1.0)
        return max(1.0, min(self.distinct, len(self.z) * (1 - memory) / (1 + memory)))


class Tmcmc(Sampler):
    """Transitional MCMC: moves from prior to posterior in stages, keeps separate modes and gives the evidence."""

    key = "tmcmc"

    particles = param.Integer(
        None, bounds=(10, 100_000), doc="The number of draws. By default 1000, or 50 for each unknown if that is more."
    )
    moves = param.Integer(
        None, bounds=(1, 1000), precedence=1, doc="Moves in each stage. By default, as many as the mixing needs."
    )
    max_stages = param.Integer(200, bounds=(1, None), precedence=1, doc="Stop, with a warning, after this many stages.")
    max_calls = param.Integer(
        5_000_000,
        bounds=(10, None),
        precedence=1,
        doc="Stop, with a warning, rather than exceed this many likelihood calls.",
    )

    def sample(self, target: Target, rng: np.random.Generator) -> Draws:
        count = min(self.particles or max(1000, 50 * target.dim), self.max_calls // 2)
        limit = target.calls + self.max_calls - count  # the evidence takes the rest
        stage = _from_prior(target, rng, count, limit)
        while stage.exponent < 1 and stage.number < self.max_stages:
            following = self._advance(stage, target, rng, limit)
            if following is None:
                break
            stage = following
            target.report(f"stage {stage.number}, exponent {stage.exponent:.3g}", _fraction(stage), ndtr(stage.z))
        return _draws(stage, target, rng)

    def _advance(self, stage: _Stage, target: Target, rng: np.random.Generator, limit: int) -> _Stage | None:
        """The next stage, or None if the limit on calls comes first."""
        count = len(stage.z)
        rise = next_step(stage.log_likelihood, 1 - stage.exponent)
        exponent = 1.0 if rise == 1 - stage.exponent else stage.exponent + rise
        weights = normalised_weights(rise * stage.log_likelihood)
        parents = resample(weights, count, rng)
        z, log_likelihood = stage.z[parents], stage.log_likelihood[parents]
        start = np.column_stack([z, log_likelihood])

        # A proposal fitted to the very particles that it moves would favour where they are, and narrow the result.
        # Relatives lie side by side, so the two halves are nearly unrelated, and each is moved by a fit to the other.
        halves = _halves(count)
        border = parents[count // 2]
        sides = [
            side if np.count_nonzero(weights[side]) > 2 else slice(None)
            for side in (slice(border, None), slice(border))
        ]
        mixtures = [fit_mixture(stage.z[side], weights[side]) for side in sides]

        def metropolis(rows: Array, points: Array, log_ratio: Array | float) -> Array:
            proposed = target.log_likelihood(ndtr(points))
            log_prior_ratio = ((z[rows] ** 2).sum(axis=1) - (points**2).sum(axis=1)) / 2
            log_odds = exponent * (proposed - log_likelihood[rows]) + log_prior_ratio + log_ratio
            accepted = -rng.exponential(size=len(rows)) < log_odds
            z[rows[accepted]], log_likelihood[rows[accepted]] = points[accepted], proposed[accepted]
            return accepted

        # A mode of a few particles dies out unless they keep up with its narrowing, so they get moves of their own.
        # Those stay within the remote region, which leaves the distribution as it is.
        for half, mixture in zip(halves, mixtures, strict=True):
            remote = np.arange(count)[half][is_remote(z[half], mixture)]
            for _ in range(
                _REMOTE_MOVES if 0 < len(remote) * _REMOTE_MOVES <= min(2 * count, limit - target.calls) else 0
            ):
                points = wander(z[remote], mixture, rng)
                stays = is_remote(points, mixture)
                metropolis(remote[stays], points[stays], 0.0)

        goal = _MEMORY_AT_THE_END if exponent == 1 else _MEMORY_ON_THE_WAY
        step, left, since = stage.step, 1.0, 0
        for move in range(1, (self.moves or _MOST_MOVES * (2 if exponent == 1 else 1)) + 1):
            if target.calls + count > limit:
                return None
            proposals = [propose(z[half], mixture, step, rng) for half, mixture in zip(halves, mixtures, strict=True)]
            points, log_ratio, jumped = (np.concatenate(parts) for parts in zip(*proposals, strict=True))
            accepted = metropolis(np.arange(count), points, log_ratio)
            if not jumped.all():
                step = min(1.0, max(1e-6, step * math.exp(2 * (accepted[~jumped].mean() - _ACCEPTANCE))))
            left = memory(start, np.column_stack([z, log_likelihood]))
            forgotten = self.moves is None and move >= since + 2 and left < goal
            if is_climbing(start[:, -1], log_likelihood):
                left = 1.0
                if forgotten:  # they have left their start behind, but have not arrived: start again from here
                    start, since, mixtures = np.column_stack([z, log_likelihood]), move, _fit_halves(z)
            elif forgotten:
                break
            if self.moves is None and move % 10 == 0:  # slow mixing: by now the particles show the shape better
                mixtures = _fit_halves(z)
        return _Stage(z, log_likelihood, stage.number + 1, exponent, step, left)


def _halves(count: int) -> tuple[slice, slice]:
    return slice(count // 2), slice(count // 2, None)


def _fit_halves(z: Array) -> list[Mixture]:
    """For each half of equally weighted particles, a mixture fitted to the other half."""
    return [fit_mixture(z[half], np.ones(len(z))[half]) for half in _halves(len(z))[::-1]]


def _from_prior(target: Target, rng: np.random.Generator, count: int, limit: int) -> _Stage:
    """Draw until enough points have a likelihood above zero."""
    points: list[Array] = []
    values: list[Array] = []
    while sum(map(len, values)) < count / 5 and len(values) < _MOST_PRIOR_ROUNDS and target.calls + count <= limit:
        v = sobol_points(count, target.dim, rng)
        log_likelihood = target.log_likelihood(v)
        if np.isposinf(log_likelihood).any():
            raise RunError("The likelihood is infinite at some points. Check the metric, or add measurement noise.")
        points.append(v[log_likelihood > -np.inf])
        values.append(log_likelihood[log_likelihood > -np.inf])
    found, tried = sum(map(len, values)), count * len(values)
    if not found:
        raise RunError(
            f"The likelihood is zero at all {tried:,} draws from the prior. "
            "Check that the unknowns' ranges let the model reach the data, or widen the metric's kernel."
        )
    chosen = resample(np.ones(found), count, rng)
    return _Stage(ndtri(np.concatenate(points))[chosen], np.concatenate(values)[chosen])


def _draws(stage: _Stage, target: Target, rng: np.random.Generator) -> Draws:
    if stage.exponent < 1:
        message = (
            f"Sampling stopped after stage {stage.number}, at exponent {stage.exponent:.3g} of 1, so these draws "
            "are wider than the posterior. Raise `max_calls` or `max_stages`, or widen the metric's kernel."
        )
        return Draws(ndtr(stage.z), effective_size=stage.effective, warnings=[Caution("not-converged", message)])
    log_evidence, error = _evidence(stage, target, rng)
    warnings = []
    if stage.memory > _MEMORY_TO_WARN or stage.effective < _FEWEST_EFFECTIVE_DRAWS or not error < _ERROR_TO_WARN:
        message = (
            f"The {len(stage.z)} particles were too few or hardly moved ({stage.distinct} are distinct, worth "
            f"{stage.effective:.0f} independent draws), so the intervals and the evidence may be off. "
            "Raise `particles` or `moves`, or widen the metric's kernel."
        )
        warnings.append(Caution("not-converged", message))
    return Draws(ndtr(stage.z), None, log_evidence, error, stage.effective, warnings)


def _evidence(stage: _Stage, target: Target, rng: np.random.Generator) -> tuple[float, float]:
    """Each half of the particles is bridged to a mixture fitted to the other half."""

    def log_ratio(z: Array, log_likelihood: Array, mixture: Mixture) -> Array:
        log_prior = -0.5 * (z**2).sum(axis=1) - target.dim / 2 * math.log(2 * math.pi)
        return log_likelihood + log_prior - reference_log_density(z, mixture)

    at_posterior, at_reference = [], []
    for half, mixture in zip(_halves(len(stage.z)), _fit_halves(stage.z), strict=True):
        fresh = draw_reference(len(stage.z[half]), mixture, rng)
        at_posterior.append(log_ratio(stage.z[half], stage.log_likelihood[half], mixture))
        at_reference.append(log_ratio(fresh, target.log_likelihood(ndtr(fresh)), mixture))
    return bridge(np.concatenate(at_posterior), np.concatenate(at_reference), stage.effective)


def _fraction(stage: _Stage) -> float:
    """The exponent grows by a roughly steady factor, which tells how many stages are left."""
    to_go = -math.log(stage.exponent) / math.log(1 + 2 / math.sqrt(stage.z.shape[1]))
    return stage.number / (stage.number + to_go + 0.5)
