"""Likelihoods with known posteriors, and calibrations on synthetic tests in which to compare samplers."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy.special import ndtri

import uqcore


def three_masses(k1, k2, k3):
    stiffness = np.zeros((len(k1), 3, 3)) - 5
    stiffness[:, range(3), range(3)] = np.column_stack([k1, k2, k3]) + 10
    masses = np.sqrt([0.7, 0.5, 0.3])
    return np.sqrt(np.abs(np.linalg.eigvalsh(stiffness / np.outer(masses, masses)))) / (2 * np.pi)


def shear_building(x1, x2):
    first, second = 29.7e6 * (x1 + x2) / 16531, 29.7e6 * x2 / 16131
    split = np.sqrt((first - second) ** 2 / 4 + (29.7e6 * x2) ** 2 / (16531 * 16131))
    return tuple(np.sqrt(np.abs((first + second) / 2 + sign * split)) / (2 * np.pi) for sign in (-1, 1))


def beam(stiffness, load):
    return load / stiffness, np.sqrt(stiffness)


def mixer(a, b, c):
    return a + 0.3 * b**2, b * np.exp(0.2 * c), c - 0.5 * a


def _study(function, outputs, inputs, truth, dependence=()):
    tests = function(*truth.T)
    table = pd.DataFrame(np.column_stack(tests) if isinstance(tests, tuple) else tests, columns=outputs)
    model = {"type": "python", "function": function, "outputs": outputs}
    return uqcore.Study(model=model, data={"table": table}, inputs=inputs, dependence=list(dependence))


def _family(kind, mean, std):
    return {"type": kind, "mean": mean, "std": std}


def beam_study():
    """Two lognormal inputs, 4 unknowns, 50 specimens."""
    truth = np.random.default_rng(1).lognormal(np.log([10, 3]), [0.08, 0.15], (50, 2))
    inputs = {"stiffness": _family("lognormal", [5, 15], [0.1, 3]), "load": _family("lognormal", [2, 5], [0.05, 1])}
    return _study(beam, ["sag", "frequency"], inputs, truth)


def building_study():
    """Two correlated normal inputs, 5 unknowns, 100 specimens."""
    truth = np.random.default_rng(2).multivariate_normal([1.8, 0.25], [[0.01, -0.001], [-0.001, 0.0004]], 100)
    inputs = {"x1": _family("normal", [1.2, 3], [0.02, 0.25]), "x2": _family("normal", [0.15, 0.5], [0.003, 0.04])}
    return _study(shear_building, ["f1", "f2"], inputs, truth, [{"type": "gaussian", "inputs": ["x1", "x2"]}])


def mixer_study():
    """The ranges of the published bridge pier on a formula: 6 unknowns, 100 specimens."""
    truth = np.random.default_rng(3).normal(1, 0.07, (100, 3))
    return _study(mixer, ["p", "q", "r"], dict.fromkeys("abc", _family("normal", [0.5, 1.5], [0, 0.15])), truth)


def masses_study():
    """The three masses with normal stiffnesses: 6 unknowns, 500 specimens."""
    truth = np.random.default_rng(4).normal([4, 5, 6], [0.3, 0.1, 0.2], (500, 3))
    ranges = {"k1": [2.5, 5.5], "k2": [4.5, 5.5], "k3": [5, 7]}
    inputs = {name: _family("normal", mean, [0.01, 0.6]) for name, mean in ranges.items()}
    return _study(three_masses, ["f1", "f2", "f3"], inputs, truth)


STUDIES = {"beam": beam_study, "building": building_study, "mixer": mixer_study, "three masses": masses_study}


class _Keeper(uqcore.Sampler):
    key = "keeper"

    def sample(self, target, rng):
        self.target = target
        raise uqcore.Cancelled


def target_of(study, **calibrate):
    """The likelihood that `calibrate` hands its sampler, so that several samplers can meet the very same one."""
    keeper = _Keeper()
    study.steps = [{"type": "calibrate", "sampler": keeper, **calibrate}]
    try:
        study.run()
    except uqcore.Cancelled:
        return keeper.target


def moments(draws):
    """The mean and the sd of each unknown, on the unit cube."""
    weights = None if draws.log_weights is None else uqcore.normalised_weights(draws.log_weights)
    mean = np.average(draws.points, axis=0, weights=weights)
    return mean, np.sqrt(np.average((draws.points - mean) ** 2, axis=0, weights=weights))


def published(width):
    return {"metric": {"type": "bhattacharyya", "bins": 5, "width": width}, "samples": 1000}


@dataclass(frozen=True)
class Known:
    """A likelihood on the cube, with the exact evidence and the exact moments of one `quantity`."""

    dim: int
    log_likelihood: Callable
    log_evidence: float
    mean: float
    sd: float
    quantity: Callable = lambda v: v[:, 0]

    def run(self, sampler, seed=0):
        """The draws, the quantity's mean and sd, and the number of calls."""
        target = uqcore.Target(self.dim, self.log_likelihood)
        draws = uqcore.Sampler.from_spec(sampler).sample(target, np.random.default_rng(seed))
        mean, sd = moments(replace(draws, points=self.quantity(draws.points)))
        return draws, mean, sd, target.calls


def _two_peaks(v):
    near, far = ((v - 0.25) ** 2).sum(axis=1) / 0.02**2, ((v - 0.7) ** 2).sum(axis=1) / 0.04**2
    return np.logaddexp(-near / 2, -far / 2)


KNOWN = {
    "one datum": Known(
        1, lambda v: -(((3 - ndtri(v[:, 0])) / 0.3) ** 2) / 2 - np.log(0.3 * np.sqrt(2 * np.pi)),
        -5.090468, 2.752294, 0.287348, lambda v: ndtri(v[:, 0]),
    ),
    "kernel in a cube": Known(
        3, lambda v: -((2 * v - 1) ** 2).sum(axis=1) / 0.01, np.log(6.96041e-4), 0, 0.070711, lambda v: 2 * v[:, 0] - 1
    ),
    "peak in a corner": Known(
        3, lambda v: 5000 - v.sum(axis=1) / 0.05, 5000 + 3 * np.log(0.05), 0.05, 0.05
    ),
    "two unequal peaks": Known(2, _two_peaks, np.log(2 * np.pi * 0.002), 0.61, np.sqrt(0.0324 + 0.00136)),
    "plateau": Known(
        2, lambda v: np.where(abs(v - 0.4).max(axis=1) < 0.15, 0, -np.inf), np.log(0.09), 0.4, 0.3 / np.sqrt(12)
    ),
    "flat": Known(4, lambda v: np.full(len(v), -3.0), -3, 0.5, 1 / np.sqrt(12)),
}  # fmt: skip
