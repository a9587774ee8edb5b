"""Small studies that many tests start from."""

import os
import shutil
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

import uqcore

STUDY = """\
# A comment that must survive.
seed = 3

[model]
type = "python"
function = "spring.py:frequency"   # beside this file
outputs = ["f", "period"]

[data]
file = "tests.csv"

[inputs.k]
type = "normal"
mean = [3.0, 6.0]
std = [0.05, 0.6]

[inputs.mass]
type = "constant"
value = 2

[[steps]]
type = "calibrate"
sampler = { type = "tmcmc", particles = 200 }

[[steps]]
type = "predict"
samples = 2048
"""
MODEL = """\
import numpy as np


def frequency(k, mass):
    f = np.sqrt(k / mass)
    return f, 1 / f
"""


def stiffnesses(count=40):
    return np.random.default_rng(7).normal(4.0, 0.3, count)


def write_study(folder, study=STUDY, model=MODEL, table=None):
    rows = "".join(f"s{i},{f!r}\n" for i, f in enumerate(np.sqrt(stiffnesses() / 2).tolist()))
    (folder / "study.toml").write_text(study, encoding="utf-8")
    (folder / "spring.py").write_text(model)
    (folder / "tests.csv").write_text("specimen,f\n" + rows if table is None else table)
    return folder / "study.toml"


def direct_study(values=None, model=None, inputs=None, noise=None, **calibrate):
    """A normal input that is measured directly."""
    return uqcore.Study(
        model=model or {"type": "formula", "outputs": {"y": "x"}},
        data={"table": pd.DataFrame({"y": stiffnesses() if values is None else values}), "noise": noise},
        inputs=inputs or {"x": {"type": "normal", "mean": [2, 6], "std": [0.05, 1]}},
        steps=[{"type": "calibrate", **calibrate}],
    )


def calibrated(study, seed=0):
    return study.run(seed).summary()["steps"]["calibrate"]


def codes(summary):
    return [warning["code"] for warning in summary["warnings"]]


def command(*arguments, **options):
    call = [sys.executable, "-m", "uqcore", *map(str, arguments)]
    return subprocess.run(call, capture_output=True, text=True, check=False, **options)


def install_plugin(folder, name, source):
    """A package with a `uqcore` entry point, for whoever has `folder` on their path."""
    (folder / f"{name}.py").write_text(source)
    info = folder / f"{name}-1.0.dist-info"
    info.mkdir()
    (info / "METADATA").write_text(f"Metadata-Version: 2.1\nName: {name}\nVersion: 1.0\n")
    (info / "entry_points.txt").write_text(f"[uqcore]\n{name} = {name}\n")


CONTRACT_PLUGIN = '''
import numpy as np
import param, uqcore

class Cramer(uqcore.Metric):
    """The distance between two empirical CDFs."""
    key = "cramer"
    power = param.Number(2.0, bounds=(1, None), doc="The order of the norm.")

    def distance(self, observed, simulated):
        grid = np.sort(observed, axis=0)
        theirs = (simulated[:, None] <= grid[None, :, None]).mean(axis=2)
        ours = (np.arange(len(grid))[:, None] + 0.5) / len(grid)
        return (np.abs(theirs - ours) ** self.power).mean(axis=(1, 2)) ** (1 / self.power)

class Importance(uqcore.Sampler):
    """Weights draws from the prior."""
    key = "importance"

    def sample(self, target, rng):
        v = rng.random((20_000, target.dim))
        return uqcore.Draws(v, log_weights=target.log_likelihood(v))

@uqcore.hookimpl
def uqcore_metrics():
    return [Cramer]

@uqcore.hookimpl
def uqcore_samplers():
    return [Importance]
'''


def skip_without_its_solver(example):
    if "calculix" in example and not shutil.which("ccx") and not os.environ.get("UQCORE_REQUIRE_CALCULIX"):
        pytest.skip("CalculiX (ccx) is not installed")
