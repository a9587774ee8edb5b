"""Failure probabilities for known distributions, from even odds down to rare events."""

import uqcore
from uqcore_rare_events._adaptive import Adaptive
from uqcore_rare_events._form import Form
from uqcore_rare_events._importance import Importance
from uqcore_rare_events._monte_carlo import MonteCarlo
from uqcore_rare_events._subset import Subset

__all__ = ["Adaptive", "Form", "Importance", "MonteCarlo", "Subset"]


@uqcore.hookimpl
def uqcore_propagators() -> list[type]:
    return [Adaptive, MonteCarlo, Subset, Importance, Form]
