"""Example studies. Their data are synthetic: each study file says how they were drawn."""

from pathlib import Path

import uqcore

__all__ = ["Controller", "CrackGrowth", "PBox", "RareEvent", "ThreeSprings"]


class ThreeSprings(uqcore.Example):
    """Three correlated stiffnesses of unknown shape, from natural frequencies: 15 unknowns, synthetic data."""

    key = "three-springs"
    source = Path(__file__).with_name(key)


class CrackGrowth(uqcore.Example):
    """The two correlated constants of a Paris law, from fatigue tests: 5 unknowns, synthetic data."""

    key = "crack-growth"
    source = Path(__file__).with_name(key)


class Controller(uqcore.Example):
    """Failure bounds, a ranking and a safer design for a controlled structure: a stand-in for NASA's 2019 challenge."""

    key = "controller"
    source = Path(__file__).with_name(key)


class RareEvent(uqcore.Example):
    """Bounds on a one-in-a-million failure of a cantilever, with two requirements."""

    key = "rare-event"
    source = Path(__file__).with_name(key)


class PBox(uqcore.Example):
    """Bounds on a failure probability, from inputs whose distributions are known only within bounds."""

    key = "p-box"
    source = Path(__file__).with_name(key)


@uqcore.hookimpl
def uqcore_examples() -> list[type]:
    return [CrackGrowth, ThreeSprings, RareEvent, PBox, Controller]
