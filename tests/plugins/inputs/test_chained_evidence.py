"""Steps that take an earlier step's result as their prior, and reports that are hard to simulate."""

import numpy as np
import pytest
from scipy import stats
from scipy.special import expit

import uqcore
from uqcore_compare._weighing import Weighing

FIRST = np.array([4.1, 4.2, 4.0, 4.15, 3.9, 4.05, 4.3, 3.8])
NORMAL = {"type": "normal", "mean": [0, 10], "std": [0.1, 3]}
FAMILIES = {"normal": {"mean": [3, 5], "std": 0.2}, "gumbel": {"mean": [3, 5], "std": 0.2}}
FIT = {"type": "fit", "input": "x", "points": FIRST.tolist(), "sampler": {"type": "tmcmc", "particles": 1000}}


def study(steps, tests=None, formula="x", **inputs):
    data = {} if tests is None else {"data": {"table": {"y": list(tests)}}}
    model = {"type": "formula", "outputs": {"y": formula}}
    return uqcore.Study(model=model, inputs={"x": NORMAL} | inputs, steps=steps, **data)


def last(study):
    return list(study.run().summary()["steps"].values())[-1]


def said(summary, code):
    return " ".join(each["message"] for each in summary["warnings"] if each["code"] == code)


def constrain(*reports, **settings):
    return {"type": "constrain", "reports": list(reports), "samples": 128, **settings}


@pytest.mark.slow
@pytest.mark.parametrize("shift", [0.1, 1.5])
@pytest.mark.parametrize("kind", ["fit", "calibrate", "constrain"])
def test_evidence_far_out_in_an_earlier_posterior_is_warned_of(kind, shift):
    second = FIRST + shift
    steps = {
        "fit": FIT | {"name": "again", "points": second.tolist()},
        "calibrate": "calibrate",
        "constrain": constrain({"mean": "y", "value": second.mean(), "specimens": 50}),
    }
    summary = last(study([FIT, steps[kind]], second if kind == "calibrate" else None))
    assert ("contradicts what earlier steps found" in said(summary, "misfit")) == (shift > 1)


@pytest.mark.slow
def test_an_unfitted_unknown_near_an_end_of_a_wide_range_is_no_conflict():
    gain = {"type": "constant", "value": [0, 2000]}
    assert "contradicts" not in said(last(study([FIT, "calibrate"], FIRST, "g * x", g=gain)), "misfit")


@pytest.mark.parametrize(
    ("steps", "lost"),
    [
        (["calibrate", FIT], True),
        ([constrain({"mean": "y", "value": 4.1, "specimens": 10})], True),
        ([FIT, "calibrate"], False),
    ],
)
def test_a_calibration_that_starts_again_says_what_it_loses(steps, lost):
    summary = last(study([*steps, {"type": "calibrate", "name": "again"}], FIRST))
    assert bool(said(summary, "evidence-left-out")) == lost


def test_a_metric_hardly_tells_families_apart_from_few_tests():
    by_metric = {"type": "calibrate", "likelihood": "metric"}
    summary = last(study([by_metric], FIRST, x={"type": "unknown-family", "families": FAMILIES}))
    assert "families of x" in said(summary, "few-specimens")


@pytest.mark.parametrize(("rate", "remedy"), [(2e-4, "32,768"), (1 - 2e-4, "32,768"), (0, "too rare")])
def test_a_rate_too_rare_for_the_simulated_specimens_is_refused(rate, remedy):
    with pytest.raises(uqcore.StudyError, match=f"reports.1: .*cannot resolve.*{remedy}"):
        study([constrain({"probability": "y > 7", "value": rate, "specimens": 100_000})]).check()


@pytest.mark.parametrize(("specimens", "rough"), [(30, False), (100_000, True)])
def test_a_rate_known_better_than_it_is_simulated_is_warned_of(specimens, rough):
    report = {"probability": "y > 7", "value": 0.2, "specimens": specimens}
    other = {"type": "normal", "mean": 0, "std": 1}
    summary = last(study([constrain(report)], formula="x + a + b", x=NORMAL | {"std": 1}, a=other, b=other))
    assert ("Raise the step's `samples`" in said(summary, "not-converged")) == rough


@pytest.mark.parametrize("gap", [0.0, 3.0, 500.0])
@pytest.mark.parametrize("weight", [1e-9, 0.3, 1 - 1e-9])
def test_a_mixtures_quantiles_are_exact_whatever_its_weights(gap, weight):
    families = {"normal": {"mean": 0, "std": 1}, "gumbel": {"location": gap, "scale": 0.5}}
    mixture = uqcore.Marginal.from_spec({"type": "mixture", "families": families, "weights": [weight, 1 - weight]})
    z = np.linspace(-7, 7, 200)
    x = mixture.from_normal(z[None], mixture.bind(np.empty((1, 0))))[0]
    with np.errstate(over="ignore"):
        below = weight * stats.norm.cdf(x) + (1 - weight) * stats.gumbel_r.cdf(x, gap, 0.5)
        above = weight * stats.norm.sf(x) + (1 - weight) * stats.gumbel_r.sf(x, gap, 0.5)
    np.testing.assert_allclose(np.where(z < 0, below, above), stats.norm.cdf(-np.abs(z)), rtol=1e-8)


@pytest.mark.parametrize("kind", ["fit", "calibrate"])
def test_families_are_weighed_by_a_sampler_that_gives_no_evidence(kind):
    class Importance(uqcore.Sampler):
        key = "plain-importance"

        def sample(self, target, rng):
            v = rng.random((20_000, target.dim))
            return uqcore.Draws(v, log_weights=target.log_likelihood(v))

    means, scale = np.linspace(3, 5, 2000)[:, None], 0.2 * np.sqrt(6) / np.pi
    normal = stats.norm.pdf(FIRST, means, 0.2).prod(axis=1).sum()
    gumbel = stats.gumbel_r.pdf(FIRST, means - np.euler_gamma * scale, scale).prod(axis=1).sum()
    step, tests = (FIT, None) if kind == "fit" else ({"type": "calibrate"}, FIRST)
    summary = last(study([step | {"sampler": Importance()}], tests, x={"type": "unknown-family", "families": FAMILIES}))
    row = summary["unknowns"]["x.is normal"]
    assert row["mean"] == pytest.approx(normal / (normal + gumbel), abs=4 * row["mc_error"])


def test_a_gap_of_two_large_errors_leaves_a_probability_in_doubt():
    results = {
        name: uqcore.StepResult({"log_evidence": evidence, "log_evidence_error": error})
        for name, evidence, error in [("a", 10.0, 0.0), ("b", 0.0, 5.0)]
    }
    gaps = np.linspace(-30, 50, 4001)
    exact = np.sqrt(np.average((expit(gaps) - expit(10)) ** 2, weights=stats.norm.pdf(gaps, 10, 5)))
    assert Weighing(results, None, False).rows()["a"]["probability_error"] == pytest.approx(exact, rel=0.1)


@pytest.mark.slow
def test_families_behind_noisy_histories_get_steady_evidences():
    rng, times = np.random.default_rng(2), np.linspace(0, 2, 21)
    curves = rng.normal(2, 0.2, (20, 1)) * np.exp(-times) + rng.normal(0, 0.05, (20, 21))
    table = {"specimen": np.repeat(np.arange(20), 21), "time": np.tile(times, 20), "y": curves.ravel()}
    results = uqcore.Study(
        model={"type": "formula", "outputs": {"y": "x * exp(-t)"}, "histories": {"y": times.tolist()}},
        data={"table": table, "noise": 0.05},
        inputs={"x": {"type": "normal", "mean": [1, 3], "std": [0.02, 1]}},
        steps=[{"type": "compare", "families": ["normal", "gumbel"]}, "p-box"],
    ).run()
    steps = results.summary()["steps"]
    assert all(row["log_evidence_error"] < 0.3 for row in steps["compare"]["candidates"].values())
    assert any("Histories get no bounds" in note for note in steps["p-box"]["notes"])
