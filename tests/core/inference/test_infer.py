"""`infer`, with likelihoods whose posteriors are known."""

import inspect
import math

import numpy as np
import pytest
from scipy.stats import norm

import uqcore
from uqcore.inference import infer

TESTS = np.random.default_rng(5).normal(3.0, 0.5, 25)  # synthetic
SD = 0.5 / math.sqrt(len(TESTS))


class Direct(uqcore.LogLikelihood):
    def __init__(self, values):
        self.values = values

    def terms(self, population):
        return population.space.inputs["x"].logpdf(self.values[None], population.parameters("x"))

    def __call__(self, population):
        assert population.possible.all()
        return self.terms(population).sum(axis=1)


class Measured(uqcore.Likelihood):
    """The output is the input itself."""

    key = "measured"

    def prepare(self, context):
        return Direct(context.specimens.readings["y"].low)


class Update(uqcore.Calibration):
    """A step of its own."""

    key = "update"
    sampler = uqcore.Nested(uqcore.Sampler, "tmcmc")

    def prepare(self, context):
        return Measured().prepare(context)


class Infers(uqcore.Step):
    key = "infers"

    def __init__(self, make=None):
        super().__init__()
        self._make = make

    def run(self, context):
        self.found = infer(context, self._make(context), uqcore.Sampler.from_spec("tmcmc"))
        return self.found.result()


def study(*steps, values=TESTS, std=0.5):
    return uqcore.Study(
        model={"type": "formula", "outputs": {"y": "x"}},
        data={"table": {"y": values}},
        inputs={"x": {"type": "normal", "mean": [0, 5], "std": std}},
        steps=list(steps),
    )


def inferred(make, **parts):
    step = Infers(make)
    study(step, **parts).run()
    return step.found


def codes(summary):
    return [each["code"] for each in summary["warnings"]]


@pytest.mark.slow
@pytest.mark.parametrize(
    "step", [{"type": "calibrate", "likelihood": Measured()}, Update()], ids=["likelihood", "step"]
)
def test_a_third_partys_part_runs_saves_loads_and_draws(step, tmp_path):
    import arviz

    from uqcore_dashboards._sections import sections

    assert sum(len(inspect.getsourcelines(part)[0]) for part in (Direct, Measured, Update)) < 40
    study(step).run().save(tmp_path / "result.nc")
    loaded = uqcore.load(tmp_path / "result.nc")
    ((name, summary),) = loaded.summary()["steps"].items()
    row = summary["unknowns"]["x.mean"]
    assert abs(row["mean"] - TESTS.mean()) < 4 * row["mc_error"]
    assert row["sd"] == pytest.approx(SD, rel=4 / math.sqrt(2 * summary["effective_draws"]))
    exact = norm.logpdf(TESTS, TESTS.mean(), 0.5).sum() + math.log(SD * math.sqrt(2 * math.pi) / 5)
    assert abs(summary["log_evidence"] - exact) < 4 * summary["log_evidence_error"]
    assert codes(summary) == []
    assert summary.get("method") == {"calibrate": "measured", "update": None}[name]
    assert any(isinstance(block, list) and block for block in sections(loaded))

    tree = arviz.from_netcdf(tmp_path / "result.nc")
    means = tree["posterior"]["x.mean"].values[0]
    np.testing.assert_allclose(tree["log_likelihood"]["tests"][0], norm.logpdf(TESTS, means[:, None], 0.5), atol=1e-5)
    others = (TESTS.sum() - TESTS) / (len(TESTS) - 1)
    left_out = norm.logpdf(TESTS, others, 0.5 * math.sqrt(1 + 1 / (len(TESTS) - 1))).sum()
    assert arviz.loo(tree).elpd_loo == pytest.approx(left_out, abs=0.3)


@pytest.mark.slow
def test_a_third_partys_step_serves_recovery_compare_and_constrain():
    steps = [
        {"type": "recovery", "calibration": Update(), "data_sets": 2},
        {"type": "compare", "calibration": Update(), "families": ["normal", "gumbel"]},
        {"type": "constrain", "calibration": Update(), "reports": [{"mean": "y", "value": 3.0}], "samples": 64},
    ]
    found = study(*steps).run().summary()["steps"]
    assert found["recovery"]["data_sets"] == 2
    assert set(found["compare"]["candidates"]) == {"normal", "gumbel"}
    assert found["constrain"]["unknowns"]["x.mean"]["mean"] == pytest.approx(3.0, abs=1e-6)


def test_it_samples_again_while_the_likelihood_gets_better():
    class Rough(Direct):
        def refined(self, posterior):
            return Direct(TESTS)

    found = inferred(lambda _: Rough(TESTS + 1))
    row = found.summary["unknowns"]["x.mean"]
    assert abs(row["mean"] - TESTS.mean()) < 4 * row["mc_error"]
    assert not found.warnings


def test_a_likelihood_that_never_settles_is_warned_of():
    class Restless(Direct):
        def refined(self, posterior):
            return self

    assert [each.code for each in inferred(lambda _: Restless(TESTS)).warnings] == ["not-converged"]


@pytest.mark.parametrize("finer", [False, True])
def test_alternatives_enter_the_error(finer):
    class Noisy(Direct):
        alternatives_are_finer = finer

        def alternatives(self):
            return (Direct(TESTS + SD * shift) for shift in (1, 2, 3))

    found = inferred(lambda _: Noisy(TESTS))
    # The shift is estimated from the variance of 64 draws.
    expected = math.sqrt(14 / 3) if finer else 1.0
    assert found.summary["unknowns"]["x.mean"]["mc_error"] == pytest.approx(expected * SD, rel=3 * math.sqrt(2 / 64))
    assert [each.code for each in found.warnings] == ["not-converged"]


def test_unknowns_that_a_likelihood_adds_go_with_the_data():
    def make(context):
        prepared = Direct(TESTS)
        space = uqcore.Space(context.space.inputs, noise={"y": uqcore.Unknown(0.0, 1.0)})
        prepared.prior = uqcore.Extended(space, context.knowledge)
        return prepared

    posterior = inferred(make).posterior
    assert list(posterior.space.unknowns) == ["x.mean", "y.noise"]
    assert list(posterior.without_data().space.unknowns) == ["x.mean"]


@pytest.mark.slow
@pytest.mark.parametrize("second", ["calibrate", "fit"])
def test_tests_far_in_the_tail_of_a_fit_get_the_joint_posterior(second):
    first, later = 2 + 0.1 * norm.ppf((np.arange(4) + 0.5) / 4), 3 + 0.1 * norm.ppf((np.arange(30) + 0.5) / 30)
    steps = {"calibrate": {"type": "calibrate"}, "fit": {"type": "fit", "points": later.tolist()}}
    results = study(
        {"type": "fit", "points": first.tolist()}, steps[second] | {"name": "second"}, values=later, std=0.1
    )
    found = results.run().summary()["steps"]["second"]
    row = found["unknowns"]["x.mean"]
    assert abs(row["mean"] - (4 * 2 + 30 * 3) / 34) < 4 * row["mc_error"] + 0.1 * row["sd"]
    assert row["sd"] == pytest.approx(0.1 / math.sqrt(34), rel=0.15)
    assert any("contradicts" in each["message"] for each in found["warnings"])


def test_a_posterior_as_a_prior_keeps_modes_and_dependence_and_has_tails():
    rng = np.random.default_rng(0)
    side = np.where(rng.random(4000) < 0.3, 1.0, -1.0)
    theta = side[:, None] * [2, -2] + 0.1 * rng.standard_normal((4000, 2))
    space = uqcore.Space({name: uqcore.Marginal.from_spec({"type": "constant", "value": [-5, 5]}) for name in "ab"})
    posterior = uqcore.Posterior(space, theta, np.full(4000, 1 / 4000), uqcore.Knowledge(space), True)
    a, b = posterior.from_cube(uqcore.sobol_points(4096, 2, rng)).T
    assert (a > 0).mean() == pytest.approx((side > 0).mean(), abs=0.002)
    assert np.abs(np.abs(a) - 2).max() < 0.5
    assert (a + b).std() == pytest.approx(0.1 * math.sqrt(2), rel=4 / math.sqrt(8000))
    assert posterior.from_cube(np.full((1, 2), norm.cdf(-6)))[0, 0] == pytest.approx(-2.6, abs=0.06)


def product(*steps):
    return uqcore.Study(
        model={"type": "formula", "outputs": {"y": "c * d"}},
        data={"table": {"y": 4 + 0.1 * norm.ppf((np.arange(10) + 0.5) / 10)}, "noise": 0.1},
        inputs={name: {"type": "constant", "value": [1, 4]} for name in "cd"},
        steps=list(steps),
    )


@pytest.mark.parametrize("step", ["calibrate", "calibrate-constants"])
def test_every_calibration_finds_a_ridge(step):
    assert "unidentified" in codes(product(step).run().summary()["steps"][step])


@pytest.mark.slow
@pytest.mark.parametrize("step", ["calibrate", "calibrate-constants"])
def test_every_calibration_warns_of_a_fit_that_it_drops(step):
    fit = {"type": "fit", "input": "c", "points": [2.0], "noise": 0.3}
    found = product(step, fit, {"type": step, "name": "again"}).run().summary()["steps"]
    assert "evidence-left-out" in codes(found["again"])
    assert "evidence-left-out" not in codes(found[step])
