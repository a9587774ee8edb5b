"""The first runs of the sample, made once for all the requirements of a step."""

from dataclasses import dataclass

import numpy as np

from uqcore import Array, FailureProblem, Knowledge, sobol_scores
from uqcore_niss._axes import Axes
from uqcore_niss._design import SamplingDesign
from uqcore_niss._sample import REPLICATES, Counting, limit_state_of

_RUNS = 16_384
_MOST_VALUES = 2**23


@dataclass(frozen=True, eq=False)
class _PilotRuns:
    purpose: tuple[Knowledge, np.random.Generator, bool, int]
    design: SamplingDesign
    scores: list[Array]
    values: list[dict[str, Array]]
    served: set[tuple[tuple[str, ...], bool]]


def open_sample(
    problem: FailureProblem, axes: Axes, local: bool, most_runs: int, rng: np.random.Generator
) -> tuple[SamplingDesign, Counting]:
    """The design, and its first runs counted. The same question asked twice gets a new sample."""
    each = min(_RUNS, most_runs) // REPLICATES
    purpose = problem.knowledge, rng, local, each
    question = tuple(condition.text for condition in problem.conditions.values()), problem.crashes_fail
    opening = problem.shared.get(_PilotRuns)
    if opening is None or opening.purpose != purpose or question in opening.served:
        opening = _PilotRuns(purpose, SamplingDesign(axes, local, rng), [], [], set())
    design = opening.design
    counting = Counting(limit_state_of(problem, design), rng)
    if (design.dim + problem.width) * each * REPLICATES > _MOST_VALUES:
        counting.add(each * REPLICATES)
        return design, counting
    for number in range(REPLICATES):
        if not opening.served:
            problem.report("running the sample", number / REPLICATES)
            opening.scores.append(sobol_scores(each, design.dim, rng))
            opening.values.append(problem.values(design.inputs(opening.scores[-1])))
        elif problem.on_runs:
            problem.on_runs(opening.values[number])
        margins = [condition.margin(opening.values[number]) for condition in problem.conditions.values()]
        counting.record(number, opening.scores[number], problem.worst(np.column_stack(margins)))
    opening.served.add(question)
    problem.shared[_PilotRuns] = opening
    return design, counting
