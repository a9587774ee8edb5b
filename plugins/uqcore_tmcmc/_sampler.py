"""Tempered sequential Monte Carlo in the normal space `z = ndtri(v)`."""

import math
from dataclasses import dataclass, replace

import numpy as np
import param
from scipy.special import ndtr, ndtri

from uqcore import Array, Caution, Draws, RunError, Sampler, Target, resample, sobol_points
from uqcore_tmcmc._mixture import fit_mixture
from uqcore_tmcmc._moves import memory, propose
from uqcore_tmcmc._tempering import evidence_variance, next_step, reweight

_ACCEPTANCE = 0.35
_MEMORY_ON_THE_WAY, _MEMORY_AT_THE_END, _MEMORY_TO_WARN = 0.35, 0.1, 0.6
_MOST_MOVES = 40
_MOST_PRIOR_ROUNDS = 500
_FEWEST_EFFECTIVE_DRAWS = 50


@dataclass(frozen=True)
class _Stage:
    """Equally weighted particles from `prior x likelihood^exponent`."""

    z: Array
    log_likelihood: Array
    families: Array
    """Each particle's parent in the stage before."""
    parent_errors: Array
    log_evidence: float
    evidence_variance: float
    number: int = 0
    exponent: float = 0.0
    step: float = 1.0
    memory: float = 0.0
    worst_memory: float = 0.0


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
        limit = target.calls + self.max_calls
        stage = self._from_prior(target, rng, limit)
        while stage.exponent < 1 and stage.number < self.max_stages:
            following = self._advance(stage, target, rng, limit)
            if following is None:
                break
            stage = following
            target.report(f"stage {stage.number}, exponent {stage.exponent:.3g}", _fraction(stage), ndtr(stage.z))
        return self._draws(stage)

    def _from_prior(self, target: Target, rng: np.random.Generator, limit: int) -> _Stage:
        """Draw until enough points have a likelihood above zero; their share is the evidence's first factor."""
        count = min(self.particles or max(1000, 50 * target.dim), self.max_calls)
        points, values = [], []
        while sum(map(len, values)) < count / 2 and len(values) < _MOST_PRIOR_ROUNDS and target.calls + count <= limit:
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
        variance = 1 / found - 1 / tried
        z, log_likelihood = ndtri(np.concatenate(points))[chosen], np.concatenate(values)[chosen]
        return _Stage(z, log_likelihood, chosen, np.zeros(found), math.log(found / tried), variance)

    def _advance(self, stage: _Stage, target: Target, rng: np.random.Generator, limit: int) -> _Stage | None:
        """The next stage, or None if the limit on calls comes first."""
        count = len(stage.z)
        rise = next_step(stage.log_likelihood, 1 - stage.exponent)
        exponent = 1.0 if rise == 1 - stage.exponent else stage.exponent + rise
        weights, log_factor = reweight(stage.log_likelihood, rise)
        parents = resample(weights, count, rng)
        z, log_likelihood = stage.z[parents], stage.log_likelihood[parents]
        start = np.column_stack([z, log_likelihood])

        # A proposal fitted to the very particles that it moves would favour where they are, and inflate the evidence.
        # Relatives lie side by side, so the two halves are nearly unrelated, and each is moved by a fit to the other.
        halves = (slice(count // 2), slice(count // 2, None))
        border = parents[count // 2]
        sides = [
            side if np.count_nonzero(weights[side]) > 2 else slice(None)
            for side in (slice(border, None), slice(border))
        ]
        mixtures = [fit_mixture(stage.z[side], weights[side]) for side in sides]

        goal = _MEMORY_AT_THE_END if exponent == 1 else _MEMORY_ON_THE_WAY
        step, left = stage.step, 1.0
        for move in range(1, (self.moves or _MOST_MOVES * (2 if exponent == 1 else 1)) + 1):
            if target.calls + count > limit:
                return None
            proposals = [propose(z[half], mixture, step, rng) for half, mixture in zip(halves, mixtures, strict=True)]
            points, log_ratio, jumped = (np.concatenate(parts) for parts in zip(*proposals, strict=True))
            proposed = target.log_likelihood(ndtr(points))
            log_prior_ratio = ((z**2).sum(axis=1) - (points**2).sum(axis=1)) / 2
            accepted = (
                -rng.exponential(size=count) < exponent * (proposed - log_likelihood) + log_prior_ratio + log_ratio
            )
            z[accepted], log_likelihood[accepted] = points[accepted], proposed[accepted]
            if not jumped.all():
                step = min(1.0, max(1e-6, step * math.exp(2 * (accepted[~jumped].mean() - _ACCEPTANCE))))
            left = memory(start, np.column_stack([z, log_likelihood]))
            if self.moves is None and move >= 2 and left < goal:
                break
            if self.moves is None and move % 10 == 0:  # slow mixing: by now the particles show the shape better
                mixtures = [fit_mixture(z[half], np.ones(count)[half]) for half in halves[::-1]]
        return replace(
            stage,
            z=z,
            log_likelihood=log_likelihood,
            families=parents,
            parent_errors=weights - 1 / count,
            log_evidence=stage.log_evidence + log_factor,
            evidence_variance=stage.evidence_variance + evidence_variance(weights, stage.families, stage.parent_errors),
            number=stage.number + 1,
            exponent=exponent,
            step=step,
            memory=left,
            worst_memory=max(stage.worst_memory, left),
        )

    def _draws(self, stage: _Stage) -> Draws:
        left = min(max(stage.memory, 0.0), 1.0)
        distinct = len(np.unique(stage.z, axis=0))
        effective = max(1.0, min(distinct, len(stage.z) * (1 - left) / (1 + left)))
        if stage.exponent < 1:
            message = (
                f"Sampling stopped after stage {stage.number}, at exponent {stage.exponent:.3g} of 1, so these draws "
                "are wider than the posterior. Raise `max_calls` or `max_stages`, or widen the metric's kernel."
            )
            return Draws(ndtr(stage.z), effective_size=effective, warnings=[Caution("not-converged", message)])
        warnings = []
        if stage.worst_memory > _MEMORY_TO_WARN or effective < _FEWEST_EFFECTIVE_DRAWS:
            message = (
                f"The {len(stage.z)} particles were too few or hardly moved ({distinct} are distinct; correlation with "
                f"their start up to {max(stage.worst_memory, 0):.2f}), so the intervals and the evidence may be off. "
                "Raise `particles` or `moves`, or widen the metric's kernel."
            )
            warnings.append(Caution("not-converged", message))
        error = math.sqrt(stage.evidence_variance)
        return Draws(ndtr(stage.z), None, stage.log_evidence, error, effective, warnings)


def _fraction(stage: _Stage) -> float:
    """The exponent grows by a roughly steady factor, which tells how many stages are left."""
    to_go = -math.log(stage.exponent) / math.log(1 + 2 / math.sqrt(stage.z.shape[1]))
    return stage.number / (stage.number + to_go + 0.5)
