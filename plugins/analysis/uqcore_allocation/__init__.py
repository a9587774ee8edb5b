"""Test allocation: which tests to buy, before any is made."""

import uqcore
from uqcore_allocation._step import Allocate

__all__ = ["Allocate"]


@uqcore.hookimpl
def uqcore_steps() -> list[type]:
    return [Allocate]
