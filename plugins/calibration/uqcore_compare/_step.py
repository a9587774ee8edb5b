"""The `compare` step."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import uqcore
from uqcore import (
    ByName,
    Caution,
    Context,
    Observations,
    RunError,
    Scalar,
    Step,
    StepResult,
    StudyError,
    located,
    suggest,
)
from uqcore_compare._candidates import Candidate
from uqcore_compare._families import Families, by_family
from uqcore_compare._weighing import Weighing, require_comparable

_MOST_CANDIDATES = 30
_SPECIMENS_FOR_MOMENTS = 30
_SPECIMENS_FOR_DENSITY, _MOST_OUTPUTS_FOR_DENSITY = 10, 2
# Learnt features would differ by candidate. Principal components alone miss a fault that all specimens share.
_COMMON_FEATURES = ("pca", {"type": "windowed-rms", "windows": 5})
_NOTES = (
    "An evidence depends on the candidate's ranges: one that is ten times wider than the tests need costs a factor 10.",
    "Each candidate started from its own ranges. Later steps use the study's own inputs and model, unchanged.",
)
_SHAPE_NOTE = (
    "`log_evidence_error` is of sampling alone. The charts and the probabilities' errors also allow for a simulated "
    "likelihood seeing a family's shape only roughly."
)


class Compare(Step):
    """Weighs rival families or models: the evidence and the probability of each, given the tests."""

    key = "compare"
    at_test_conditions = True
    budget_share = 4.0

    families = Families(
        doc="Rival families for an input, such as normal, lognormal, gumbel. Each takes over its ranges."
    )
    input = uqcore.Names(doc="The input that gets these families, or several. By default, the only one that scatters.")
    candidates = ByName(
        Candidate,
        "{ coupled = {}, independent = { dependence = [] } }",
        doc="In place of `families`: by name, a table of the `inputs`, `dependence` or `model` that each one changes.",
    )
    priors = ByName(
        Scalar((0, 1e300), closed=False),
        "{ normal = 3, gumbel = 1 }",
        precedence=1,
        doc="By name, each candidate's probability before the tests. By default, all alike.",
    )
    calibration = uqcore.Nested(
        Step, precedence=1, doc="How each candidate is calibrated. By default, with a likelihood that sees shape."
    )

    def validate(self) -> None:
        if (self.families is None) == (self.candidates is None):
            remedy = 'Give either families = ["normal", "lognormal"] or a table of `candidates`.'
            raise StudyError("compare needs one list of rivals.", remedy, key="families")
        if self.input is not None and self.families is None:
            raise StudyError("only `families` use it.", "Leave it out.", key="input")
        key = "candidates" if self.families is None else "families"
        names = list(self.candidates) if self.families is None else [spec["type"] for spec in self.families]
        if not 2 <= len(names) <= _MOST_CANDIDATES:
            raise StudyError(f"the number of rivals is {len(names)}.", f"Give from 2 to {_MOST_CANDIDATES}.", key=key)
        for name in self.priors or ():
            if name not in names:
                raise StudyError(f"{name!r} is not a candidate.", suggest(name, names), key="priors")
        if missing := [name for name in names if self.priors is not None and name not in self.priors]:
            raise StudyError(f"{missing[0]!r} has no weight.", "Give one for every candidate.", key="priors")
        if self.calibration is not None and not {"metric", "features", "shape"} <= set(self.calibration.parameters()):
            problem = f"the step {self.calibration.key} gives no evidence that candidates could share."
            raise StudyError(problem, 'Use type = "calibrate".', key="calibration")

    def check(self, context: Context) -> None:
        variants = self._variants(context)
        calibration = self._calibration(variants)
        for name, variant in variants.items():
            with self._blaming(name):
                variant.space.check(context.rng)
                calibration.check(variant)
        metric = calibration.metric
        if "width" in metric.parameters() and metric.width is None and self._is_kernel(metric, context):
            raise StudyError(
                f"the width of {metric.key}'s kernel would be set anew for each candidate, so their evidences "
                "could not be compared.",
                "Give the metric a `width`, or use synthetic or kde.",
                key="calibration.metric",
            )

    def usual_runs(self, context: Context) -> int:
        variants = self._variants(context)
        return sum(map(self._calibration(variants).usual_runs, variants.values()))

    def run(self, context: Context) -> StepResult:
        variants = self._variants(context)
        calibration = self._calibration(variants)
        results: dict[str, StepResult] = {}
        for number, (name, variant) in enumerate(variants.items()):
            report = context.report.part(f"candidate {name}", number, len(variants))
            with self._blaming(name):
                result = calibration.run(replace(variant, rng=context.rng.spawn(1)[0], report=report))
            require_comparable(name, result, results)
            results[name] = result
        by_shape = _differ_in_family(variants)
        blind = _blind_to_shape(calibration.metric, context.observations) if by_shape else []
        weighed = Weighing(results, self.priors, by_shape)
        summary = {
            "best": weighed.best,
            "metric": calibration.metric.key,
            "likelihood_calls": sum(result.summary["likelihood_calls"] for result in results.values()),
            "candidates": weighed.rows(),
            "posteriors": {name: result.summary["unknowns"] for name, result in results.items()},
        }
        notes = [weighed.verdict(), *results[weighed.best].notes, *_NOTES, *[_SHAPE_NOTE] * by_shape]
        return StepResult(summary, weighed.shapes(), [*weighed.cautions(), *blind], notes)

    def _variants(self, context: Context) -> dict[str, Context]:
        variants = {}
        for name, candidate in self._candidates(context).items():
            with self._blaming(name):
                variants[name] = candidate.within(context)
        return variants

    def _candidates(self, context: Context) -> Mapping[str, Candidate]:
        if self.families is None:
            return self.candidates
        inputs, tested = context.space.inputs, context.observations.conditions
        scattering = [name for name, marginal in inputs.items() if marginal.scatters and name not in tested]
        if not self.input and len(scattering) != 1:
            raise StudyError("it is not clear which input gets the families.", suggest("", scattering), key="input")
        for name in self.input or ():
            if name not in scattering:
                raise StudyError(f"{name!r} is not an input that scatters.", suggest(name, scattering), key="input")
        with located("families"):
            return by_family(self.families, {name: inputs[name] for name in self.input or scattering})

    def _calibration(self, variants: Mapping[str, Context]) -> Any:
        """One step for all candidates. Means and covariances alone cannot tell families apart, so it sees shape."""
        step: Any = self.calibration or Step.from_spec({"type": "calibrate", "metric": _usual_metric(variants)})
        settings = {name: getattr(step, name) for name in step.parameters()} | {"shape": True}
        if next(iter(variants.values())).observations.histories and step.features is None:
            # Families share the model, so further features would only add noise to the evidence.
            settings["features"] = _COMMON_FEATURES if self.families is None else "pca"
        return type(step)(**settings)

    @staticmethod
    def _is_kernel(metric: uqcore.Metric, context: Context) -> bool:
        """Histories have no table yet. For them, the widths show in the likelihoods once they are set."""
        values = context.observations.values
        return bool(values.size) and metric.prepare(values, uqcore.Scatter()).log_likelihood is None

    @contextmanager
    def _blaming(self, name: str) -> Iterator[None]:
        try:
            with located(f"{'candidates' if self.families is None else 'families'}.{name}"):
                yield
        except RunError as error:
            raise RunError(f"Candidate {name}: {error}") from error


def _differ_in_family(variants: Mapping[str, Context]) -> bool:
    families = [
        [each.key for each in variant.space.inputs.values() if each.scatters]
        + [copula.key for copula in variant.space.dependence if copula.key != "gaussian"]
        for variant in variants.values()
    ]
    return any(each != families[0] for each in families)


def _blind_to_shape(metric: uqcore.Metric, tests: Observations) -> list[Caution]:
    settings = len(set(zip(*tests.conditions.values(), strict=True))) or 1
    if metric.key != "synthetic" or tests.specimens >= _SPECIMENS_FOR_MOMENTS * settings:
        return []
    message = (
        f"With fewer than {_SPECIMENS_FOR_MOMENTS} specimens tested alike, this likelihood hardly sees what tells "
        "families apart, so the probabilities are rougher than their errors say. Test more specimens, or give the "
        'calibration metric = "kde".'
    )
    return [Caution("few-specimens", message)]


def _usual_metric(variants: Mapping[str, Context]) -> str:
    """A density where families are at stake and the tests can resolve one."""
    tests = next(iter(variants.values())).observations
    resolved = tests.specimens >= _SPECIMENS_FOR_DENSITY and len(tests.outputs) <= _MOST_OUTPUTS_FOR_DENSITY
    is_plain = not tests.histories and not tests.conditions
    return "kde" if _differ_in_family(variants) and resolved and is_plain else "synthetic"
