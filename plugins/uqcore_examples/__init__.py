"""Example studies. Their data are synthetic: each study file says how they were drawn."""

from pathlib import Path

import uqcore

__all__ = ["CrackGrowth", "ThreeSprings"]


class ThreeSprings(uqcore.Example):
    """Three correlated stiffnesses of unknown shape, from natural frequencies: 15 unknowns, synthetic data."""

    key = "three-springs"
    source = Path(__file__).with_name(key)


class CrackGrowth(uqcore.Example):
    """The two correlated constants of a Paris law, from fatigue tests: 5 unknowns, synthetic data."""

    key = "crack-growth"
    source = Path(__file__).with_name(key)


@uqcore.hookimpl
def uqcore_examples() -> list[type]:
    return [ThreeSprings, CrackGrowth]
