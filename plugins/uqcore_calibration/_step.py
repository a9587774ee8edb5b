"""The `calibrate` step."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import param

import uqcore
from uqcore import Array, Caution, Context, Draws, Posterior, RunError, Samples, Scatter, StepResult, StudyError
from uqcore_calibration import _figures
from uqcore_calibration._checks import at_bounds, misfit, repeated_values, simulation_errors
from uqcore_calibration._likelihood import Scores, guided_kernel
from uqcore_calibration._simulation import Experiment
from uqcore_calibration._width import tune_width

_MOST_SAMPLES = 2**16
_FEWEST_EFFECTIVE_DRAWS = 50
_LARGEST_SHIFT = 0.5
_FEW_SPECIMENS = 5


class Calibrate(uqcore.Step):
    """Finds which values of the unknowns explain the scatter in the tests."""

    key = "calibrate"
    usual = True
    gives_posterior = True

    metric = uqcore.Nested(uqcore.Metric, "synthetic", doc="How simulated results are compared with the tests.")
    sampler = uqcore.Nested(uqcore.Sampler, "tmcmc", doc="How the posterior is drawn.")
    samples = param.Integer(
        None, bounds=(8, _MOST_SAMPLES), precedence=1,
        doc="Simulated specimens for each value of the unknowns. By default, as many as the metric asks for.",
    )  # fmt: skip

    def check(self, context: Context) -> None:
        space, observed = context.space, context.observations.values
        space.require_distributions(self.key)
        if not space.unknowns:
            raise StudyError("nothing is unknown.", "Give a parameter as a pair [low, high] to have it calibrated.")
        rank = min(space.scatter_dim + len(space.noise), observed.shape[1])
        if not rank and self.metric.width is None:
            raise StudyError(
                "no input scatters and the data have no noise, so nothing can explain a difference between tests.",
                "Give an input a distribution, or give `noise` under [data].",
            )
        if len(observed) > 1 and not np.ptp(observed, axis=0).any() and not space.noise and self.metric.width is None:
            raise StudyError(
                f"all {len(observed)} tests gave the same result, so they show no scatter to calibrate on.",
                "Record more digits, or give the instrument's resolution as `noise` under [data].",
            )
        with uqcore.located("metric"):
            self.metric.prepare(observed, Scatter(rank or None))

    def run(self, context: Context) -> StepResult:
        context = replace(context, knowledge=context.knowledge.without_data())
        observed = context.observations.values
        experiment = Experiment(context)
        scatter = experiment.probe()
        if scatter.rank == 0:
            if self.metric.width is None:
                raise StudyError("no measured output responds to a scattering input.", "Give `noise` under [data].")
            scatter = replace(scatter, rank=None)
        needed = max(self.metric.sample_size(len(observed), scatter), min(8 * experiment.dim, 4096))
        m = self.samples or (min(2 ** math.ceil(math.log2(needed)), _MOST_SAMPLES) if experiment.dim else 8)
        scores = Scores(context, experiment, experiment.common_scores(m), self.metric)
        comparison = self.metric.prepare(observed, scatter)
        notes = [context.observations.describe(context.model.outputs), *comparison.notes]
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

        target = self._target(context, lambda v: scores(exact, context.knowledge.from_cube(v), -np.inf))
        context.report("sampling the prior")
        draws = self.sampler.sample(target, context.rng)
        posterior = self._posterior(context, draws)
        context.report("checking the fit", 0.97)
        checked = posterior.draw(100, context.rng)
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
        effective = draws.effective_size or uqcore.effective_size(posterior.weights)
        shape = _figures.unknowns("Posterior", "posterior", context.space.at(posterior.theta), posterior.weights)
        unknowns = {
            name: {**row, "mc_error": row["sd"] * math.sqrt(1 / effective + shift**2)}
            for (name, row), shift in zip(shape.statistics().items(), shifts, strict=True)
        }
        summary |= {"likelihood_calls": target.calls, "effective_draws": round(effective)}
        summary |= _evidence(context, draws, evidence_shift)
        summary |= {"matched_outputs": experiment.outputs, "specimens": len(observed), "unknowns": unknowns}
        summary["derived"] = [name for name in unknowns if name not in context.space.unknowns]
        fresh, _ = experiment.simulate(checked, context.rng.standard_normal((len(checked), 1, experiment.dim)))
        warnings = [
            *context.observations.warnings,
            *misfit(context, experiment, posterior),
            *repeated_values(experiment, fresh[:, 0]),
            *at_bounds(context, posterior),
            *(draws.warnings or _too_few_draws(effective)),
            *_too_few_samples(shifts, list(unknowns), m),
            *_too_few_specimens(len(observed)),
        ]
        shapes = {"posterior": shape, **_figures.figures(context, experiment, posterior)}
        return StepResult(summary, shapes, warnings, notes, posterior)

    def _kernels(self, distance: Callable[[Array], Array], width: float) -> tuple[Callable[[Array], Array], ...]:
        """The log likelihood, and a Gaussian likeness of it whose changes are small enough to linearise."""
        return (
            lambda simulated: guided_kernel(self.metric, distance(simulated), width),
            lambda simulated: -((distance(simulated) / width) ** 2),
        )

    def _target(self, context: Context, log_likelihood: Callable[[Array], Array]) -> uqcore.Target:
        names = list(context.space.unknowns)

        def on_stage(message: str, fraction: float | None, points: Array | None) -> None:
            theta = None if points is None else context.knowledge.from_cube(uqcore.inside_unit(points))
            context.report(
                message, fraction, posterior=None if theta is None else Samples(message, "posterior", names, theta)
            )

        return uqcore.Target(len(names), log_likelihood, on_stage)

    def _posterior(self, context: Context, draws: Draws) -> Posterior:
        dim = len(context.space.unknowns)
        points = np.asarray(getattr(draws, "points", None), float)
        log_weights = (
            np.zeros(points.shape[:1]) if getattr(draws, "log_weights", None) is None else np.asarray(draws.log_weights)
        )
        if (
            points.shape[1:] != (dim,)
            or log_weights.shape != points.shape[:1]
            or not (np.abs(points - 0.5) <= 0.5).all()
        ):
            raise RunError(
                f"The sampler {self.sampler.key!r} of {type(self.sampler).__module__} must return Draws with points "
                f"(count, {dim}) in the unit cube and weights (count,), not {points.shape} and {log_weights.shape}."
            )
        theta = context.knowledge.from_cube(uqcore.inside_unit(points))
        kept = (log_weights > -np.inf) & context.space.at(theta).possible
        if not kept.any():
            raise RunError("No draw has a likelihood above zero. Check that the unknowns' ranges can reach the data.")
        return Posterior(
            context.space, theta[kept], uqcore.normalised_weights(log_weights[kept]), context.knowledge, True
        )


def _evidence(context: Context, draws: Draws, simulation_error: float) -> dict[str, float | None]:
    """The sampler's evidence, with the prior renormalised to its possible part."""
    if draws.log_evidence is None:
        return {"log_evidence": None, "log_evidence_error": None}
    possible = tried = 0
    while possible < 2000 and tried < 1_000_000:
        v = uqcore.sobol_points(2048, len(context.space.unknowns), context.rng)
        possible += int(context.space.at(context.knowledge.from_cube(v)).possible.sum())
        tried += len(v)
    possible = max(possible, 1)
    error = draws.log_evidence_error
    return {
        "log_evidence": draws.log_evidence - math.log(possible / tried),
        "log_evidence_error": None
        if error is None
        else math.sqrt(error**2 + simulation_error**2 + 1 / possible - 1 / tried),
    }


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
