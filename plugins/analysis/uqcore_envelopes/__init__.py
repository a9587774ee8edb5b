"""Boxes cut from a posterior, and bounds on distributions."""

import uqcore
from uqcore_envelopes._alpha_cut import AlphaCut
from uqcore_envelopes._p_box import PBox

__all__ = ["AlphaCut", "PBox"]


@uqcore.hookimpl
def uqcore_steps() -> list[type]:
    return [AlphaCut, PBox]
