"""From the candidates' calibrations to their probabilities, if those can be compared at all."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy.special import softmax

from uqcore import Array, Bars, Caution, Shape, StepResult, StudyError, normalised_weights, sobol_scores

_LIKELY = 0.05
_DECISIVE = 0.95
_LARGEST_ERROR = 0.1
_NODES = 4096
_UNFAIR = ("at-bound", "not-converged")  # either may be why a candidate lost
# A simulated likelihood sees a shape only roughly. tests/benchmarks/compare.py sets these beside exact evidences.
_SHAPE_ERROR, _SHAPE_ERROR_PER_GAP = 0.15, 0.3


def require_comparable(name: str, result: StepResult, earlier: Mapping[str, StepResult]) -> None:
    """Refuse a calibration that has no evidence, or whose likelihood is not that of the earlier ones."""
    if result.summary.get("log_evidence") is None:
        reasons = " ".join(each.message for each in result.warnings if each.code == "not-converged")
        remedy = reasons or "Use a sampler that gives one, such as tmcmc."
        raise StudyError(f"the sampler gave no evidence for {name!r}.", remedy, key="calibration.sampler")
    for other, theirs in earlier.items():
        if result.summary.get("likelihood") != theirs.summary.get("likelihood"):
            sides = ((other, theirs, result), (name, result, theirs))
            details = (
                f" For {who}: {note}" for who, one, rest in sides for note in one.notes if note not in rest.notes
            )
            raise StudyError(
                f"the likelihoods of {other!r} and {name!r} see the tests differently, so their evidences cannot be "
                f"compared.{''.join(details)}",
                "Give `noise` under [data], so that every candidate scatters in every output; and a `width` to a "
                "metric that takes one.",
            )


class Weighing:
    """Bayes' rule over the candidates."""

    def __init__(self, results: Mapping[str, StepResult], priors: Mapping[str, float] | None, by_shape: bool) -> None:
        self._results, self._names = results, list(results)
        self._evidence = np.array([result.summary["log_evidence"] for result in results.values()])
        self._errors = np.array([result.summary["log_evidence_error"] for result in results.values()], float)
        self._priors = np.array([priors[name] if priors else 1.0 for name in results])
        self._found = normalised_weights(self._evidence + np.log(self._priors))
        self._gaps = self._evidence.max() - self._evidence
        self._gap_errors = np.hypot(self._errors, by_shape * np.hypot(_SHAPE_ERROR, _SHAPE_ERROR_PER_GAP * self._gaps))
        self.best = self._names[int(self._found.argmax())]

    def _probability_errors(self, errors: Array) -> Array:
        """By quadrature over the evidences' errors. Slopes alone would call a gap of two large errors certain."""
        scores = sobol_scores(_NODES, len(errors), np.random.default_rng(0))
        moved = softmax(self._evidence + np.log(self._priors) + scores * errors, axis=1)
        return np.sqrt(np.mean((moved - self._found) ** 2, axis=0))

    def rows(self) -> dict[str, dict[str, Any]]:
        columns = {
            "prior": self._priors / self._priors.sum(),
            "probability": self._found,
            "probability_error": self._probability_errors(self._gap_errors),
            "log_evidence": self._evidence,
            "log_evidence_error": self._errors,
        }
        return {
            name: {key: values[place] for key, values in columns.items()}
            | {"warned": list(dict.fromkeys(each.code for each in result.warnings))}
            for place, (name, result) in enumerate(self._results.items())
        }

    def shapes(self) -> dict[str, Shape]:
        names, errors = self._names, np.nan_to_num(self._gap_errors)
        return {
            "probability": Bars(
                "Probability of each candidate", "probability", names, self._found, self._probability_errors(errors)
            ),
            "evidence": Bars(
                "Evidence of each candidate", "log evidence less the greatest", names, -self._gaps, errors
            ),
        }

    def verdict(self) -> str:
        fitting = [name for name, r in self._results.items() if all(each.code != "misfit" for each in r.warnings)]
        if not fitting:
            return f"No candidate reproduces the tests. {self.best} is only the most probable of those offered."
        if self.best not in fitting:
            return (
                f"The probabilities favour {self.best}, but it fails the check of fit, which sees more of the tests "
                f"than the likelihood does. That check is passed by {', '.join(fitting)}."
            )
        against = np.where(self._found == self._found.max(), -2, 2) * np.nan_to_num(self._errors)
        if normalised_weights(self._evidence + np.log(self._priors) + against)[self._found.argmax()] >= _DECISIVE:
            return f"Of these candidates, the tests clearly favour {self.best}."
        ranked = np.argsort(-self._found)[: max(2, int((self._found >= _LIKELY).sum()))]
        *first, last = (self._names[place] for place in ranked)
        return (
            f"The tests do not decide between {', '.join(first)} and {last}. "
            "Carry each through the later steps, or test more specimens."
        )

    def cautions(self) -> list[Caution]:
        """The warnings that bear on the ranking. That an improbable candidate does not fit is no news."""
        results = self._results
        shared = [each for each in results[self.best].warnings if all(each in r.warnings for r in results.values())]
        own = [
            Caution(each.code, f"Candidate {name}: {each.message}")
            for (name, result), probability in zip(results.items(), self._found, strict=True)
            for each in result.warnings
            if each not in shared and (probability >= _LIKELY or name == self.best or each.code in _UNFAIR)
        ]
        if (worst := self._probability_errors(self._errors).max()) > _LARGEST_ERROR:
            message = (
                f"Sampling error moves the probabilities by up to {worst:.2f}. "
                "Raise the calibration's `samples`, or its sampler's `particles`."
            )
            own.append(Caution("not-converged", message))
        return [*shared, *own]
