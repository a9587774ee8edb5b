"""Greatest entropy: an input from reported summaries, and updating that honours such summaries."""

import uqcore
from uqcore_max_entropy._marginal import MaxEntropy
from uqcore_max_entropy._step import Constrain

__all__ = ["Constrain", "MaxEntropy"]


@uqcore.hookimpl
def uqcore_uncertainty_models() -> list[type]:
    return [MaxEntropy]


@uqcore.hookimpl
def uqcore_steps() -> list[type]:
    return [Constrain]
