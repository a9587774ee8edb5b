"""Example studies. Their data are synthetic: each study file says how they were drawn."""

from pathlib import Path

import uqcore

__all__ = [
    "BeamReports",
    "BridgePier",
    "CalculixBeam",
    "Controller",
    "CrackGrowth",
    "CrackReports",
    "MaxOfTwo",
    "PBox",
    "RareEvent",
    "SandiaFirst",
    "SandiaSecond",
    "ShearCorrelated",
    "ShearTwoHumps",
    "ThreeSprings",
]


class ThreeSprings(uqcore.Example):
    """Three correlated stiffnesses of unknown shape, from natural frequencies: 15 unknowns, synthetic data."""

    key = "three-springs"
    source = Path(__file__).with_name(key)


class CrackGrowth(uqcore.Example):
    """The two correlated constants of a Paris law, from fatigue tests: 5 unknowns, synthetic data."""

    key = "crack-growth"
    source = Path(__file__).with_name(key)


class ShearCorrelated(uqcore.Example):
    """Two correlated storey stiffnesses of unknown shape, from natural frequencies: 9 unknowns, synthetic data."""

    key = "shear-correlated"
    source = Path(__file__).with_name(key)


class ShearTwoHumps(uqcore.Example):
    """Two storey stiffnesses whose natural frequencies have two explanations, both to be found: synthetic data."""

    key = "shear-two-humps"
    source = Path(__file__).with_name(key)


class BridgePier(uqcore.Example):
    """Three stiffnesses of an isolated bridge pier that yields, from earthquake histories: synthetic data."""

    key = "bridge-pier"
    source = Path(__file__).with_name(key)


class Controller(uqcore.Example):
    """From test histories to failure bounds, a ranking and a safer controller: a stand-in for NASA's 2019 challenge."""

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


class MaxOfTwo(uqcore.Example):
    """Four unknowns from one fixed set of 300 runs, by density evolution and change of measure: synthetic data."""

    key = "max-of-two"
    source = Path(__file__).with_name(key)


class CalculixBeam(uqcore.Example):
    """A strip's modulus and thickness, from 60 runs of the finite-element program CalculiX (ccx): synthetic data."""

    key = "calculix-beam"
    source = Path(__file__).with_name(key)


class SandiaFirst(uqcore.Example):
    """A response whose inputs are known only from three sources' intervals: Sandia's first epistemic problem."""

    key = "sandia-first"
    source = Path(__file__).with_name(key)


class SandiaSecond(uqcore.Example):
    """Inputs of unknown family, fitted to a few intervals: Sandia's second epistemic problem."""

    key = "sandia-second"
    source = Path(__file__).with_name(key)


class BeamReports(uqcore.Example):
    """A beam's modulus, from tests, a reported mean and a pass rate: synthetic data."""

    key = "beam-reports"
    source = Path(__file__).with_name(key)


class CrackReports(uqcore.Example):
    """Paris-law crack growth, from tests and two reported summaries as constraints: synthetic data."""

    key = "crack-reports"
    source = Path(__file__).with_name(key)


@uqcore.hookimpl
def uqcore_examples() -> list[type]:
    return [
        CrackGrowth,
        ThreeSprings,
        ShearCorrelated,
        ShearTwoHumps,
        BridgePier,
        RareEvent,
        PBox,
        Controller,
        MaxOfTwo,
        CalculixBeam,
        SandiaFirst,
        SandiaSecond,
        BeamReports,
        CrackReports,
    ]
