"""The likelihood `auto`."""

from collections.abc import Iterator, Sequence

import uqcore
from uqcore import Context, Likelihood, LogLikelihood, StudyError, Unsuitable
from uqcore_calibration._metric import MetricLikelihood

_PREFERRED = "specimens"
_SPECIMENS_FOR_DENSITY, _MOST_OUTPUTS_FOR_DENSITY = 10, 2


class AutoLikelihood(Likelihood):
    """Specimen by specimen wherever that serves, and else through the default metric."""

    key = "auto"

    def check(self, context: Context) -> None:
        try:
            if _preferred([context]):
                return
        except Unsuitable as reason:
            _check_metric(context, reason)
        else:
            MetricLikelihood().check(context)

    def usual_runs(self, context: Context) -> int:
        try:
            return (_preferred([context]) or MetricLikelihood()).usual_runs(context)
        except Unsuitable:
            return MetricLikelihood().usual_runs(context)

    def for_rivals(self, contexts: Sequence[Context]) -> Iterator[Likelihood]:
        """The same kind for all. The metric is a density where families are at stake and the tests can resolve one."""
        try:
            if preferred := _preferred(contexts):
                yield from preferred.for_rivals(contexts)
        except Unsuitable:
            pass
        tests = contexts[0].observations
        resolved = tests.specimens >= _SPECIMENS_FOR_DENSITY and len(tests.outputs) <= _MOST_OUTPUTS_FOR_DENSITY
        is_plain = not tests.histories and not tests.conditions
        differ = len({each.space.families for each in contexts}) > 1
        yield from MetricLikelihood(metric="kde" if differ and resolved and is_plain else "synthetic").for_rivals(
            contexts
        )

    def prepare(self, context: Context) -> LogLikelihood:
        try:
            chosen = _preferred([context]) or MetricLikelihood()
            prepared = chosen.prepare(context)
            prepared.summary = {"method": chosen.key, **prepared.summary}
        except Unsuitable as reason:
            _check_metric(context, reason)
            prepared = MetricLikelihood().prepare(context)
            note = f"The tests were compared through a metric, not specimen by specimen: {reason.problem}"
            prepared.notes = [note, *prepared.notes]
        return prepared


def _preferred(contexts: Sequence[Context]) -> Likelihood | None:
    """None if it is not installed. Raises Unsuitable if it cannot serve all the contexts."""
    if _PREFERRED not in uqcore.registry().groups[Likelihood.group]:
        return None
    likelihood = Likelihood.from_spec(_PREFERRED)
    for context in contexts:
        likelihood.check(context)
    return likelihood


def _check_metric(context: Context, reason: Unsuitable) -> None:
    """Where neither serves, the user needs both reasons."""
    try:
        MetricLikelihood().check(context)
    except StudyError as error:
        error.remedy += f" Nor can the tests be taken specimen by specimen: {reason.problem} {reason.remedy}".rstrip()
        raise
