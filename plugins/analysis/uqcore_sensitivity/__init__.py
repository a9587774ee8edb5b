"""Steps that tell which input or unknown matters most."""

import uqcore
from uqcore_sensitivity._pinching import Pinching
from uqcore_sensitivity._sobol import Sobol

__all__ = ["Pinching", "Sobol"]


@uqcore.hookimpl
def uqcore_steps() -> list[type]:
    return [Pinching, Sobol]
