"""What a way of scoring plans must give. A plan is a row of counts, one for each kind of test."""

from dataclasses import dataclass, field
from typing import Protocol

import numpy as np

from uqcore import Array, Caution


@dataclass(frozen=True, eq=False)
class Ranking:
    """The leading `plans`, best first, with their expected variances."""

    plans: Array
    variances: Array
    errors: Array
    tied: Array
    """Whether each cannot be told from the first."""
    warnings: list[Caution] = field(default_factory=list)


class Scorer(Protocol):
    most_plans: int
    """How many it can rank in a few seconds."""
    most_tests: int
    """Of any one kind."""
    scatter: tuple[float, float]
    """The variance that would remain if the unknowns were known, and its error."""

    def rank(self, plans: Array) -> Ranking: ...

    def limit(self, most: Array) -> Ranking:
        """With as many tests as `most` allows, which may be infinite."""
        ...


def one(scorer: Scorer, plan: Array) -> Ranking:
    return scorer.rank(np.asarray(plan)[None])
