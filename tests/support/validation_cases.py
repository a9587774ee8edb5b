"""The cases of Sankararaman's dissertation (2012) that are no example, with stand-ins for what it leaves out."""

import numpy as np

import uqcore
from small_validations import constant, normal, run, step

ENERGIES = {60: 5.30e-5, 120: 2.85e-4, 180: 7.78e-4, 240: 1.55e-3, 320: 2.50e-3}


def validated_joint(force):
    """The mean prediction, the probability that the model is valid, and its reliability, at one force."""
    source = uqcore.registry().get("examples", "lap-joint").source
    energy = uqcore.Simulator.from_spec({"type": "python", "function": "joint.py:energy", "outputs": ["y"]})
    solve = energy.load(dict.fromkeys(("force", "k", "kn", "m"), 1), source)

    def joint(m, log_kn, k):
        return solve({"force": np.full(len(k), force), "k": k, "kn": 10**log_kn, "m": m})["y"]

    model = {"type": "python", "function": joint, "outputs": ["y"]}
    inputs = {"m": normal(1.23, 0.06), "log_kn": normal(5.61, 0.28), "k": normal(1172655, 13700)}
    correlation = [[1, 0.96, 0.62], [0.96, 1, 0.41], [0.62, 0.41, 1]]
    parts = {"dependence": [{"type": "gaussian", "inputs": list(inputs), "correlation": correlation}]}
    predicted = run(model, inputs, step("predict", samples=16_384), **parts)["predict"]["outputs"]["y"]
    alternative = {"type": "uniform", "low": predicted["q025"], "high": predicted["q975"]}
    validate = step("validate", tests={"y": [ENERGIES[force]]})
    steps = validate | {"name": "bayes", "noise": "5%", "alternative": alternative}, validate | {"tolerance": "5%"}
    bayes, near = (each["outputs"]["y"] for each in run(model, inputs, *steps, **parts).values())
    return predicted["mean"], bayes["bayes_factor"] / (1 + bayes["bayes_factor"]), near["reliability"]


def transmissibility(k1, k2, k3, w):
    links = [k + 1j * w * c for k, c in zip((k1, k2, k3), (0.023, 0.021, 0.031), strict=True)]
    above, ratio = 0, 1
    for link, mass in zip(links[::-1], (0.0351, 0.0193, 0.0125), strict=True):
        load = above - w**2 * mass
        ratio, above = ratio * link / (link + load), link * load / (link + load)
    return np.abs(ratio)


def three_masses():
    model = {"type": "python", "function": transmissibility, "outputs": ["T"]}
    inputs = {f"k{n}": constant(normal(k, k / 10)) for n, k in enumerate((5600, 11000, 93000), 1)} | {
        "w": constant(180)
    }
    levels = {
        name: {"model": model, "shared": list(inputs), "weight": weight}
        | {"calibration": {"tests": {"w": [w, w], "T": values}, "noise": noise}}
        for name, weight, w, values, noise in (("a", 0.25, 150, [1.6, 1.62], 0.03), ("b", 0.6, 500, [0.36, 0.37], 0.02))
    }
    return run(model, inputs, step("roll-up", levels=levels))["roll-up"]
