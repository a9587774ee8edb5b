"""Studies under a budget, against closed forms and against the same studies without one."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from sklearn.gaussian_process import GaussianProcessRegressor, kernels

import uqcore
from budget_problems import LIMIT_STATES, against, five_inputs, limit_state, smooth, standard_normals
from example_data import EXAMPLES, pier_specimens, pier_tests
from uqcore.numerics import Matern
from uqcore_emulator._process import Frame, OutputProcess
from uqcore_emulator._scales import Scale

pytestmark = pytest.mark.slow

TIMES = np.linspace(0, 3, 40)


def steps_of(study):
    return study.run().summary()["steps"]


def only_step(study):
    (step,) = steps_of(study).values()
    return step


def codes(step):
    return {warning["code"] for warning in step["warnings"]}


def python_study(function, steps, inputs=None, data=None, **model):
    model = {"type": "python", "function": function, "outputs": ["y"], **model}
    return uqcore.Study(model=model, inputs=inputs or standard_normals(2), steps=steps, data=data)


@pytest.mark.parametrize(("smoothness", "nu"), [(1, 1.5), (2, 2.5), (3, np.inf)])
def test_the_compiled_mean_and_the_cross_validation_match_scikit_learns_own_kernels(smoothness, nu):
    rng = np.random.default_rng(smoothness)
    x, asked, lengths = rng.standard_normal((25, 3)), 2 * rng.standard_normal((333, 3)), [0.7, 2.0, 5.0]
    y = np.column_stack([np.sin(x[:, 0]) * x[:, 1], x[:, 2] ** 2])
    frame = Frame(*(Scale(np.zeros(size), np.zeros(size), np.ones(size)) for size in (3, 2)), np.eye(2))
    covariance = Matern(np.array(lengths), 2.0, 1e-4, nu)
    process = OutputProcess(frame, covariance, x, y)
    theirs = GaussianProcessRegressor(
        2 * kernels.Matern(lengths, nu=nu) + kernels.DotProduct(), alpha=1e-4, optimizer=None
    )
    np.testing.assert_allclose(process.expansion(asked), theirs.fit(x, y).predict(asked), atol=1e-8)
    np.testing.assert_allclose(process.left_out[:1], theirs.fit(x[1:], y[1:]).predict(x[:1]), atol=1e-8)


def test_a_hundred_runs_calibrate_ten_unknowns_as_well_as_millions():
    found = only_step(five_inputs(smooth, 1, budget=100))
    shifts, widths = against(found, only_step(five_inputs(smooth, 1)))
    assert found["model_runs"] == 100
    assert shifts.mean() < 0.6
    assert widths.min() > 0.7
    assert widths.max() < 1.6
    assert not found["warnings"]


def test_five_hundred_runs_find_the_piers_specimens_own_means_and_sds():
    """The published misses, 0.016 and 0.013, include the specimens' sampling error. Here half an sd is allowed."""
    study = uqcore.Study.from_file(EXAMPLES / "bridge-pier" / "study.toml")
    study.model.budget, study.steps = 500, study.steps[:1]
    study.data = uqcore.Data(histories={"accel": pier_tests(0, 5).round(3)})
    (found,) = study.run(store=False).summary()["steps"].values()
    assert found["model_runs"] == 500
    for name, values in zip(study.inputs, pier_specimens(0, 5).to_numpy().T, strict=True):
        assert found["unknowns"][f"{name}.mean"]["mean"] == pytest.approx(values.mean(), abs=0.0035)
        assert found["unknowns"][f"{name}.std"]["mean"] == pytest.approx(values.std(ddof=1), abs=0.0025)


def test_a_model_too_rough_for_its_budget_widens_the_posterior_and_warns():
    def rough(x1, x2):
        return x1 + 0.8 * np.abs(np.sin(4 * x1 + 3 * x2))

    rng = np.random.default_rng(0)
    inputs = standard_normals(2) | {"x1": {"type": "normal", "mean": [-3, 3], "std": 0.5}}
    data = pd.DataFrame({"y": rough(rng.normal(1, 0.5, 2000), rng.standard_normal(2000))})
    found = only_step(python_study(rough, ["calibrate"], inputs, data, budget=15))
    row = found["unknowns"]["x1.mean"]
    assert "emulator-error" in codes(found)
    assert row["sd"] > 2 * data.y.std() / np.sqrt(2000)
    assert abs(row["mean"] - 1) < 3 * row["sd"]


def test_runs_go_to_the_tests_conditions_and_then_to_those_in_service():
    loads = []

    def sag(k, load):
        loads.extend(load)
        return load**1.5 / k

    rng, tested = np.random.default_rng(0), np.repeat([1.0, 2.0], 20)
    stiffness = rng.normal(5, 0.3, 40)
    inputs = {"k": {"type": "normal", "mean": [3, 8], "std": 0.3}, "load": {"type": "constant", "value": 4}}
    data = uqcore.Data(table=pd.DataFrame({"y": tested**1.5 / stiffness, "load": tested}), conditions=["load"])
    found = steps_of(python_study(sag, ["calibrate", "predict"], inputs, data, budget=40))
    assert (set(loads[:32]), set(loads[32:])) == ({1, 2}, {4})
    row = found["calibrate"]["unknowns"]["k.mean"]
    assert row["mean"] == pytest.approx(stiffness.mean(), abs=0.3 * row["sd"])
    assert found["predict"]["outputs"]["y"]["q50"] == pytest.approx(8 / stiffness.mean(), rel=0.01)


@pytest.mark.parametrize("noise", [0, 0.01])
def test_histories_are_calibrated_on(noise):
    def decay(rate):
        return np.exp(-rate[:, None] * TIMES) * np.cos(4 * np.sqrt(np.abs(rate))[:, None] * TIMES)

    rng = np.random.default_rng(0)
    rates = rng.normal(1, 0.1, 30)
    table = pd.DataFrame(np.column_stack([TIMES, decay(rates).T + noise * rng.standard_normal((40, 30))]))
    data = uqcore.Data(histories={"y": table.add_prefix("c")}, noise=noise or None)
    inputs = {"rate": {"type": "normal", "mean": [0.6, 2], "std": 0.1}}
    found = only_step(python_study(decay, ["calibrate"], inputs, data, budget=25, histories={"y": TIMES.tolist()}))
    row = found["unknowns"]["rate.mean"]
    assert row["mean"] == pytest.approx(rates.mean(), abs=0.4 * row["sd"])
    assert row["sd"] == pytest.approx(0.1 / np.sqrt(30), rel=0.25)
    assert found["model_runs"] == 25


@pytest.mark.parametrize(("name", "budget", "largest_error"), [("parabola", 30, 0.1), ("four branches", 80, 0.2)])
def test_failure_probabilities_lie_within_their_errors(name, budget, largest_error):
    found, exact = only_step(limit_state(name, 0, budget=budget)), LIMIT_STATES[name][2]
    pf = found["pf"]
    assert abs(pf["estimate"] - exact) < 3.5 * pf["standard_error"] < 3.5 * largest_error * exact
    assert pf["lower"] == pf["estimate"] == pf["upper"]
    assert pf["emulator_error"] <= pf["standard_error"]
    assert found["model_runs"] == budget


def test_a_failure_probability_from_too_few_runs_warns():
    assert "emulator-error" in codes(only_step(limit_state("greatest of three", 0, budget=14)))


def test_runs_that_all_pass_alike_do_not_show_that_failure_is_rare():
    step = {"type": "reliability", "failure": "y > 0.5"}
    found = only_step(python_study(lambda x1, x2: 1.0 * (np.hypot(x1 - 1, x2) < 0.03), [step], budget=20))
    assert found["pf"]["confidence_limit"] > 0.03**2 / 2 * np.exp(-0.5)
    assert "emulator-error" in codes(found)
    assert found["model_runs"] == 20


def test_a_design_is_found_though_its_variable_is_a_constant_to_other_steps():
    inputs = {"x": {"type": "normal", "mean": 1, "std": 0.2}, "width": {"type": "constant", "value": 1.0}}
    step = {"type": "design", "variables": {"width": [0.5, 2]}, "failure": "y > 1", "cost": "width", "limit": 0.01}
    found = only_step(python_study(lambda x, width: x / width**2, [step], inputs, budget=16))
    assert found["variables"]["width"]["value"] == pytest.approx(np.sqrt(stats.norm(1, 0.2).isf(0.01)), rel=0.01)


class Average(uqcore.Step):
    """Knows nothing of emulators."""

    key = "average"

    def run(self, context):
        z = uqcore.sobol_scores(1024, 2, context.rng)
        y = context.model.simulate(context.knowledge.draw(1, context.rng), z)
        return uqcore.StepResult({"level": y.mean(), "level_error": 1e-4, "square": (y**2).mean()})


def test_the_errors_of_a_step_that_knows_nothing_of_emulators_are_honest():
    scores = []
    for seed in range(8):
        study = python_study(lambda x1, x2: np.abs(x1 - x2) + x1, [Average()], budget=24)
        found = study.run(seed).summary()["steps"]["average"]
        scores.append((found["level"] - 2 / np.sqrt(np.pi)) / found["level_error"])
        assert found["emulator_errors"]["square"] > 0
    assert 0.25 < np.sqrt(np.mean(np.square(scores))) < 2


def test_the_same_seed_asks_for_the_same_runs_and_the_cross_validation_is_drawn(tmp_path):
    def once():
        asked = []
        results = python_study(lambda x1, x2: asked.extend(x1) or np.sin(x1) * x2, [Average()], budget=20).run()
        return results, asked

    (first, asked), (second, again) = once(), once()
    assert (first.summary(), asked) == (second.summary(), again)
    assert len(set(asked)) == 20
    first.save(tmp_path / "result.nc")
    drawn = uqcore.load(tmp_path / "result.nc").steps["average"].shapes["emulator of y"]
    assert ((drawn.lower < drawn.actual) & (drawn.actual < drawn.upper)).mean() > 0.75


def test_a_candidate_of_compare_keeps_to_a_budget_of_its_own():
    calls = {"line": [], "curve": []}
    curve = {"type": "python", "function": lambda x: calls["curve"].extend(x) or np.exp(x - 1), "outputs": ["y"]}
    step = {"type": "compare", "candidates": {"line": {}, "curve": {"model": {**curve, "budget": 14}}}}
    data = pd.DataFrame({"y": np.random.default_rng(0).normal(3, 0.2, 30)})
    inputs = {"x": {"type": "normal", "mean": [1, 4], "std": 0.2}}
    found = only_step(python_study(lambda x: calls["line"].extend(x) or x, [step], inputs, data, budget=12))
    assert (len(calls["line"]), len(calls["curve"]), found["model_runs"]) == (12, 14, 26)
    assert found["candidates"]["line"]["probability"] > 0.99


def test_a_region_of_crashes_is_kept_and_counted_both_ways():
    def crashing(x1, x2):
        if x2[0] > 1:
            raise ArithmeticError("no convergence")
        return x1

    step = {"type": "reliability", "failure": "y > 1", "propagator": "monte-carlo"}
    found = only_step(python_study(crashing, [step], budget=60))
    tail = stats.norm.sf(1)
    assert found["model_runs"] == 60 > found["failed_runs"] > 0
    assert {"failed-runs", "emulator-gaps", "crashes"} <= codes(found)
    assert found["pf"]["estimate"] == pytest.approx(tail * (1 - tail), rel=0.15)
    assert found["pf_if_crashes_fail"]["estimate"] == pytest.approx(tail * (2 - tail), rel=0.3)


def test_stray_crashes_are_filled_in_with_a_warning_and_counted_both_ways():
    step = {"type": "reliability", "failure": "y > 1", "propagator": "monte-carlo"}
    found = only_step(python_study(lambda x1, x2: np.where(x2 * 1e6 % 1 < 0.1, np.nan, x1), [step], budget=60))
    pf, both = found["pf"], found["pf_if_crashes_fail"]
    assert any("no pattern" in warning["message"] for warning in found["warnings"])
    assert pf["estimate"] == pytest.approx(stats.norm.sf(1), abs=4 * pf["standard_error"])
    assert both["estimate"] == pytest.approx(0.1 + 0.9 * stats.norm.sf(1), abs=4 * both["standard_error"])


def test_too_small_a_budget_is_refused_before_any_run_and_known_constants_cost_nothing():
    inputs = standard_normals(3) | {"c": {"type": "constant", "value": 2}}
    with pytest.raises(uqcore.StudyError, match=r"model\.budget: 13 runs .* 3 varying inputs. Allow at least 14"):
        python_study(lambda x1, x2, x3, c: 1 / 0, ["predict"], inputs, budget=13).check()
    found = only_step(python_study(lambda c: 3 * c, ["predict"], {"c": inputs["c"]}, budget=5))
    assert (found["model_runs"], found["outputs"]["y"]["mean"]) == (1, 6)


def table_study(folder, edit=lambda table: table, mean=0.0, **model):
    x = np.random.default_rng(0).uniform(-3.5, 3.5, (60, 2))
    table = pd.DataFrame({"x[0]": x[:, 0], "x[1]": x[:, 1], "y": x[:, 0] ** 2 + x[:, 1], "remark": "fine"})
    for step in range(3):
        table[f"h[{step}]"] = step * x[:, 0]
    edit(table).to_csv(folder / "runs.csv", index=False, na_rep="nan")
    model = model or {"type": "table", "file": "runs.csv"}
    return uqcore.Study(
        model={"outputs": ["y", "h"], "histories": {"h": [0, 1, 2]}, **model},
        inputs={"x": {"type": "normal", "mean": mean, "std": 1, "size": 2}},
        steps=[{"type": "predict", "samples": 8192}],
        folder=folder,
    )


def test_a_table_serves_as_a_model_and_its_failed_rows_are_reported(tmp_path):
    found = only_step(table_study(tmp_path, lambda table: table.assign(y=table.y.mask(table.index == 7))))
    assert found["model_runs"] == 0
    assert (found["emulator"]["from_table"], found["emulator"]["failed"]) == (60, 1)
    assert codes(found) == {"emulator-gaps"}
    assert (found["outputs"]["y"]["mean"], found["outputs"]["y"]["sd"]) == pytest.approx((1, np.sqrt(3)), rel=0.02)
    assert found["peaks"]["h"]["mean"] == pytest.approx(2 * np.sqrt(2 / np.pi), rel=0.05)


def test_a_step_that_asks_outside_a_table_is_warned(tmp_path):
    assert "extrapolation" in codes(only_step(table_study(tmp_path, mean=4.0)))
    in_step = table_study(tmp_path, lambda table: table.assign(**{"x[1]": table["x[0]"]}))
    assert "extrapolation" in codes(only_step(in_step))


def test_a_table_seeds_a_budget(tmp_path):
    def function(x):
        return x[:, 0] ** 2 + x[:, 1], x[:, :1] * np.arange(3)

    study = table_study(tmp_path, mean=4.0, type="python", function=function, budget=8, earlier_runs="runs.csv")
    found = only_step(study)
    assert (found["model_runs"], found["emulator"]["from_table"]) == (8, 60)
    assert found["outputs"]["y"]["mean"] == pytest.approx(21, rel=0.01)


@pytest.mark.parametrize(
    ("edit", "message"),
    [
        (lambda table: table.drop(columns="x[1]"), r"no column is named 'x\[1\]'"),
        (lambda table: table.assign(**{"x[0]": table["x[0]"].mask(table.index == 3)}), r"line 5, column 'x\[0\]'"),
        (lambda table: table.assign(y="high"), "'high' is not a number"),
        (lambda table: table[:6], "6 runs with results are too few"),
        (lambda table: table[:0], "0 runs with results are too few"),
    ],
)
def test_a_bad_table_is_refused(tmp_path, edit, message):
    with pytest.raises(uqcore.StudyError, match=message):
        table_study(tmp_path, edit).check()
