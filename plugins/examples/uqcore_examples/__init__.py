"""Example studies. Their data are synthetic: each study file says how they were drawn."""

from pathlib import Path

import uqcore

__all__ = [
    "Allocation",
    "BeamReports",
    "BridgePier",
    "CalculixBeam",
    "Controller",
    "CoupledPair",
    "CrackGrowth",
    "CrackInspections",
    "CrackReports",
    "HeatedWire",
    "LapJoint",
    "MaxOfTwo",
    "PBox",
    "RareEvent",
    "SandiaFirst",
    "SandiaSecond",
    "Satellite",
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


class LapJoint(uqcore.Example):
    """A joint's stiffness from five tests and unpaired intervals, by least squares and by Bayes: partly a stand-in."""

    key = "lap-joint"
    source = Path(__file__).with_name(key)


class HeatedWire(uqcore.Example):
    """A validation that passes on a coarse grid and fails once verified, and a roll-up: partly a stand-in."""

    key = "heated-wire"
    source = Path(__file__).with_name(key)


class CrackInspections(uqcore.Example):
    """A flaw's size from inspections that sized, detected or missed a crack: a stand-in, with synthetic data."""

    key = "crack-inspections"
    source = Path(__file__).with_name(key)


class CoupledPair(uqcore.Example):
    """Two analyses that feed each other, from a few hundred passes round the loop: substitute equations."""

    key = "coupled-pair"
    source = Path(__file__).with_name(key)


class Satellite(uqcore.Example):
    """The power, array area and torque of a satellite whose subsystems feed each other."""

    key = "satellite"
    source = Path(__file__).with_name(key)


class Allocation(uqcore.Example):
    """How many tests of two kinds a sum of money should buy, and the cheapest plan that meets a target."""

    key = "test-allocation"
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
        CoupledPair,
        Satellite,
        Allocation,
        LapJoint,
        HeatedWire,
        CrackInspections,
    ]
