"""The step `calibrate-constants`."""

from dataclasses import replace
from functools import partial

import numpy as np
import param

import uqcore
from uqcore import (
    Agreement,
    Array,
    Caution,
    Context,
    Extended,
    Knowledge,
    Space,
    StepResult,
    StudyError,
)
from uqcore_validation._bench import Bench
from uqcore_validation._discrepancy import Discrepancy, DiscrepancyProcess
from uqcore_validation._discrepancy_draws import NAME
from uqcore_validation._metrics import LEVEL
from uqcore_validation._posterior import in_order
from uqcore_validation._sampling import SimulatedTests, log_likelihood, require_likelihood
from uqcore_validation._settings import Part
from uqcore_validation._source import DataSource, bench_of, has_own, read_tests, specimens_of
from uqcore_validation._table import SpecimenTable

_DRAWS, _REPLICATES = 4096, 1000
_MOST_REPLICATED_VALUES = 4_000_000
_RARE = 0.002


class CalibrateConstants(DataSource, uqcore.Calibration):
    """Finds unknown constants from noisy, interval or censored tests, with a model discrepancy if wanted."""

    key = "calibrate-constants"
    one_likelihood = False  # it may have tests of its own

    discrepancy = Part(
        Discrepancy,
        doc="Adds Kennedy and O'Hagan's Gaussian process over the test conditions, which later steps carry: {} for "
        "the usual priors, or like { std = [0, 0.5], length = 2 }.",
    )
    sampler = uqcore.Nested(uqcore.Sampler, "tmcmc", doc="How the posterior is drawn.")
    samples = param.Integer(
        None, bounds=(8, 2**16), precedence=1,
        doc="Simulated specimens for each test, where an unmeasured input scatters. By default, as many as it takes.",
    )  # fmt: skip

    def _setting(self, context: Context) -> tuple[Bench, Extended, DiscrepancyProcess | None]:
        bench, noise = bench_of(self, context)
        space, process = context.space, None
        if self.discrepancy:
            with uqcore.located("discrepancy"):
                process = DiscrepancyProcess(self.discrepancy, bench)
        if process or noise:
            space = Space(
                space.inputs | ({NAME: process.priors} if process else {}), space.dependence, space.noise | noise
            )
        return bench, Extended(space, context.knowledge), process

    def check(self, context: Context) -> None:
        bench, prior, process = self._setting(context)
        if not prior.space.unknowns:
            raise StudyError("nothing is unknown.", "Give a constant's `value` as a pair [low, high] or as a prior.")
        require_likelihood(bench)
        if self.samples and not bench.varies:
            raise StudyError("nothing unmeasured scatters, so one run serves each test.", "Remove it.", key="samples")
        for step in context.earlier_steps:
            if isinstance(step, CalibrateConstants) and (has_own(self) or has_own(step)):
                if bench.tests.repeats(read_tests(step, context)):
                    remedy = "Put them under [data], from which each calibration starts afresh, or use two studies."
                    raise StudyError(f"the step {step.name} has already used these tests.", remedy)
                if process and step.discrepancy:
                    remedy = "Put all the tests into one step."
                    raise StudyError(f"the step {step.name} has already added one.", remedy, key="discrepancy")

    def tests_used(self, context: Context) -> list[uqcore.Specimens]:
        return [specimens_of(self, context)]

    def usual_runs(self, context: Context) -> int:
        bench, prior, _ = self._setting(context)
        return 4000 * len(prior.space.unknowns) * len(bench.tests.groups) * (self.samples or 128 if bench.varies else 1)

    def run(self, context: Context) -> StepResult:
        from_data = not has_own(self) or (
            context.has_observations and read_tests(self, context).repeats(SpecimenTable.of(context.specimens))
        )
        start = context.variant(knowledge=context.knowledge.without_data()) if from_data else context
        bench, prior, process = self._setting(start)
        space, rng = prior.space, context.rng
        build = partial(process.log_likelihood, space) if process else partial(log_likelihood, bench, space)
        tests = SimulatedTests(build, [bench], self.samples, rng)
        tests.summary = {**tests.summary, "matched_outputs": list(bench.tests.outputs), "specimens": len(bench.tests)}
        tests.notes, tests.nuisance = bench.tests.notes, process.lengths if process else ()
        found = uqcore.inference.infer(context, tests, self.sampler, prior=prior, from_data=from_data)
        result, posterior = found.result(), found.posterior
        result.warnings[:0] = bench.tests.warnings
        if process:
            theta = in_order(posterior.draw(_DRAWS, rng).theta)
            functions = process.conditioned(space.at(theta), found.summary["samples"], rng)
            posterior = result.knowledge = process.carried(prior, from_data, theta, functions, result)
            bench = replace(bench, run=partial(posterior.space.inputs[NAME].amend, start.model))
        _check_fit(bench, posterior, result, rng)
        return result


def _check_fit(bench: Bench, posterior: Knowledge, result: StepResult, rng: np.random.Generator) -> None:
    """The tests against the calibrated model's repeats of them."""
    count = min(_REPLICATES, max(20, _MOST_REPLICATED_VALUES // (len(bench.tests) * bench.tests.width)))
    for name, repeats in bench.replicates(posterior.draw(count, rng), rng).items():
        readings = bench.tests.outputs[name]
        repeats, readings = repeats[:, readings.seen], readings[readings.seen]
        repeats = repeats[~np.isnan(repeats).any(axis=(1, 2))]
        if len(repeats) < 10:
            continue
        lower, middle, upper = np.quantile(repeats, [0.5 - LEVEL / 2, 0.5, 0.5 + LEVEL / 2], axis=0)
        title = f"Tests of {name} against the calibrated model"
        if readings.times is not None and len(bench.tests.groups) == 1:
            result.shapes[f"histories of {name}"] = uqcore.history_band(
                title, name, readings.times, repeats[:, 0], readings.drawn
            )
        elif readings.bounded.any():
            values = (x[readings.bounded] for x in (readings.middle, middle, lower, upper))
            shape = Agreement(title, f"measured {name}", f"simulated, with {LEVEL:.0%} range", *values)
            result.shapes[f"{name} test by test"] = shape
        scale = np.maximum(repeats.std(axis=0), 1e-9 * np.abs(middle) + 1e-150)
        scale[~readings.read] = np.inf  # a time at which a test was not read counts neither in it nor in its repeats
        observed = _misses(np.clip(middle, readings.low, readings.high), middle, scale)
        if observed > np.quantile(expected := _misses(repeats, middle, scale), 1 - _RARE):
            message = (
                f"The calibrated model misses the tests of {name} by {observed / np.median(expected):.1f} times what "
                "its noise and scatter explain, so the intervals are too narrow. Check `noise`, or add a `discrepancy`."
            )
            result.warnings.append(Caution("misfit", message))


def _misses(values: Array, middle: Array, scale: Array) -> Array:
    return np.sqrt(np.mean(((values - middle) / scale) ** 2, axis=(-2, -1)))


def calibrated_on(context: Context) -> dict[str, SpecimenTable]:
    """The tests behind the present knowledge."""
    steps = [step for step in context.earlier_steps if isinstance(step, CalibrateConstants)]
    used = {step.name: read_tests(step, context) for step in steps}
    if context.has_observations and context.knowledge.without_data() is not context.knowledge:
        used["[data]"] = SpecimenTable.of(context.specimens)
    return used
