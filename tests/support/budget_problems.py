"""Synthetic problems for the tests and the benchmark of budgets."""

import numpy as np
import pandas as pd
from scipy import integrate, stats

import uqcore

OUTPUTS = ["f1", "f2", "f3", "f4", "f5"]


def chain(k1, k2, k3, k4, k5):
    """The natural frequencies of five linked masses, each on a spring to the ground."""
    stiffness, i = np.zeros((len(k1), 5, 5)), np.arange(5)
    stiffness[:, i, i] = np.column_stack([k1, k2, k3, k4, k5]) + 6
    stiffness[:, i[:-1], i[1:]] = stiffness[:, i[1:], i[:-1]] = -3
    scales = 1 / np.sqrt([1, 0.8, 0.6, 0.45, 0.3])
    return tuple(np.sqrt(np.abs(np.linalg.eigvalsh(stiffness * scales * scales[:, None]))).T)


def smooth(k1, k2, k3, k4, k5):
    return (
        np.sqrt(k1 + 0.3 * k2), k2 * k3 / (k2 + k3) + 0.1 * k1, np.log(k3) + 0.2 * np.sin(k4), k4**1.5 / np.sqrt(k5),
        k5 + 0.1 * k1 * k2,
    )  # fmt: skip


def kinked(k1, k2, k3, k4, k5):
    """Each output has a kink or a jump in the midst of the specimens."""
    return (
        np.maximum(k1, k2 - 0.5) + 0.2 * k1, k2 + 0.7 * np.abs(k3 - 5), np.minimum(k3, 5.1) + 0.3 * k3,
        k4 + 2 * np.maximum(k5 - 6, 0), k5 + 0.5 * (k1 > 4.1),
    )  # fmt: skip


def five_inputs(function, seed, **model):
    """Ten unknowns, and 50 specimens."""
    rng = np.random.default_rng(seed)
    specimens = {f"k{number}": rng.normal(3.5 + number / 2, 0.25, 50) for number in range(1, 6)}
    return uqcore.Study(
        model={"type": "python", "function": function, "outputs": OUTPUTS, **model},
        data=pd.DataFrame(dict(zip(OUTPUTS, function(**specimens), strict=True))),
        inputs={name: {"type": "normal", "mean": [3, 7], "std": [0.05, 0.5]} for name in specimens},
        steps=["calibrate"],
        seed=seed,
    )


def against(found, unlimited):
    """For each unknown, its mean's shift and its sd, both in the sd of the unlimited posterior."""
    pairs = [(found["unknowns"][name], row) for name, row in unlimited["unknowns"].items()]
    shifts = np.array([abs(ours["mean"] - theirs["mean"]) / theirs["sd"] for ours, theirs in pairs])
    return shifts, np.array([ours["sd"] / theirs["sd"] for ours, theirs in pairs])


def standard_normals(count):
    return {f"x{number}": {"type": "normal", "mean": 0, "std": 1} for number in range(1, count + 1)}


def _four_branches():
    """In axes turned by 45 degrees, failure is |u| > 3 + 0.2 v² or |v| > 3.5."""
    inside = integrate.quad(lambda v: stats.norm.pdf(v) * 2 * stats.norm.sf(3 + 0.2 * v**2), -3.5, 3.5)[0]
    return inside + 2 * stats.norm.sf(3.5)


# Each margin, its inputs, and the probability that it is negative.
LIMIT_STATES = {
    "plane, 10 inputs": (
        f"3.5 - ({' + '.join(standard_normals(10))}) / sqrt(10)", standard_normals(10), stats.norm.sf(3.5),
    ),
    "parabola": (
        "5 - x1 + 0.1 * x2^2", standard_normals(2),
        integrate.quad(lambda z: stats.norm.pdf(z) * stats.norm.sf(5 + 0.1 * z**2), -9, 9, epsabs=0)[0],
    ),
    "four branches": (
        "min(3 + 0.1 * (x1 - x2)^2 - abs(x1 + x2) / sqrt(2), 7 / sqrt(2) - abs(x1 - x2))", standard_normals(2),
        _four_branches(),
    ),
    "greatest of three": ("4 - max(x1, x2, x3)", standard_normals(3), 1 - stats.norm.cdf(4) ** 3),
}  # fmt: skip


def limit_state(name, seed, **model):
    margin, inputs, _ = LIMIT_STATES[name]
    return uqcore.Study(
        model={"type": "formula", "outputs": {"g": margin}, **model},
        inputs=inputs,
        steps=[{"type": "reliability", "failure": "g < 0"}],
        seed=seed,
    )
