"""Synthetic test records for the checks of the likelihood `specimens`: sound ones, and ones with a planted fault."""

from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd

import uqcore
import warning_cases
from small_studies import constant, normal

FREE = normal([2, 6], [0.02, 2])
CALIBRATE = {"type": "calibrate", "likelihood": "specimens"}


def _study(model, inputs, table, dependence=(), **data):
    model = model if "type" in model else {"type": "formula", "outputs": model}
    data = {"table": pd.DataFrame(table), **data}
    return {"model": model, "inputs": inputs, "data": data, "dependence": list(dependence)}


def values(rng, n, planted=None, marginal=FREE, digits=12):
    """`planted` gives values by row. The rest have mean 4 and sd 0.3."""
    y = rng.normal(4, 0.3, n).round(digits)
    for row, value in (planted or {}).items():
        y[row] = value
    return _study({"y": "a"}, {"a": marginal}, {"id": [f"S{row}" for row in range(n)], "y": y}, specimen="id")


def pair(rng, n, planted=None):
    y, z = rng.multivariate_normal([4, 4], 0.09 * np.array([[1, 0.95], [0.95, 1]]), n).T
    y[0], z[0] = planted or (y[0], z[0])
    table = {"id": [f"S{row}" for row in range(n)], "y": y, "z": z}
    return _study({"y": "a", "z": "b"}, {"a": FREE, "b": FREE}, table, warning_cases.COUPLED, specimen="id")


def lives(rng, n, immortal=0.0, extra=None):
    """An S-N curve, stopped at a life of 100. The share `immortal` never fails; `extra` is one more row."""
    stress = np.resize([1.0, 1.2, 1.5, 2.0], n)
    life = np.where(rng.random(n) < immortal, np.inf, rng.lognormal(4.6, 0.3, n) / stress**3)
    status = np.where(life > 100, "run-out", "failed")
    table = pd.DataFrame({"id": [f"S{row}" for row in range(n)], "stress": stress, "life": life.clip(max=100)})
    table = table.assign(status=status, units=1)
    if extra:
        table.loc[n] = ["extra", *extra]
    inputs = {"a": {"type": "lognormal", "log_mean": [2, 8], "log_std": [0.05, 3]}, "m": constant([0, 7])}
    keys = {"specimen": "id", "conditions": ["stress"], "status": "status", "count": "units"}
    return _study({"life": "a / stress^m"}, inputs, table, **keys)


def _decay(a, times):
    return {"y": a[:, None] * np.exp(-times)}


def curves(rng, n, memory=0.0, bump=0.0, spike=0.0, python_step=None, **data):
    """Ragged decays with a noise of 0.05. `memory` is its length; all share the `bump`, and S3 has the `spike`."""
    parts = []
    for specimen in range(n):
        times = np.sort(rng.uniform(0, 3, rng.integers(12, 25)))
        correlation = np.exp(-np.abs(times - times[:, None]) / memory) if memory else np.eye(len(times))
        y = rng.normal(4, 0.3) * np.exp(-times) + bump * np.exp(-(((times - 2) / 0.2) ** 2))
        y += 0.05 * np.linalg.cholesky(correlation) @ rng.standard_normal(len(times))
        y[5] += spike * (specimen == 3)
        parts.append(pd.DataFrame({"id": f"S{specimen}", "time": times, "y": y}))
    histories = {"y": {"start": 0, "stop": 3, "step": python_step or 0.5}}
    model = {"type": "formula", "outputs": {"y": "a * exp(-t)"}, "histories": histories}
    if python_step:
        times = np.arange(0, 3 + python_step / 2, python_step)
        model = {"type": "python", "function": lambda a: _decay(a, times), "outputs": ["y"], "histories": histories}
    return _study(model, {"a": FREE}, pd.concat(parts), specimen="id", time="time", **{"noise": [0.005, 1], **data})


def constants(rng, n, noise=0.1, planted=0.0):
    load = rng.uniform(1, 3, n)
    y = 2 * load + rng.normal(0, 0.1, n) + planted * (np.arange(n) == 3)
    table = {"id": [f"S{row}" for row in range(n)], "load": load, "y": y}
    return _study({"y": "c * load"}, {"c": constant([0, 5])}, table, specimen="id", conditions=["load"], noise=noise)


@dataclass(frozen=True)
class Case:
    make: object
    words: str = ""
    """What its `misfit` must say."""

    def study(self, seed):
        if isinstance(self.make, warning_cases.Case):
            return self.make.study(seed, CALIBRATE)
        return uqcore.Study(**self.make(np.random.default_rng([seed, 2])), steps=[CALIBRATE], seed=seed)

    def misfits(self, seed):
        return [each.message for each in self.study(seed).run().steps["calibrate"].warnings if each.code == "misfit"]


def _case(make, n, words="", **settings):
    return Case(partial(make, n=n, **settings), words)


def _shared(name, words):
    return {name.replace("humps", "modes"): Case(warning_cases.FAULTY[name], words)}


SOUND = {
    **{name: Case(case) for name, case in warning_cases.SOUND.items() if case.metric == "synthetic"},
    "rounded to a third of an sd, 300": _case(values, 300, digits=1),
    "correlation of 0.95, 40": _case(pair, 40),
    "S-N curve with run-outs, 40": _case(lives, 40),
    "ragged curves, 12": _case(curves, 12),
    "ragged curves with correlated noise, 12": _case(curves, 12, memory=0.5, noise_length=[0.05, 5]),
    "a Python model with fine times, 12": _case(curves, 12, python_step=0.05),
    "a constant and noise, 30": _case(constants, 30),
}

FAULTY = {
    "one test 6.5 sd out, 3,000": _case(values, 3000, "For specimen 'S2500', a lies", planted={2500: 2.05}),
    "one test 15 sd out, 8": _case(values, 8, "For specimen 'S2', a lies", planted={2: 8.5}),
    "two tests 10 sd out, 15": _case(values, 15, "'S2', specimen 'S9', a lies", planted={2: 7, 9: 7.1}),
    "one test off a correlation of 0.95, 40": _case(pair, 40, "For specimen 'S0'", planted=(4.45, 3.55)),
    "one run-out 7 sd out, 40": _case(lives, 40, "For specimen 'extra'", extra=(2.0, 100, "run-out", 1)),
    "a row of three such run-outs, 40": _case(lives, 40, "explain 3 of the 43", extra=(2.0, 100, "run-out", 3)),
    "one test beyond the support, 30": _case(
        values, 30, "'S4' cannot occur", planted={4: 7}, marginal={"type": "uniform", "low": [2, 4], "high": [4, 6]}
    ),
    "one test 10 times the noise out, 30": _case(constants, 30, "For specimen 'S3'", noise=[0.01, 2], planted=1.0),
    "one reading 8 times the noise out, 12 curves": _case(curves, 12, "For specimen 'S3'", spike=0.4),
    **_shared("two humps 5 sd apart, 60", "two modes"),
    **_shared("normal for a skewness of 2, 100", "skewed to high"),
    **_shared("normal for t with 3 dof, 300", "heavier tails"),
    **_shared("correlation of 0.7 left out, 50", "a and b are correlated"),
    **_shared("wrong power of the load, 45", "a rises with load"),
    "sd fixed at half, 50": _case(values, 50, "a scatters more", marginal=normal([2, 6], 0.15)),
    "a quarter never fail, 80": _case(lives, 80, "run-outs included", immortal=0.25),
    "noise given as half, 30": _case(constants, 30, "larger `noise`", noise=0.05),
    "correlated noise left out, 12 curves": _case(curves, 12, "Give `noise_length`", memory=0.5),
    "a shared bump of 3 times the noise, 12 curves": _case(curves, 12, "above the model near time", bump=0.15),
    "a Python model with coarse times, 12 curves": _case(curves, 12, "finer times", python_step=0.5),
}
