"""The `calibrate` step."""

import hashlib
import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import param

import uqcore
from uqcore import Array, ByName, Caution, Comparison, Context, RunError, Samples, Scatter, StepResult, StudyError
from uqcore_calibration import _figures
from uqcore_calibration._checks import set_aside, simulation_errors, unseen_families, warnings_after
from uqcore_calibration._emulated import allow_for_emulator, rehearsing, rough_sampler
from uqcore_calibration._groups import Groups
from uqcore_calibration._learnt import learnt_summary
from uqcore_calibration._likelihood import Scores, guided_kernel
from uqcore_calibration._posterior import evidence, posterior_of
from uqcore_calibration._probe import probe
from uqcore_calibration._simulation import Experiment
from uqcore_calibration._summary import Features, Summary, named_summary
from uqcore_calibration._width import tune_width

_FEWEST_ROUGH_SAMPLES, _ROUGH_SHARE = 32, 4
_CHECKED_DRAWS = 64
_MOST_SAMPLES = 2**16
_FEWEST_EFFECTIVE_DRAWS = 50
_LARGEST_SHIFT = 0.5
_FEW_SPECIMENS = 5


class Calibrate(uqcore.Step):
    """Finds which values of the unknowns explain the scatter in the tests."""

    key = "calibrate"
    usual = True
    gives_posterior = True
    at_test_conditions = True
    budget_share = 4.0

    metric = uqcore.Nested(uqcore.Metric, "synthetic", doc="How simulated results are compared with the tests.")
    sampler = uqcore.Nested(uqcore.Sampler, "tmcmc", doc="How the posterior is drawn.")
    features = ByName(
        Features(),
        '{ accel = "pca" }',
        one_for_all=True,
        precedence=1,
        doc="What to compare of each history, such as windowed-rms, fft or pca: one, a list, or a table by output. "
        "By default, estimates of the inputs are learnt from pilot runs.",
    )
    shape = param.Boolean(
        False, precedence=1, doc="Compare skewness and tails too, as is done anyway where an input's shape is unknown."
    )
    samples = param.Integer(
        None, bounds=(8, _MOST_SAMPLES), precedence=1,
        doc="Simulated specimens for each value of the unknowns. By default, as many as the metric asks for.",
    )  # fmt: skip

    def check(self, context: Context) -> None:
        space, observations = context.space, context.observations
        space.require_distributions(self.key)
        if not space.unknowns:
            raise StudyError("nothing is unknown.", "Give a parameter as a pair [low, high] to have it calibrated.")
        sources = len(space.noise) + sum(
            space.inputs[name].size for name in space.scatter_columns if name not in observations.conditions
        )
        if not sources and self.metric.width is None:
            raise StudyError(
                "no input scatters and the data have no noise, so nothing can explain a difference between tests.",
                "Give an input a distribution, or give `noise` under [data].",
            )
        results = np.hstack([observations.values, *(history.values for history in observations.histories.values())])
        if len(results) > 1 and not np.ptp(results, axis=0).any() and not space.noise and self.metric.width is None:
            raise StudyError(
                f"all {len(results)} tests gave the same result, so they show no scatter to calibrate on.",
                "Record more digits, or give the instrument's resolution as `noise` under [data].",
            )
        groups = Groups(observations)
        groups.check(self.metric)
        if self.features or not observations.histories:
            observed = np.hstack([observations.values, self._summary(context).of(observations)])
            if not self.metric.is_density:  # which serves any data
                with uqcore.located("metric"):
                    self.metric.prepare(observed, Scatter(min(sources, observed.shape[1]) or None))

    def usual_runs(self, context: Context) -> int:
        calls = 4000 * len(context.space.unknowns)
        return calls * (self.samples or 128 if context.space.scatter_dim else 1) * len(Groups(context.observations))

    def _summary(self, context: Context) -> Summary:
        if self.features:
            with uqcore.located("features"):
                return named_summary(self.features, context.observations)
        return learnt_summary(context) if context.observations.histories else Summary()

    def _sample_size(self, experiment: Experiment, scatter: Scatter, comparison: Comparison) -> int:
        n = len(experiment.observed)
        if self.samples or not (experiment.dim or experiment.history_noise):
            return self.samples or 8
        needed = max(self.metric.sample_size(n, scatter), comparison.sample_size, min(8 * experiment.dim, 4096))
        if experiment.history_noise:  # its errors have no matched moments
            needed = max(needed, 256, min(4 * n, 2048))
        return min(2 ** math.ceil(math.log2(needed)), _MOST_SAMPLES)

    def run(self, context: Context) -> StepResult:
        lost = set_aside(context.knowledge)
        context = context.variant(knowledge=context.knowledge.without_data())
        features = self._summary(context)
        experiment = Experiment(context, features)
        observed = experiment.observed
        scatter = probe(context, experiment, self.shape)
        if scatter.rank == 0:
            if self.metric.width is None:
                raise StudyError("no measured output responds to a scattering input.", "Give `noise` under [data].")
            scatter = replace(scatter, rank=None)
        with uqcore.located("metric"):
            comparison = experiment.groups.prepare(self.metric, observed, scatter)
        m = self._sample_size(experiment, scatter, comparison)
        if rehearsing(context) and self.metric.is_density:
            m = min(m, max(m // _ROUGH_SHARE, 2 * _FEWEST_ROUGH_SAMPLES, 8 * experiment.dim))
        scores = Scores(context, experiment, experiment.common_scores(m), self.metric)
        model = context.model
        notes = [context.observations.describe([*model.outputs, *model.histories]), *features.notes, *comparison.notes]
        summary: dict[str, Any] = {"metric": self.metric.key, "sampler": self.sampler.key, "samples": m}

        exact = smooth = comparison.log_likelihood
        if exact is None or smooth is None:
            width = self.metric.width
            if width is None:
                context.report("setting the kernel's width")
                width = tune_width(context, experiment, scores, self.metric, comparison, scatter)
                notes.append(f"The width of the {self.metric.kernel} kernel was set from the data.")
            summary["width"] = width
            exact, smooth = self._kernels(comparison.distance, width)

        summary["likelihood"] = self._fingerprint(observed, scatter, comparison, summary)
        cheap = self.metric.is_density and m >= _ROUGH_SHARE * max(_FEWEST_ROUGH_SAMPLES, 2 * experiment.dim)
        target = _target(context, scores, exact, experiment.common_scores(m // _ROUGH_SHARE) if cheap else None)
        context.report("sampling the prior")
        # A sampler with no key is another step's, which may change the target.
        sampler = rough_sampler(context) if rehearsing(context) and self.sampler.key else self.sampler
        draws = uqcore.checked_draws(sampler, target, context.rng)
        posterior = posterior_of(context, draws)
        context.report("checking the fit", 0.97)
        checked = posterior.draw(_CHECKED_DRAWS, context.rng)
        if "width" in summary and self.metric.kernel != "gaussian" and not draws.warnings:
            _require_inside(scores(comparison.distance, checked.theta, np.inf), summary["width"])
        runs, failed = context.model.runs, context.model.failed
        shifts, evidence_shift = simulation_errors(
            np.column_stack(list(checked.quantities().values())),
            lambda: scores(smooth, checked.theta, -np.inf, experiment.common_scores(m)),
        )
        if context.model.failed:
            share = (context.model.failed - failed) / (context.model.runs - runs)
            notes.append(f"Within the posterior, {f'{share:.2%}' if share else 'none'} of the model's runs fail.")
        widening = allow_for_emulator(
            context, experiment, draws, posterior, lambda theta: scores(smooth, theta, -np.inf)
        )
        posterior = widening.posterior
        effective = draws.effective_size or uqcore.effective_size(posterior.weights)
        shape = context.space.at(posterior.theta).samples("Posterior", "posterior", posterior.weights)
        unknowns = {
            name: {**row, "mc_error": row["sd"] * math.sqrt(1 / effective + shift**2), **widening.entry(name)}
            for (name, row), shift in zip(shape.statistics().items(), shifts, strict=True)
        }
        summary |= {"likelihood_calls": target.calls, "effective_draws": round(effective)}
        summary |= evidence(context, draws, math.hypot(evidence_shift, widening.evidence_error))
        summary |= {"matched_outputs": context.observations.measured, "specimens": len(observed), "unknowns": unknowns}
        summary["derived"] = [name for name in unknowns if name not in context.space.unknowns]
        warnings = [
            *context.observations.warnings,
            *(() if rehearsing(context) else warnings_after(context, experiment, posterior)),
            *lost,
            *uqcore.conflict_with_earlier(context.knowledge, draws),
            *widening.warnings,
            *(draws.warnings or _too_few_draws(effective)),
            *_too_few_samples(shifts, list(unknowns), m),
            *(_too_few_specimens(len(observed)) or unseen_families(context, self.metric)),
        ]
        shapes = {"posterior": shape, **_figures.figures(context, experiment, posterior)}
        return StepResult(summary, shapes, warnings, notes, posterior)

    def _kernels(self, distance: Callable[[Array], Array], width: float) -> tuple[Callable[[Array], Array], ...]:
        """The log likelihood, and a Gaussian likeness of it whose changes are small enough to linearise."""
        return (
            lambda simulated: guided_kernel(self.metric, distance(simulated), width),
            lambda simulated: -((distance(simulated) / width) ** 2),
        )

    def _fingerprint(self, observed: Array, scatter: Scatter, comparison: Comparison, summary: dict[str, Any]) -> str:
        """Equal for two calibrations only if their evidences can be compared."""
        thin = (scatter.rank or observed.shape[1]) < observed.shape[1]
        form = [self.metric.to_spec(), scatter.rank, scatter.free_shape, thin and scatter.movable, comparison.notes]
        form += [] if self.metric.is_density else [summary["samples"], summary.get("width")]
        values = np.round(observed / uqcore.column_scales(observed), 6) + 0.0
        return hashlib.sha256(repr(form).encode() + values.tobytes()).hexdigest()[:12]


def _target(context: Context, scores: Scores, likelihood: Callable[[Array], Array], few: Array | None) -> uqcore.Target:
    """With a rough likelihood too, if there are a `few` scores for one."""
    names, from_cube = list(context.space.unknowns), context.knowledge.from_cube

    def on_stage(message: str, fraction: float | None, points: Array | None) -> None:
        theta = None if points is None else from_cube(uqcore.inside_unit(points))
        context.report(
            message, fraction, posterior=None if theta is None else Samples(message, "posterior", names, theta)
        )

    rough = None if few is None else lambda v: scores(likelihood, from_cube(v), -np.inf, few)
    return uqcore.Target(len(names), lambda v: scores(likelihood, from_cube(v), -np.inf), on_stage, rough)


def _require_inside(distances: Array, width: float) -> None:
    if distances.max() > width * (1 + 1e-9):
        raise RunError(
            f"The sampler found no region within the kernel's width, {width:.3g}; the least distance it reached is "
            f"{distances.min():.3g}. Give the metric a larger `width`, or the Gaussian kernel."
        )


def _too_few_draws(effective: float) -> list[Caution]:
    message = f"The posterior rests on {effective:.0f} effective draws. Let the sampler draw more, or use another."
    return [Caution("not-converged", message)] if effective < _FEWEST_EFFECTIVE_DRAWS else []


def _too_few_samples(shifts: Array, names: list[str], m: int) -> list[Caution]:
    message = (
        f"Another set of {m} simulated specimens would move {names[int(shifts.argmax())]} by about "
        f"{shifts.max():.1f} sd, which its interval does not allow for. Raise the step's `samples` to {4 * m}."
    )
    return [Caution("not-converged", message)] if shifts.max() > _LARGEST_SHIFT else []


def _too_few_specimens(n: int) -> list[Caution]:
    message = (
        f"With {n} specimen{'s' * (n > 1)}, any unknown scatter is set largely by its prior, and the tests cannot "
        "show whether the distributions have the right shape. Test more specimens."
    )
    return [Caution("few-specimens", message)] if n < _FEW_SPECIMENS else []
