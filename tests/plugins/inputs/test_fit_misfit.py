"""The check of fit of the step `fit`."""

import numpy as np
import pytest

import uqcore
from uqcore_sparse_data._misfit import misfit

WIDE = {"type": "normal", "mean": [-10, 30], "std": [0.1, 30]}
RNG = np.random.default_rng(0)
CLUSTERS = np.r_[np.linspace(0, 1, 50), np.linspace(19, 20, 50)]
CASES = {
    "two clusters": (WIDE, {"points": CLUSTERS}, "two modes|clusters"),
    "clusters of intervals": (WIDE, {"intervals": np.column_stack([CLUSTERS, CLUSTERS + 0.5])}, "two modes|clusters"),
    "skewed": (WIDE, {"points": RNG.lognormal(0, 1, 80)}, "skewed|does not explain"),
    "an outlier": (WIDE, {"points": [*RNG.normal(10, 1, 20), 1.0]}, "1 of the 21 measurements: point 21"),
    "a fixed sd": (WIDE | {"std": 3}, {"points": RNG.normal(10, 1, 30)}, "scatters less"),
    "too small a noise": (
        {"type": "constant", "value": [0, 20]},
        {"points": RNG.normal(10, 1, 30), "noise": 0.5},
        "`noise`",
    ),
}


@pytest.mark.slow
@pytest.mark.parametrize("case", CASES)
def test_a_family_that_does_not_fit_is_warned_of(case):
    marginal, settings, words = CASES[case]
    step = {"type": "fit", "sampler": {"type": "tmcmc", "particles": 300}, **settings}
    warnings = uqcore.Study(inputs={"x": marginal}, steps=[step]).run().steps["fit"].warnings
    said = " ".join(each.message for each in warnings if each.code == "misfit")
    assert any(each in said for each in words.split("|")), said


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["points", "rounded", "run-outs", "counts"])
def test_the_right_family_is_seldom_warned_of(kind):
    """At the true values, where the tests are least forgiving. Their level is 0.6% in all."""
    rng, alarms = np.random.default_rng(1), 0
    space = uqcore.Space({"x": uqcore.Marginal.from_spec({"type": "normal", "mean": [-1e-6, 1e-6], "std": 1})})
    for _ in range(60):
        x, count = rng.normal(0, 1, 100), None
        if kind in ("rounded", "counts"):
            x = x.round()
        if kind == "counts":
            x, count = np.unique(x, return_counts=True)
        stopped = (x > -0.5) & (kind == "run-outs")
        ends = np.column_stack([np.where(stopped, -0.5, x), np.where(stopped, np.inf, x)])
        alarms += bool(
            misfit("x", uqcore.Knowledge(space), uqcore.Measurements(ends, ["a"] * len(x), (), count), None, rng)
        )
    assert alarms <= 3
