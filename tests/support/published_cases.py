"""The published tables, and the studies that stand beside them. Moments are mean, variance, skewness and kurtosis."""

import numpy as np
import pandas as pd
from scipy import stats

import uqcore
from example_data import CONTROLLER_CONSTANTS, EXAMPLES

MOMENTS = ("mean", "variance", "skewness", "kurtosis")
TRUE_CONSTANTS = {f"e{i}.value": value for i, value in enumerate(CONTROLLER_CONSTANTS, 1)}


def moments(**inputs):
    return {f"{name}.{key}": value for name, row in inputs.items() for key, value in zip(MOMENTS, row, strict=False)}


def moments_of(specimens, *pairs):
    rows = {name: (x.mean(), x.var(), stats.skew(x), stats.kurtosis(x, fisher=False)) for name, x in specimens.items()}
    correlations = {f"corr({a},{b})": specimens[a].corr(specimens[b]) for a, b in pairs}
    return moments(**rows) | {f"{name}.std": x.std() for name, x in specimens.items()} | correlations


def specimens_of(example):
    return pd.read_csv(EXAMPLES / example / "tests.csv").filter(like="true_").rename(columns=lambda name: name[5:])


def study(example, file="study.toml"):
    return uqcore.Study.from_file(EXAMPLES / example / file)


# Kitahara's thesis (2022): the target, then the result.
TWO_HUMPS = [  # tables 3.4 and 3.5
    (
        moments(x1=(0.4957, 0.0019, -0.0086, 2.7313), x2=(0.9080, 0.0053, -0.0531, 3.0972)),
        moments(x1=(0.5006, 0.0020, -1.215, 16.55), x2=(0.9028, 0.0041, -0.115, 8.97)),
    ),
    (
        moments(x1=(1.8344, 0.0162, 0.0695, 2.9410), x2=(0.2446, 0.0005, -0.0984, 3.8560)),
        moments(x1=(1.8162, 0.0164, -0.090, 11.45), x2=(0.2450, 0.0005, -0.640, 9.42)),
    ),
]
CORRELATED = (  # table 5.3
    moments(x1=(1.3007, 0.0348, 0.3102, 2.7503), x2=(0.6568, 0.0085, 0.1866, 2.6679)) | {"corr(x1,x2)": -0.7858},
    moments(x1=(1.3000, 0.0550, -0.32, 2.83), x2=(0.6540, 0.0090, -0.178, 2.70)) | {"corr(x1,x2)": -0.8172},
)
INDEPENDENT = moments(x1=(1.1214, 0.0157, 0.0022, 2.2912), x2=(0.7474, 0.0031, -0.0849, 2.4355))
SPRINGS = (  # table 5.5
    moments(k1=(4, 0.09, 0, 3), k2=(5, 0.01, 0, 3), k3=(6, 0.04, 0, 3))
    | {"corr(k1,k2)": 0, "corr(k1,k3)": -0.6, "corr(k2,k3)": 0.6},
    moments(k1=(4.0286, 0.0890, 0.222, 4.44), k2=(5.0035, 0.0104, -0.05, 3.81), k3=(6.0030, 0.0410, -0.0214, 3.94))
    | {"corr(k1,k2)": -0.0058, "corr(k1,k3)": -0.5728, "corr(k2,k3)": 0.5398},
)
PIER = (  # table 2.3
    {"kp.mean": 1, "kb1.mean": 1, "kb2.mean": 1, "kp.std": 0.07, "kb1.std": 0.07, "kb2.std": 0.07},
    {"kp.mean": 1.0125, "kb1.mean": 1.0159, "kb2.mean": 1.0024, "kp.std": 0.0604, "kb1.std": 0.0572, "kb2.std": 0.0813},
)
CORRELATED_PIER = (  # table 5.8
    moments(kb1=(1, 0.0049, 0, 3), kb2=(1, 0.0049, 0, 3), kp=(1, 0.0049, 0, 3)) | {"corr(kb1,kb2)": 0.8},
    moments(
        kb1=(0.9958, 0.0045, -0.1688, 4.345), kb2=(0.9992, 0.0065, 0.405, 3.95), kp=(0.9996, 0.0068, -0.3025, 4.396)
    )
    | {"corr(kb1,kb2)": 0.6736},
)


def springs_recipe():
    recipe = study("three-springs")
    for marginal in recipe.inputs.values():
        marginal.param.update(bins=25, cost="squares")
    recipe.steps = [{"type": "calibrate", **binned(5), "samples": 1000}]
    return recipe


def binned(bins):
    sampler = {"type": "tmcmc", "particles": 1000, "moves": 1}
    return {"metric": {"type": "bhattacharyya", "bins": bins, "width": 0.01}, "sampler": sampler}


def scalar_stand_in(count, seed):
    """Draws of a STAND-IN for the one output of NASA's 2014 challenge, at the true inputs that the thesis lists."""
    rng = np.random.default_rng(seed)
    p1, p3 = rng.beta(3.5001, 1.9997, count), rng.random(count)
    p4, p5 = rng.multivariate_normal([4, -1.5], [[0.04, 0.06], [0.06, 0.36]], count).T
    return p1**2 + 0.3 * p1 + 0.1 * p3 + 0.1 * (p4 - 4) + 0.05 * (p5 + 1.5) ** 2


def scalar_study(recipe):
    staircase = {"type": "staircase"} | ({"cost": "squares"} if recipe else {})
    return uqcore.Study(
        model={"type": "formula", "outputs": {"y": "p1^2 + 0.3*p1*p2 + 0.1*p3 + 0.1*(p4 - 4) + 0.05*(p5 + 1.5)^2"}},
        data=pd.DataFrame({"y": scalar_stand_in(50, seed=2014)}),
        inputs={
            "p1": staircase | {"support": [0, 1], "mean": [0.6, 0.8], "variance": [0.02, 0.04]},
            "p2": {"type": "constant", "value": [0, 1]},
            "p3": {"type": "uniform", "low": 0, "high": 1},
            "p4": staircase | {"support": [3, 5], "variance": [0.0025, 1]},
            "p5": staircase | {"support": [-4, 1], "variance": [0.0025, 4]},
        },
        steps=[{"type": "calibrate"} | (binned(25) | {"samples": 1000} if recipe else {}), "predict"],
    )


def true_failure_probability(design):
    """Of the controller, with the true scatter and constants. The baseline fills in what `design` leaves out."""
    truth = study("controller", "box.toml")
    known = {name.removesuffix(".value"): value for name, value in TRUE_CONSTANTS.items()} | design
    truth.inputs |= {name: {"type": "constant", "value": value} for name, value in known.items()}
    method = {"type": "monte-carlo", "samples": 2**16}
    truth.steps = [{"type": "reliability", "failure": "max(g1, g2, g3) >= 0", "propagator": method}]
    return truth.run(store=False).summary()["steps"]["reliability"]["pf"]["estimate"]
