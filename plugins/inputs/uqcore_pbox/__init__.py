"""Inputs that have no single distribution: distribution-free p-boxes and Dempster-Shafer structures."""

import uqcore
from uqcore_pbox._dempster_shafer import DempsterShafer
from uqcore_pbox._pbox import PBox

__all__ = ["DempsterShafer", "PBox"]


@uqcore.hookimpl
def uqcore_uncertainty_models() -> list[type]:
    return [PBox, DempsterShafer]
