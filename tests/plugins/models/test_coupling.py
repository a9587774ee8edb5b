import numpy as np
import pandas as pd
import pytest
from scipy import stats

import uqcore
from studies import codes


def normal(mean, std):
    return {"type": "normal", "mean": mean, "std": std}


def fed(output, support, **settings):
    return {"type": "feedback", "output": output, "support": support, **settings}


def loop(formula, support, x=None, step="couple", **settings):
    return uqcore.Study(
        model={"type": "formula", "outputs": {"g": formula}},
        inputs={"u": fed("g", support), "x": x or normal(1, 0.1)},
        steps=[{"type": step, "name": "it", **settings}],
    )


def summary_of(study):
    return study.run().summary()["steps"]["it"]


def assert_near(row, slack=1e-6, **expected):
    for key, value in expected.items():
        assert row[key] == pytest.approx(value, abs=4 * row[f"{key}_error"] + slack), key


def example(name, folder):
    return uqcore.Study.from_file(uqcore.registry().get("examples", name)().copy_to(folder))


@pytest.fixture(scope="module")
def pair(tmp_path_factory):
    return example("coupled-pair", tmp_path_factory.mktemp("pair")).run()


@pytest.fixture(scope="module")
def exact_pair():
    x1, x2, x3, x4, x5 = 1 + 0.1 * uqcore.sobol_scores(2**18, 5, np.random.default_rng(0)).T
    a, b = x1**2 + 2 * x2 - x3, x1 * x4 + x4**2 + x5
    u12 = a + 2 + 2 * np.sqrt(1 + a + b)
    g1, g2 = 4.5 - (a + 2 * x3 + x2 * np.exp(-b - u12)), np.sqrt(x1) + x4 + 0.4 * x1 * x5
    return {"u12": u12, "u21": b + u12, "g1": g1, "g2": g2, "f": g2 - g1}


@pytest.mark.parametrize("step", ["couple", "lamda", "reference"])
def test_every_output_of_the_coupled_pair_has_its_true_spread(pair, exact_pair, step):
    summary = pair.summary()["steps"][step]
    for name, values in exact_pair.items():
        assert_near(summary["outputs"][name], 3e-5, mean=values.mean(), sd=values.std())
    quantiles = {key: value for key, value in uqcore.describe(exact_pair["u12"]).items() if key.startswith("q")}
    assert_near(summary["quantiles"]["u12"], **quantiles)
    assert summary["warnings"] == []
    assert summary["model_runs"] == summary["passes"] + summary["check_passes"]


def test_the_coupled_pair_takes_a_hundredth_of_the_references_passes(pair):
    steps = pair.summary()["steps"]
    assert steps["couple"]["method"] == "cdf"
    assert steps["couple"]["outputs"]["u12"]["sd"] == pytest.approx(0.469, abs=0.001)
    assert steps["couple"]["gain"] == pytest.approx(1 - 0.71010, abs=1e-4)
    assert steps["couple"]["model_runs"] < steps["reference"]["model_runs"] / 100
    curve = pair.steps["couple"].shapes["first-order cdf"]
    assert np.interp([8, 9, 10], curve.x, curve.y) == pytest.approx([0.0257, 0.585, 0.9891], abs=5e-4)


def test_lamda_and_a_later_step_on_the_coupled_pair(pair, exact_pair):
    steps = pair.summary()["steps"]
    own, pf = steps["lamda"]["first_order"]["u12"], steps["reliability"]["pf"]
    assert [steps["lamda"]["likelihood_integral"], own["mean"], own["sd"]] == pytest.approx([1.409, 8.898, 0.47], 1e-3)
    assert pf["estimate"] == pytest.approx((exact_pair["g1"] <= 0).mean(), abs=4 * pf["standard_error"])


@pytest.mark.parametrize(
    ("speed", "known"),
    [
        (6000, {"control_power": (130.1, 25.7), "total_power": (1130.1, 56.1), "array_area": (11.87, 0.619)}),
        (628.32, {"control_power": (67.35, 2.70), "total_power": (1067.3, 49.9), "array_area": (11.21, 0.551)}),
    ],
)
def test_the_satellite(tmp_path, speed, known):
    study = example("satellite", tmp_path)
    study.inputs["wheel_speed"] = {"type": "constant", "value": speed}
    summary = study.run().summary()["steps"]["couple"]
    assert (summary["method"], summary["warnings"]) == ("cdf", [])
    for name, (mean, sd) in known.items():
        assert_near(summary["outputs"][name], 0.01 * sd, mean=mean, sd=sd)


def test_the_satellite_at_its_mean_inputs(tmp_path):
    study = example("satellite", tmp_path)
    study.inputs |= {name: {"type": "constant", "value": x.mean} for name, x in study.inputs.items() if x.scatters}
    outputs = study.run().summary()["steps"]["couple"]["outputs"]
    found = [outputs[name]["mean"] for name in ("control_power", "array_area", "torque")]
    assert found == pytest.approx([129.9581, 11.86255, 0.01165968], rel=1e-6)


@pytest.mark.parametrize("method", ["cdf", "lamda", "sampling"])
@pytest.mark.parametrize(("gain", "mean", "sd"), [(0.5, 2, 0.2), (2, -1, 0.1), (-3, 0.25, 0.025)])
def test_linear_loops_stable_or_not(method, gain, mean, sd):
    summary = summary_of(loop(f"{gain} * u + x", [-5, 5], method=method))
    assert summary["method"] == method
    assert_near(summary["outputs"]["g"], mean=mean, sd=sd)
    assert_near(summary["quantiles"]["g"], 0.01 * sd, q05=mean - 1.644854 * sd)
    assert codes(summary) == ["unstable-loop"] * (abs(gain) > 1)
    assert method != "lamda" or summary["likelihood_integral"] == pytest.approx(1 / abs(1 - gain), rel=1e-4)


def test_where_the_gain_varies_lamda_is_wrong_and_says_so():
    x = {"type": "uniform", "low": 0, "high": 0.5}
    exact, published = (summary_of(loop("1 + x * u", [1, 2], x, method=method)) for method in ("cdf", "lamda"))
    assert exact["first_order"]["g"]["mean"] == pytest.approx(2 * np.log(2), abs=1e-3)
    assert exact["warnings"] == []
    assert published["first_order"]["g"]["mean"] == pytest.approx(1 / np.log(2), abs=1e-3)
    assert codes(published) == ["approximation"]
    for summary in (exact, published):
        assert_near(summary["outputs"]["g"], mean=2 * np.log(2))


@pytest.mark.parametrize("method", [None, "lamda", "sampling"])
@pytest.mark.parametrize("sd", [0.05, 0.033])
def test_specimens_without_a_fixed_point_are_counted_and_named(method, sd):
    summary = summary_of(loop("u^2 + x", [-1, 0.5], normal(0.15, sd), method=method))
    assert summary["method"] == "sampling"
    assert codes(summary) == ["no-fixed-point"] + ["first-order-failed"] * (method != "sampling")
    assert_near(summary, no_fixed_point=stats.norm.sf(0.1 / sd))


@pytest.mark.parametrize("step", ["couple", "predict"])
def test_any_step_names_missing_and_several_fixed_points(step):
    assert "no-fixed-point" in codes(summary_of(loop("u^2 + x", [-1, 0.5], normal(0.15, 0.05), step, samples=1024)))
    assert "several-fixed-points" in codes(summary_of(loop("2 * tanh(u) + x", [-3, 4], normal(0, 0.1), step)))


@pytest.mark.parametrize("formula", ["u + 1 + 0 * x", "where(u > x, u - 1, u + 1)"])
def test_a_loop_that_never_settles_gives_no_number(formula):
    with pytest.raises(uqcore.RunError, match="No fixed point was found for 256 of 256"):
        loop(formula, [-3, 3], samples=256).run()


def test_a_steep_loop_and_one_with_rounded_outputs():
    steep = summary_of(loop("u - tanh(200 * (u - x))", [-3, 3], method="sampling", samples=1024))
    assert_near(steep["outputs"]["g"], mean=1, sd=0.1)
    assert steep["no_fixed_point"] == 0
    rounded = loop("floor(1e5 * (0.5 * u + x)) / 1e5", [0, 4], difference=0.1)
    rounded.inputs["u"] = fed("g", [0, 4], tolerance=1e-4)
    assert_near(summary_of(rounded)["outputs"]["g"], 1e-3, mean=2, sd=0.2)


def two_links(**settings):
    return uqcore.Study(
        model={"type": "formula", "outputs": {"g": "0.5 * v + x", "h": "0.2 * u - 0.6 * v + x"}},
        inputs={"u": fed("g", [-5, 5]), "x": normal(1, 0.1), "v": fed("h", [-5, 5])},
        steps=[{"type": "couple", "name": "it", **settings}],
    )


def test_two_values_fed_back_are_solved_together():
    summary = summary_of(two_links(samples=1024))
    assert (summary["method"], summary["warnings"]) == ("sampling", [])
    assert_near(summary["outputs"]["g"], mean=1.4, sd=0.14)
    assert_near(summary["outputs"]["h"], mean=0.8, sd=0.08)


def test_every_pass_of_another_step_is_a_counted_run_and_formulas_see_the_solved_input():
    calls = []

    def one_pass(u, x):
        calls.append(len(x))
        return 0.5 * u + x

    study = loop("0", [-5, 5], step="reliability", failure="u > 2.6")
    study.model = {"type": "python", "function": one_pass, "outputs": ["g"]}
    summary = summary_of(study)
    assert summary["pf"]["estimate"] == pytest.approx(stats.norm.sf(3), abs=4 * summary["pf"]["standard_error"])
    assert summary["model_runs"] == sum(calls)


def test_unknowns_before_and_after_a_calibration_through_the_loop():
    study = loop("0.5 * u + x", [-5, 9], normal(normal(1, 0.3), 0.4))
    assert_near(summary_of(study)["outputs"]["g"], mean=2, sd=1)
    measured = np.random.default_rng(0).normal(3, 0.8, 64)
    study.data = pd.DataFrame({"g": measured})
    study.steps.insert(0, {"type": "calibrate", "sampler": {"type": "tmcmc", "particles": 200}})
    summary = summary_of(study)
    assert (summary["method"], summary["basis"]) == ("sampling", "posterior")
    assert summary["outputs"]["g"]["mean"] == pytest.approx((100 * measured.mean() + 2 / 0.36) / 102.78, abs=0.04)


def test_histories_come_from_the_last_pass():
    study = loop("0", [-5, 5], step="predict", samples=1024)
    study.model = {"type": "formula", "outputs": {"g": "0.5 * u + x", "y": "u * t"}, "histories": {"y": [0, 1, 3]}}
    assert summary_of(study)["peaks"]["y"]["mean"] == pytest.approx(6, abs=0.01)


def test_a_budget_holds_for_the_passes():
    study = loop("0.5 * u + x", [0, 4])
    study.model.budget = 30
    summary = summary_of(study)
    assert summary["model_runs"] <= 30
    assert summary["outputs"]["g"]["sd"] == pytest.approx(0.2, rel=0.01)


def test_a_design_with_a_known_answer():
    study = uqcore.Study(
        model={"type": "formula", "outputs": {"margin": "d - x"}},
        inputs={"d": {"type": "constant", "value": 20}, "x": normal(10, 2)},
        steps=[{"type": "design", "variables": {"d": [10, 25]}, "failure": "margin <= 0", "cost": "d", "limit": 1e-3}],
    )
    assert study.run().summary()["steps"]["design"]["cost"] == pytest.approx(16.180465, abs=0.1)


def test_mistakes_are_refused_before_any_run():
    plain, misnamed = loop("x", [0, 1]), loop("x", [0, 1], step="predict")
    del plain.inputs["u"]
    misnamed.inputs["u"] = fed("gg", [0, 1])
    for study, words in (
        (plain, "no loop"),
        (misnamed, "Did you mean 'g'"),
        (two_links(method="cdf"), "more than one"),
    ):
        with pytest.raises(uqcore.StudyError, match=words):
            study.check()
    with pytest.raises(uqcore.StudyError, match="no slopes"):
        loop("x", [0, 1], method="sampling", difference=0.1)
    with pytest.raises(uqcore.StudyError, match="reversed"):
        loop("x", [1, 0])
