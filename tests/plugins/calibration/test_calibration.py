import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import uqcore
from exact_posteriors import CASES, metropolis
from studies import calibrated, codes, direct_study, stiffnesses
from uqcore_models import PythonModel
from uqcore_staircase import Staircase, heights

FEW = {"type": "tmcmc", "particles": 400}


@pytest.fixture(scope="module")
def exact():
    """The posterior of `direct_study` on a grid: each unknown's mean and sd, and the log evidence."""
    mean, std = np.meshgrid(np.linspace(2, 6, 801), np.linspace(0.05, 1, 401))
    log_likelihood = stats.norm.logpdf(stiffnesses()[:, None, None], mean, std).sum(axis=0)
    weights = uqcore.normalised_weights(log_likelihood.ravel())
    moments = {name: uqcore.describe(values.ravel(), weights) for name, values in (("x.mean", mean), ("x.std", std))}
    return moments, special.logsumexp(log_likelihood) - np.log(log_likelihood.size)


@pytest.mark.slow
@pytest.mark.parametrize("name", CASES)
def test_the_default_matches_the_exact_posterior(name):
    compared = pd.concat([CASES[name].compare(seed, sampler=FEW) for seed in range(2)]).groupby(level=0).mean()
    assert compared["shift"].mean() < 0.5
    assert compared["width"].between(0.75, 1.4).all()


@pytest.mark.slow
def test_normal_data_give_the_exact_posterior_and_evidence_without_warnings(exact):
    summary = calibrated(direct_study())
    for name, expected in exact[0].items():
        found = summary["unknowns"][name]
        assert found["mean"] == pytest.approx(expected["mean"], abs=4 * found["mc_error"])
        assert found["sd"] == pytest.approx(expected["sd"], abs=4 * found["mc_error"])
    assert summary["log_evidence"] == pytest.approx(exact[1], abs=0.1)
    assert summary["warnings"] == []


def test_one_datum_with_known_noise():
    inputs = {"x": {"type": "constant", "value": {"type": "normal", "mean": 0, "std": 1}}}
    summary = calibrated(direct_study([3.0], inputs=inputs, noise=0.3))
    found = summary["unknowns"]["x.value"]
    assert (found["mean"], found["sd"]) == pytest.approx((2.752294, 0.287348), abs=4 * found["mc_error"])
    assert summary["log_evidence"] == pytest.approx(-5.090468, abs=4 * summary["log_evidence_error"])
    assert summary["model_runs"] < 2 * summary["likelihood_calls"]  # nothing scatters: one run a call, not 256


@pytest.mark.slow
def test_unknown_noise_is_calibrated_and_left_out_of_the_prediction(exact):
    study = direct_study(inputs={"x": {"type": "constant", "value": [2, 6]}}, noise=[0.05, 1])
    study.steps.append("predict")
    steps = study.run().summary()["steps"]
    noise = steps["calibrate"]["unknowns"]["y.noise"]
    assert noise["mean"] == pytest.approx(exact[0]["x.std"]["mean"], abs=4 * noise["mc_error"])
    assert steps["predict"]["outputs"]["y"]["sd"] == pytest.approx(exact[0]["x.mean"]["sd"], rel=0.15)


@pytest.mark.slow
def test_a_staircase_against_its_exact_posterior():
    rng = np.random.default_rng(0)
    values = rng.beta(2, 5, 150)
    counts = np.histogram(values, 50, (0, 1))[0]
    staircase = Staircase(support=(0, 1))

    def log_likelihood(v):
        return np.nan_to_num(special.xlogy(counts, heights(staircase.from_cube(v), (0, 1))).sum(axis=1), nan=-np.inf)

    v = metropolis(log_likelihood, np.array([0.1, 0.01, 0.5, 0.1]), np.zeros(4), np.ones(4), rng, steps=800)
    reference = staircase.from_cube(v)
    summary = calibrated(direct_study(values, inputs={"x": staircase}))
    ours = pd.DataFrame(summary["unknowns"]).T
    assert list(ours.index) == [f"x.{name}" for name in ("mean", "variance", "m3", "m4", "skewness", "kurtosis")]
    assert np.mean(np.abs(ours["mean"][:4] - reference.mean(axis=0)) / reference.std(axis=0)) < 0.5
    widths = (ours["q95"] - ours["q05"])[:4] / np.ptp(np.quantile(reference, [0.05, 0.95], axis=0), axis=0)
    assert widths.between(0.75, 1.4).all()


def test_the_evidence_allows_for_impossible_points():
    """An input that nothing responds to must not change the evidence, though half of its prior box is impossible."""
    inputs = {"x": {"type": "normal", "mean": [2, 6], "std": 0.3}}
    seen = []

    def model(x, idle):
        seen.append(np.isfinite(idle).all())
        return x

    plain = calibrated(direct_study(inputs=inputs))
    inputs["idle"] = {"type": "beta", "mean": [0, 1], "std": [0.1, 0.7]}
    wider = calibrated(direct_study(inputs=inputs, model=PythonModel(function=model, outputs=["y"]), sampler=FEW))
    error = np.hypot(plain["log_evidence_error"], wider["log_evidence_error"])
    assert wider["log_evidence"] == pytest.approx(plain["log_evidence"], abs=4 * error)
    assert all(seen)


@pytest.mark.slow
@pytest.mark.parametrize("kernel", ["gaussian", "epanechnikov", "sharp"])
@pytest.mark.parametrize("metric", ["euclidean", "bhattacharyya", "wasserstein"])
def test_any_metric_and_kernel_works_with_no_width(exact, metric, kernel):
    summary = calibrated(direct_study(metric={"type": metric, "kernel": kernel}, sampler=FEW))
    for name in ["x.mean"] if metric == "euclidean" else exact[0]:
        found, expected = summary["unknowns"][name], exact[0][name]
        assert found["q025"] < expected["mean"] < found["q975"]
        assert 0.6 < found["sd"] / expected["sd"] < 2.5


@pytest.mark.parametrize(
    ("kernel", "width", "sd", "evidence"),
    [("gaussian", 0.1, 0.070711, 6.96041e-4), ("sharp", 0.001, 0.001 / 5**0.5, 4 / 3 * np.pi * 1e-9 / 8 / 0.002)],
)
def test_a_given_width_gives_the_closed_form(kernel, width, sd, evidence):
    study = uqcore.Study(
        model={"type": "formula", "outputs": {name: name for name in "abc"}},
        data=pd.DataFrame({name: [0.0] for name in "abc"}),
        inputs={name: {"type": "constant", "value": [-1, 1]} for name in "abc"},
        steps=[{"type": "calibrate", "metric": {"type": "euclidean", "kernel": kernel, "width": width}}],
    )
    summary = calibrated(study)
    assert summary["unknowns"]["a.value"]["sd"] == pytest.approx(sd, rel=4 / (2 * summary["effective_draws"]) ** 0.5)
    assert summary["log_evidence"] == pytest.approx(np.log(evidence), abs=4 * summary["log_evidence_error"])


def test_a_sharp_kernel_that_nothing_fits_in_is_an_error_not_a_posterior():
    with pytest.raises(uqcore.RunError, match="larger `width`"):
        direct_study(metric={"type": "wasserstein", "kernel": "sharp", "width": 1e-4}, sampler=FEW).run()


@pytest.mark.slow
@pytest.mark.parametrize("how", ["nan", "raise"])
@pytest.mark.parametrize(("likelihood", "limit"), [("auto", 0.999), ("metric", 0.99999)])
def test_failed_runs_are_counted_and_the_answer_stands(exact, how, likelihood, limit):
    """Each likelihood meets dozens of failures or more: the default makes far fewer runs."""
    asked = []

    def model(x):
        failing = (x > 7.5) | (np.sin(1e7 * x) > limit)
        if how == "raise" and failing.any():
            raise FloatingPointError("no convergence")
        asked.append((len(x), failing.sum()))
        return np.where(failing, np.nan, x)

    study = direct_study(model=PythonModel(function=model, outputs=["y"]), sampler=FEW, likelihood=likelihood)
    summary = calibrated(study)
    assert codes(summary) == ["failed-runs"]
    assert "Within the posterior" in summary["notes"][-1]
    assert "At x = " in summary["warnings"][0]["message"]
    if how == "nan":
        assert [summary["model_runs"], summary["failed_runs"]] == np.sum(asked, axis=0).tolist()
    found = summary["unknowns"]["x.mean"]
    assert found["mean"] == pytest.approx(exact[0]["x.mean"]["mean"], abs=4 * found["mc_error"])


def test_a_range_that_excludes_the_truth_is_flagged():
    summary = calibrated(direct_study(inputs={"x": {"type": "normal", "mean": [4.5, 6], "std": 0.3}}))
    assert codes(summary) == ["misfit", "at-bound"]


def test_too_small_a_simulation_is_flagged():
    study = direct_study(np.random.default_rng(0).normal(0, 1, 3000) ** 2, samples=16, sampler=FEW)
    study.model = {"type": "formula", "outputs": {"y": "x * w"}}
    study.inputs["x"] = {"type": "lognormal", "mean": [0.1, 3], "std": [0.1, 3]}
    study.inputs["w"] = {"type": "gamma", "mean": 1, "std": 1}
    assert any("`samples`" in warning["message"] for warning in calibrated(study)["warnings"])


@pytest.mark.slow
@pytest.mark.parametrize("formulas", [{"y": "x", "z": "2 * x"}, {"y": "x", "z": "x^3"}])
@pytest.mark.parametrize("likelihood", ["auto", "metric"])
def test_more_outputs_than_directions_of_scatter(exact, formulas, likelihood):
    study = direct_study(model={"type": "formula", "outputs": formulas}, likelihood=likelihood)
    study.inputs["idle"] = {"type": "normal", "mean": 0, "std": 1}
    study.data.table["z"] = uqcore.Formula(formulas["z"], {"x": 1})({"x": stiffnesses()}).round(3)
    summary = calibrated(study)
    if likelihood == "metric":
        assert "reduced to 1 principal component" in summary["notes"][1]
    assert summary["warnings"] == []
    found, expected = summary["unknowns"]["x.mean"], exact[0]["x.mean"]
    assert found["mean"] == pytest.approx(expected["mean"], abs=0.5 * expected["sd"])
    assert 0.75 < found["sd"] / expected["sd"] < 1.4


def test_a_second_calibration_does_not_count_the_tests_twice():
    study = direct_study()
    study.steps.append({"type": "calibrate", "name": "again"})
    first, second = (step["unknowns"]["x.mean"]["sd"] for step in study.run().summary()["steps"].values())
    assert second == pytest.approx(first, rel=0.15)


def test_a_study_that_cannot_explain_scatter_is_refused():
    with pytest.raises(uqcore.StudyError, match="`noise`"):
        direct_study(inputs={"x": {"type": "constant", "value": [2, 6]}}).check()
    with pytest.raises(uqcore.StudyError, match="nothing is unknown"):
        direct_study(inputs={"x": {"type": "normal", "mean": 4, "std": 1}}).check()


def test_a_plugin_that_returns_the_wrong_shape_is_named():
    class Scalar(uqcore.Metric):
        key = "scalar"

        def distance(self, observed, simulated):
            return 1.0

    class Flat(uqcore.Sampler):
        key = "flat"

        def sample(self, target, rng):
            return uqcore.Draws(rng.random(10))

    with pytest.raises(uqcore.RunError, match=r"'scalar'.*shape \(\)"):
        direct_study(metric=Scalar()).run()
    with pytest.raises(uqcore.RunError, match=r"'flat'.*\(count, 2\)"):
        direct_study(sampler=Flat()).run()


def two_outputs(formulas, noise=None):
    """Tests without measurement error of a model with one scattering input and one unknown constant, which is 1."""
    study = direct_study(model={"type": "formula", "outputs": formulas}, noise=noise)
    study.inputs["b"] = {"type": "constant", "value": [-5, 5]}
    study.data.table["z"] = uqcore.Formula(formulas["z"], {"x": 1, "b": 1})(
        {"x": stiffnesses(), "b": np.ones(40)}
    ).round(4)
    return study


@pytest.mark.slow
@pytest.mark.parametrize("noise", [None, 0.01, [0.002, 0.1]])
@pytest.mark.parametrize("second", ["x + b", "sqrt(abs(x)) + b"])
def test_data_thinner_than_the_noise_or_without_any_still_fix_every_unknown(exact, second, noise):
    unknowns = calibrated(two_outputs({"y": "x", "z": second}, noise))["unknowns"]
    for name, expected in exact[0].items():
        assert unknowns[name]["mean"] == pytest.approx(expected["mean"], abs=0.5 * expected["sd"])
        assert 0.75 < unknowns[name]["sd"] / expected["sd"] < 1.4
    assert unknowns["b.value"]["q025"] < 1 < unknowns["b.value"]["q975"] < 1.02


@pytest.mark.parametrize(("likelihood", "warned"), [("auto", []), ("metric", ["discrete-output"])])
def test_a_pass_or_fail_output_is_not_overconfident_and_is_flagged_by_a_metric(likelihood, warned):
    study = direct_study([0.0, 1.0] * 25, model={"type": "formula", "outputs": {"y": "x > 0"}}, likelihood=likelihood)
    study.inputs["x"] = {"type": "normal", "mean": [-3, 3], "std": 1}
    summary = calibrated(study)
    assert codes(summary) == warned
    binomial_sd = (0.25 / 50) ** 0.5 / stats.norm.pdf(0)
    assert 0.75 < summary["unknowns"]["x.mean"]["sd"] / binomial_sd < 1.4
    study.data.table["y"] = 0.0
    with pytest.raises(uqcore.StudyError, match="same result"):
        study.check()


@pytest.mark.parametrize(("values", "widest"), [([4.0, 4.1, 4.3], 3), (stiffnesses(), 1e6)], ids=["3 tests", "vague"])
def test_a_prior_far_wider_than_the_data_gives_the_closed_form(values, widest):
    """With flat priors, the sum of squares over the variance is chi-squared with n - 2 degrees of freedom."""
    inputs = {"x": {"type": "normal", "mean": [4 - 5 * widest, 4 + 5 * widest], "std": [0, widest]}}
    summary = calibrated(direct_study(values, inputs=inputs))
    squares, chi2 = len(values) * np.var(values), stats.chi2(len(values) - 2)
    level = chi2.sf(squares / summary["unknowns"]["x.std"]["q50"] ** 2) / chi2.sf(squares / widest**2)
    assert level == pytest.approx(0.5, abs=4 * 0.5 / summary["effective_draws"] ** 0.5)


@pytest.mark.slow
def test_a_staircase_with_bins_wider_than_the_scatter_is_flagged():
    values = np.random.default_rng(0).normal(4, 0.02, 40)
    summary = calibrated(direct_study(values, inputs={"x": Staircase(support=(0, 10))}, sampler=FEW))
    assert any("Narrow `support`" in warning["message"] for warning in summary["warnings"])
