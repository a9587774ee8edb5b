"""Models that feed back into themselves: the `feedback` input, and the `couple` step."""

import uqcore
from uqcore_coupling._feedback import Feedback
from uqcore_coupling._step import Couple

__all__ = ["Couple", "Feedback"]


@uqcore.hookimpl
def uqcore_uncertainty_models() -> list[type]:
    return [Feedback]


@uqcore.hookimpl
def uqcore_steps() -> list[type]:
    return [Couple]
