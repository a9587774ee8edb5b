"""`calibrate-constants` where something scatters, or the noise is correlated."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import uqcore
from grid_posterior import grid_posterior
from small_validations import LINE, assert_normal, codes, constant, formula, normal, run, step, study

pytestmark = pytest.mark.slow

LIFE = {"a": {"type": "lognormal", "log_mean": [12, 18], "log_std": [0.2, 4]}}
LIVES = np.random.default_rng(3).lognormal(14.5, 1.5, 20).round()
OFFSET = {"a": constant(normal(2, 1)), "x": constant(1), "b": normal(0, 0.5)}


def constants(**settings):
    return step("calibrate-constants", name="c", **settings)


def exact_for_lives(stop=np.inf):
    def log_likelihood(p):
        law = stats.norm(p["a.log_mean"], p["a.log_std"])
        return np.where(stop < LIVES, law.logsf(np.log(min(stop, 1e30))), law.logpdf(np.log(LIVES))).sum(axis=1)

    return grid_posterior(log_likelihood, {"a.log_mean": (12, 18), "a.log_std": (0.2, 4)})


def assert_exact(summary, exact):
    assert summary["method"] == "specimens"
    for name, mean in exact.mean.items():
        assert_normal(summary["unknowns"][name], mean, exact.sd[name])


def test_lives_that_span_decades_and_their_failure_probability():
    found = run("a", LIFE, constants(tests={"y": LIVES}, samples=64), step("reliability", failure="y < 16000"))
    assert_exact(found["c"], exact_for_lives())
    assert (found["c"]["specimens"], found["c"]["matched_outputs"], found["c"]["warnings"]) == (20, ["y"], [])
    assert any("`samples` was not needed" in note for note in found["c"]["notes"])
    # With flat priors on the mean and the sd, a new log life follows Student's t with n - 2 degrees of freedom.
    logs, n = np.log(LIVES), len(LIVES)
    pf = stats.t(n - 2, logs.mean(), np.sqrt(logs.var() * (n + 1) / (n - 2))).cdf(np.log(16000))
    assert found["reliability"]["pf"]["estimate"] == pytest.approx(pf, rel=0.25)


@pytest.mark.parametrize(
    ("key", "own_file"), [("calibrate", False), ("calibrate-constants", False), ("calibrate-constants", True)]
)
def test_a_runout_column_is_censored(tmp_path, key, own_file):
    stop = 3e6
    pd.DataFrame({"y": np.minimum(LIVES, stop), "runout": (stop < LIVES).astype(int)}).to_csv(
        tmp_path / "lives.csv", index=False
    )
    source = {"file": "lives.csv"}
    calibration = step(key, **source) if own_file else step(key)
    found = run("a", LIFE, calibration, data=None if own_file else source, folder=tmp_path)
    assert_exact(found[key], exact_for_lives(stop))


@pytest.mark.parametrize("noise", [0.4, [0.05, 1]])
def test_a_steps_own_noise_takes_the_place_of_that_of_the_data(noise):
    x = np.arange(1.0, 13)
    y = 2 * x + np.random.default_rng(0).normal(0, 0.8, 12)
    data = {"table": {"x": [1, 2], "y": [5.0, 7.0]}, "conditions": ["x"], "noise": [2, 3]}
    inputs = OFFSET | {"a": constant([1, 3])}
    found = run("a*x + b", inputs, constants(tests={"x": x, "y": y}, noise=noise), data=data)["c"]
    other = "y.noise" if noise == 0.4 else "y in c.noise"

    def log_likelihood(p):
        return stats.norm.logpdf(y, p["a.value"] * x, np.hypot(0.5, p.get("y in c.noise", 0.4))).sum(axis=1)

    assert_exact(found, grid_posterior(log_likelihood, {"a.value": (1, 3), other: (2, 3) if noise == 0.4 else noise}))
    assert_normal(found["unknowns"]["y.noise"], 2.5, 12**-0.5)


@pytest.mark.parametrize("own_file", [True, False])
@pytest.mark.parametrize("scatter", [0, 0.5])
def test_noise_that_is_correlated_along_a_history(tmp_path, own_file, scatter):
    t = np.linspace(0.25, 3, 12)
    gaps = np.abs(t[:, None] - t)

    def covariance(length):
        return scatter**2 + 0.09 * np.exp(-gaps / length)

    y = np.random.default_rng(0).multivariate_normal(2 * t, covariance(1), 4)
    table = pd.DataFrame({"specimen": np.repeat(list("ABCD"), 12), "time": np.tile(t, 4), "y": y.ravel()})
    table.to_csv(tmp_path / "paths.csv", index=False)
    source = {"file": "paths.csv", "noise": 0.3, "noise_length": [0.1, 3]}
    model = formula("a*t + b", histories={"y": [0, 3]})
    inputs = {"a": constant([1, 3]), "b": normal(0, scatter) if scatter else constant(0)}
    found = run(
        model, inputs, constants(**source if own_file else {}), data=None if own_file else source, folder=tmp_path
    )

    def log_likelihood(p):
        matrices, misses = covariance(p["y.noise_length"][..., None]), y.T - (p["a.value"] * t)[..., None]
        return -0.5 * (misses * np.linalg.solve(matrices, misses)).sum(axis=(1, 2)) - 2 * np.linalg.slogdet(matrices)[1]

    assert_exact(found["c"], grid_posterior(log_likelihood, {"a.value": (1, 3), "y.noise_length": (0.1, 3)}))


def test_a_share_of_each_measured_value_is_simulated():
    found = run("a*x + b", OFFSET, constants(tests=LINE, noise="5%", samples=256))["c"]
    x, y = np.array(list(LINE.values()))
    variances = 0.25 + (0.05 * y) ** 2
    precision = 1 + np.sum(x**2 / variances)
    assert_normal(found["unknowns"]["a.value"], (2 + np.sum(x * y / variances)) / precision, precision**-0.5)
    assert (found["method"], found["samples"], found["warnings"]) == ("simulated", 256, [])
    assert any("a share of each measured value" in note for note in found["notes"])


def test_a_simulated_likelihood_that_is_rough_says_so():
    tests = {"y": LIVES, "x": [[0.999, 1.001]] * len(LIVES)}
    found = run("a*x", LIFE | {"x": constant(1)}, constants(tests=tests, samples=128))["c"]
    assert found["method"] == "simulated"
    assert "not-converged" in codes(found)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        (constants(tests=LINE, noise=0.2, noise_length=1), "it serves a history"),
        (constants(tests={"x": [1, [1, 2]], "y": [2, 3], "z": [1, 2]}), "no measurement noise.*x is an interval"),
    ],
)
def test_mistakes_are_refused(settings, message):
    with pytest.raises(uqcore.StudyError, match=message):
        study(formula({"y": "a*x + b", "z": "b"}), OFFSET, settings).check()
