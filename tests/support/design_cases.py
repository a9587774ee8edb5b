"""Designs of least cost whose optimum has a closed form."""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from small_studies import constant, last_step, normal


@dataclass(frozen=True)
class Case:
    outputs: dict
    inputs: dict
    settings: dict
    least_cost: float

    def run(self, seed=0):
        return last_step(self.outputs, self.inputs, {"type": "design", **self.settings}, seed=seed)


def section(limit, start):
    """An area a * b against a load with unknown mean and sd. At the optimum a = 2 b."""
    inputs = {"load": normal([4, 5], [0.3, 0.5]), "a": constant(start), "b": constant(start)}
    settings = {"variables": dict.fromkeys("ab", (0.1, 10)), "failure": "g < 0", "cost": "a + 2 * b", "limit": limit}
    return Case({"g": "a * b - load"}, inputs, settings, np.sqrt(8 * (5 - 0.5 * ndtri(limit))))


_LOG_SD = np.sqrt(np.log(1.16))
LEAST_COST = {
    "section, 1e-2": section(1e-2, 1),
    "section, 1e-4, from a safe start": section(1e-4, 9),
    "section, 1e-8, from certain failure": section(1e-8, 0.2),
    "two failure modes in one output, 1e-5": Case(
        {"g": "min(a - x, b - y)"},
        {"x": normal(), "y": normal(), "a": constant(2), "b": constant(7)},
        {"variables": dict.fromkeys("ab", (0, 8)), "failure": "g < 0", "cost": "a + b", "limit": 1e-5},
        -2 * ndtri(5e-6),
    ),
    "lognormal stress, a range of five decades, 1e-6": Case(
        {"stress": "load / a"},
        {"load": {"type": "lognormal", "mean": 100, "std": 40}, "a": constant(0.01)},
        {"variables": {"a": (0.01, 1000)}, "failure": "stress > 250", "cost": "a", "limit": 1e-6},
        100 * np.exp(-(_LOG_SD**2) / 2 - _LOG_SD * ndtri(1e-6)) / 250,
    ),
    "100 inputs, 1e-5": Case(
        {"y": "sum(x) / 10"},
        {"x": normal(size=100), "a": constant(2)},
        {"variables": {"a": (0, 8)}, "failure": "y > a", "cost": "a", "limit": 1e-5},
        -ndtri(1e-5),
    ),
}
