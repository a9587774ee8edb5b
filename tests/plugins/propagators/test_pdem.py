"""Density evolution with change of measure, against closed forms and quadrature."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import uqcore
from studies import codes
from uqcore import StudyError
from uqcore_pdem._cells import VoronoiCells
from uqcore_pdem._density import evolving_density
from uqcore_pdem._tvd import advance

NORMAL = {"type": "normal", "mean": 0, "std": 1}
SUM = {"type": "formula", "outputs": {"y": "a + b"}}


def reliability(failure, inputs, model=SUM, before=(), data=None, dependence=(), **settings):
    step = {"type": "reliability", "failure": failure, "propagator": {"type": "pdem", **settings}}
    study = uqcore.Study(model=model, inputs=inputs, data=data, dependence=list(dependence), steps=[*before, step])
    results = study.run()
    return results.summary()["steps"]["reliability"], results.steps["reliability"].shapes


def assert_within_error(row, exact, name="estimate"):
    error = row["standard_error" if name == "estimate" else f"{name}_error"]
    assert row[name] == pytest.approx(exact, abs=3 * error) and error < 0.3 * exact


def test_on_one_axis_the_cells_end_at_the_midpoints():
    rng, pool = np.random.default_rng(0), (np.arange(20_000)[:, None] + 0.5) / 20_000
    cells = VoronoiCells.selected(rng.random((20, 1)), pool)
    x = np.sort(cells.points[:, 0])
    np.testing.assert_allclose(x, (np.arange(20) + 0.5) / 20, atol=1e-3)
    np.testing.assert_allclose(cells.probabilities(pool), 1 / 20, atol=2e-4)
    assert cells.discrepancy(pool) == pytest.approx(1 / 40, abs=2e-4)
    other = stats.beta(2, 5)
    changed = cells.probabilities(other.ppf(pool))[np.argsort(cells.points[:, 0])]
    np.testing.assert_allclose(changed, np.diff(other.cdf([0, *(x[1:] + x[:-1]) / 2, 1])), atol=1e-4)


@pytest.mark.slow
def test_selection_cuts_the_discrepancy_whatever_the_units():
    rng = np.random.default_rng(0)
    start, pool = uqcore.sobol_scores(300, 2, rng), uqcore.sobol_scores(2**15, 2, rng)
    cells = VoronoiCells.selected(start, pool)
    assert cells.discrepancy(pool) < 0.007 < VoronoiCells(start, pool).discrepancy(pool)
    units = np.array([1e11, 1e-6])
    scaled = VoronoiCells.selected((start + 50) * units, (pool + 50) * units)
    np.testing.assert_allclose(scaled.probabilities((pool + 50) * units), cells.probabilities(pool), atol=3e-4)


@pytest.mark.parametrize("courant", [-1.0, 0.0, 1.0])
def test_the_scheme_shifts_exactly_at_whole_courant_numbers(courant):
    masses = np.pad([0.2, 0.5, 0.3], 8)
    expected = np.roll(masses, 3 * int(courant))
    for _ in range(3):
        advance(masses, courant)
    np.testing.assert_allclose(masses, expected, atol=1e-15)


def test_the_scheme_keeps_mass_and_sign_and_adds_no_variation():
    rng = np.random.default_rng(0)
    masses = np.pad(rng.dirichlet(np.full(9, 0.3)), 60)
    for courant in rng.uniform(-1, 1, 50):
        variation = np.abs(np.diff(masses)).sum()
        advance(masses, courant)
        assert masses.sum() == pytest.approx(1) and masses.min() > -1e-15
        assert np.abs(np.diff(masses)).sum() <= variation + 1e-15


@pytest.mark.slow
@pytest.mark.parametrize("scheme", ["smoothed", "tvd"])
def test_an_oscillation_has_its_normal_density_over_real_time(scheme):
    times = np.linspace(0, 2 * np.pi, 41)
    model = {"type": "python", "function": lambda x: np.outer(x, np.cos(times)), "outputs": ["u"]}
    inputs = {"x": {"type": "normal", "mean": 2, "std": 1}}
    summary, shapes = reliability("max(u) > 3", inputs, model | {"histories": {"u": times}}, scheme=scheme)
    assert_within_error(summary["pf"], stats.norm.sf(1))
    surface = shapes["evolution of u"]
    step = surface.y[1] - surface.y[0]
    np.testing.assert_allclose(surface.z.sum(axis=0) * step, 1, atol=1e-3)
    for frame in (5, 20, 35, 40):
        exact = stats.norm(2 * np.cos(times[frame]), abs(np.cos(times[frame])))
        assert np.abs(np.cumsum(surface.z[:, frame]) * step - exact.cdf(surface.y + step / 2)).max() < 0.025


def test_paths_that_all_agree_still_have_a_density():
    y, density = evolving_density(np.zeros((5, 3)), np.full(5, 0.2), "smoothed")
    np.testing.assert_allclose(density.sum(axis=0) * (y[1] - y[0]), 1)


@pytest.mark.slow
def test_the_papers_case_at_its_true_distribution():
    model = {"type": "formula", "outputs": {"y": "max(a^2 + b - 8, a / 5 + b - 6)"}}
    summary, shapes = reliability("y < 15.89", {"a": NORMAL | {"mean": 6}, "b": NORMAL | {"mean": 5}}, model)
    assert (summary["model_runs"], summary["basis"], summary["warnings"]) == (300, "precise", [])
    assert_within_error(summary["pf"], 0.05)
    y, density = shapes["density"].x + 15.89, shapes["density"].y
    assert np.average(y, weights=density) == pytest.approx(34, abs=0.15)
    smoothing = 0.81 * 300**-0.4
    assert np.average((y - 34) ** 2, weights=density) == pytest.approx(147 * (1 + smoothing), rel=0.04)
    assert shapes["evolution"].x_label == "virtual time"


@pytest.mark.slow
def test_requirements_share_the_runs_and_inputs_may_depend_on_each_other():
    copula = {"type": "gaussian", "inputs": ["a", "b"], "correlation": 0.999}
    failure = {"high": "y > 2", "low": "1000 * y < -3000"}
    summary, _ = reliability(failure, {"a": NORMAL, "b": NORMAL}, dependence=[copula])
    high, low = stats.norm.sf([2, 3], scale=np.sqrt(3.998))
    assert summary["model_runs"] == 300
    assert_within_error(summary["requirements"]["low"], low)
    assert_within_error(summary["pf"], high + low)


@pytest.mark.slow
def test_a_box_is_bounded_by_reweighting_unknown_constants_too():
    inputs = {"a": NORMAL | {"std": [0.9, 1.1]}, "b": {"type": "constant", "value": [-0.3, 0.5]}}
    summary, _ = reliability("y > 1", inputs)
    assert summary["model_runs"] == 300
    assert_within_error(summary["pf"], stats.norm.sf(1.3 / 0.9), "lower")
    assert_within_error(summary["pf"], stats.norm.sf(0.5 / 1.1), "upper")
    grid = np.meshgrid(np.linspace(0.9, 1.1, 201), np.linspace(-0.3, 0.5, 201))
    assert_within_error(summary["pf"], stats.norm.sf((1 - grid[1]) / grid[0]).mean())


@pytest.mark.slow
def test_a_rare_failure_is_not_passed_off_as_resolved():
    summary, _ = reliability("y > 7", {"a": NORMAL, "b": NORMAL})
    assert summary["pf"]["estimate"] == 0 and 3 / 300 < summary["pf"]["confidence_limit"] < 6 / 300
    assert codes(summary) == ["low-accuracy"]


def test_nor_is_a_rare_survival():
    summary, _ = reliability("y > -7", {"a": NORMAL, "b": NORMAL}, points=50)
    assert summary["pf"]["estimate"] == pytest.approx(1) and summary["pf"]["standard_error"] >= 1 / 50


@pytest.mark.slow
def test_crashes_count_both_ways_on_the_same_runs():
    model = {"type": "formula", "outputs": {"y": "a + 0 * sqrt(b + 1)"}}
    summary, _ = reliability("y > 1", {"a": NORMAL, "b": NORMAL}, model)
    tail = stats.norm.sf(1)
    assert summary["model_runs"] == 300 and {"crashes", "failed-runs"} <= set(codes(summary))
    assert_within_error(summary["pf"], tail * (1 - tail))
    assert summary["pf_if_crashes_fail"]["estimate"] == pytest.approx(tail * (2 - tail), abs=0.02)


def mean_study(prior, count=40, **settings):
    tests = 0.3 + np.sqrt(2) * stats.norm.ppf((np.arange(count) + 0.5) / count)
    inputs = {"a": NORMAL | {"mean": prior}, "b": NORMAL}
    steps = [{"type": "pdem-calibrate", "samples": 256, **settings}]
    return uqcore.Study(model=SUM, inputs=inputs, data=pd.DataFrame({"y": tests}), steps=steps)


@pytest.mark.slow
def test_a_normal_mean_gets_its_exact_posterior_and_credible_interval():
    study = mean_study([-1.5, 1.5])
    study.steps.append({"type": "reliability", "failure": "y > 2", "propagator": "pdem"})
    calibration, failure = study.run().summary()["steps"].values()
    row, sd = calibration["unknowns"]["a.mean"], np.sqrt(2 / 40)
    assert (calibration["model_runs"], calibration["warnings"]) == (300, [])
    assert row["mean"] == pytest.approx(0.3, abs=3 * row["mc_error"]) and row["mc_error"] < 0.3 * sd
    assert row["sd"] == pytest.approx(sd, rel=0.15)
    assert_within_error(failure["pf"], stats.norm.sf(1.7 / np.hypot(np.sqrt(2), sd)))
    for end, sign in (("lower", 1), ("upper", -1)):
        assert_within_error(failure["pf"], stats.norm.sf((1.7 + sign * 1.96 * sd) / np.sqrt(2)), end)


@pytest.mark.slow
def test_cells_too_coarse_for_the_posterior_are_reported():
    summary = mean_study([-40, 40], points=40).run().summary()["steps"]["pdem-calibrate"]
    assert "coarse-cells" in codes(summary) and summary["largest_cell"] > 0.05


def test_histories_are_calibrated_on_and_features_are_written_back():
    times = np.linspace(0, 1, 6)
    slopes = 2 + 0.2 * stats.norm.ppf((np.arange(25) + 0.5) / 25)
    table = pd.DataFrame({"specimen": np.repeat(np.arange(25), 6), "time": np.tile(times, 25)})
    table["u"] = np.outer(slopes, times).ravel()
    study = uqcore.Study(
        model={"type": "python", "function": lambda k: np.outer(k, times), "outputs": ["u"], "histories": {"u": times}},
        inputs={"k": {"type": "normal", "mean": [1, 3], "std": 0.2}},
        data=table,
        steps=[{"type": "pdem-calibrate", "points": 100, "samples": 128, "features": {"type": "pca", "components": 1}}],
    )
    assert study.steps[0].to_spec()["features"] == {"type": "pca", "components": 1}
    summary = study.run().summary()["steps"]["pdem-calibrate"]
    assert summary["model_runs"] == 100
    assert summary["unknowns"]["k.mean"]["mean"] == pytest.approx(2, abs=0.01)
    assert summary["unknowns"]["k.mean"]["sd"] == pytest.approx(0.04, rel=0.15)


@pytest.mark.parametrize(
    ("inputs", "points", "message"),
    [
        ({"a": NORMAL | {"size": 31}}, 300, "takes 1 to 30 inputs"),
        ({"a": NORMAL | {"size": 10}}, 20, "Give at least 40"),
        ({"a": {"type": "constant", "value": 1}}, 300, "the study has 0"),
    ],
)
def test_what_it_cannot_serve_is_refused(inputs, points, message):
    with pytest.raises(StudyError, match=message):
        reliability("y > 1", inputs, {"type": "formula", "outputs": {"y": "1"}}, points=points)


def test_a_budget_and_tests_under_different_conditions_are_refused(tmp_path):
    study = mean_study([-1, 1])
    study.model = SUM | {"budget": 100}
    with pytest.raises(StudyError, match="takes no `budget`"):
        study.check()
    (tmp_path / "tests.csv").write_text("y,b\n1,0\n2,1\n4,2\n")
    study.model, study.data = SUM, uqcore.Data(file=tmp_path / "tests.csv", conditions=["b"])
    with pytest.raises(StudyError, match="different conditions"):
        study.check()


@pytest.mark.slow
def test_the_papers_example_agrees_with_the_exact_likelihood(tmp_path):
    study = uqcore.Study.from_file(uqcore.registry().get("examples", "max-of-two")().copy_to(tmp_path))
    study.steps = study.steps[:1]
    summary = study.run().summary()["steps"]["pdem-calibrate"]
    assert summary["model_runs"] == 300 and set(codes(summary)) == {"unidentified"}

    # The density of x1^2 + x2 - 8, by quadrature over x2; the other branch wins only far below these tests.
    tests = pd.read_csv(tmp_path / "tests.csv")["y"].to_numpy()
    theta = [5.5, 0.75, 4, 0.5] + uqcore.sobol_points(2048, 4, np.random.default_rng(0)) * [0.8, 0.5, 3, 1]
    mean1, sd1, mean2, sd2 = theta.T[:, :, None]
    density = 0
    for score, weight in zip(*np.polynomial.hermite_e.hermegauss(7), strict=True):
        x1 = np.sqrt(np.maximum(tests + 8 - mean2 - sd2 * score, 1e-3))
        density += weight * np.exp(-0.5 * ((x1 - mean1) / sd1) ** 2) / (sd1 * x1)
    weights = uqcore.normalised_weights(np.log(density).sum(axis=1))
    for name, values in zip(("x1.mean", "x1.std"), theta.T, strict=False):
        exact, row = uqcore.describe(values, weights), summary["unknowns"][name]
        assert row["mean"] == pytest.approx(exact["mean"], abs=0.5 * exact["sd"])
        assert 0.8 < row["sd"] / exact["sd"] < 1.4
