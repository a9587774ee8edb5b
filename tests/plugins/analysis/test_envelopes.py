import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import stats
from scipy.special import ndtr, ndtri

import uqcore
from small_studies import Given, awkward, codes, constant, last_step, normal, study, uniform

EVEN = (np.arange(4000) + 0.5) / 4000
GAUSSIAN = {"x": normal([-1, 1], [0.6, 1.4])}
FREE = {"type": "p-box", "envelope": normal([-0.5, 1], 1)}


def cut(draws, alpha, weights=None, ends=(-50, 50)):
    result = last_step(None, {"c": constant(list(ends))}, Given(draws, weights), {"type": "alpha-cut", "alpha": alpha})
    return result.summary["unknowns"]["c.value"], result


def p_box(outputs, inputs, *before, **settings):
    return last_step(outputs, inputs, *before, {"type": "p-box", **settings})


def ends(result, key):
    return result.summary["cdf"][key]["lower"], result.summary["cdf"][key]["upper"]


@pytest.mark.parametrize(("alpha", "held"), [(0.9, 0.354), (0.5, 0.761), (0.05, 0.986)])
def test_the_cut_of_a_normal_and_what_it_holds(alpha, held):
    row, result = cut(3 + 2 * ndtri(EVEN), alpha)
    half = 2 * np.sqrt(-2 * np.log(alpha))
    assert (3 - row["lower"], row["upper"] - 3) == approx((half, half), rel=0.01)
    assert (row["probability"], result.summary["probability"]) == approx((held, held), abs=0.005)
    assert codes(result) == ["low-coverage"] * (held < 0.5)


@pytest.mark.slow
def test_the_error_of_a_cut_matches_its_scatter_over_samples():
    rows = [cut(np.random.default_rng(seed).normal(size=1000), 0.5)[0] for seed in range(30)]
    misses = [(row["upper"] - np.sqrt(2 * np.log(2))) / row["upper_error"] for row in rows]
    assert 0.6 < np.sqrt(np.mean(np.square(misses))) < 1.5


def test_weights_count():
    draws = np.linspace(-6, 6, 4001)
    row, _ = cut(draws, 0.5, stats.norm.pdf(draws, 1, 0.5))
    assert (row["lower"], row["upper"]) == approx((1 - 0.5887, 1 + 0.5887), abs=0.01)


def test_a_peak_on_the_end_of_the_prior_stays_there():
    row, _ = cut(ndtri(0.5 + EVEN / 2), 0.9, ends=(0, 50))
    assert row["lower"] == 0
    assert row["upper"] == approx(0.4590, rel=0.02)


def test_two_narrow_peaks_give_their_hull_and_a_warning():
    row, result = cut(np.concatenate([centre + 0.1 * ndtri(EVEN) for centre in (-5, 5)]), 0.5)
    assert (row["lower"], row["upper"]) == approx((-5.118, 5.118), abs=0.02)
    assert codes(result) == ["disconnected-cut"]


@pytest.mark.parametrize("others", [[], [2.5], [1.0, 2.0000001, 4.0]])
def test_tied_draws_are_named(others):
    row, result = cut([2.0] * 997 + others, 0.5)
    assert 1.9 < row["lower"] <= 2 <= row["upper"] < 2.1
    assert (row["upper"] > row["lower"]) == bool(others)
    assert codes(result) == ["tied-draws"]


def test_the_box_holds_less_than_each_cut_and_later_steps_use_it():
    draws = ndtri(uqcore.sobol_points(4096, 2, np.random.default_rng(0)))
    steps = [{"type": "alpha-cut", "alpha": 0.9, "name": "first"}, {"type": "alpha-cut", "alpha": 0.5}, "p-box"]
    found = study({"y": "a + b"}, dict.fromkeys("ab", constant([-9, 9])), Given(draws), *steps).run().summary()["steps"]
    assert found["alpha-cut"]["probability"] == approx(0.761**2, abs=0.01)
    assert found["p-box"]["basis"] == "box"
    assert found["p-box"]["quantities"]["y"]["area"] == approx(4 * 1.1774, rel=0.01)


def test_modes_that_are_impossible_together_give_way_to_a_draw():
    # `low` peaks at 2 and `high` at 1, though in every draw low < high.
    rng = np.random.default_rng(0)
    draws = np.concatenate([rng.normal([2, 4], [0.01, 0.3], (500, 2)), rng.normal([-1, 1], [0.3, 0.01], (500, 2))])
    steps = [{"type": "alpha-cut", "alpha": 0.9}, "predict"]
    found = study({"y": "x"}, {"x": uniform([-5, 5], [0, 9])}, Given(draws), *steps).run().steps
    assert "impossible-cut" in codes(found["alpha-cut"])
    assert found["alpha-cut"].summary["possible_share"] > 0
    assert found["predict"].summary["failed_runs"] == 0


def test_the_gaussian_p_box_is_exact_for_an_input_and_within_its_error_for_an_output():
    result = p_box({"y": "x"}, GAUSSIAN, at={"x": [0, 2], "y": [0, 2]})
    for x, expected in ((0, (0.047790, 0.952210)), (2, (0.762475, 0.9999997))):
        assert ends(result, f"x <= {x}") == approx(expected, abs=5e-7)
        row = result.summary["cdf"][f"y <= {x}"]
        assert 0 < row["lower_error"] < 1e-3
        assert ends(result, f"y <= {x}") == approx(expected, abs=4 * max(row["lower_error"], row["upper_error"]))
    for name, tolerance in (("x", 1e-9), ("y", 1e-3)):
        shape = result.shapes[f"p-box of {name}"]
        corners = [ndtr((shape.x - mean) / std) for mean in (-1, 1) for std in (0.6, 1.4)]
        assert shape.lower[0] == approx(np.min(corners, axis=0), abs=tolerance)
        assert shape.upper[0] == approx(np.max(corners, axis=0), abs=tolerance)
        assert result.summary["quantities"][name]["area"] == approx(2 + 0.8 * np.sqrt(2 / np.pi), rel=1e-3)


def test_squaring_finds_the_extreme_inside_the_box():
    shape = p_box({"y": "x^2"}, {"x": normal([-0.7, 2], 0.5)}).shapes["p-box of y"]
    root = np.sqrt(np.maximum(shape.x, 0))
    assert shape.upper[0] == approx(2 * ndtr(root / 0.5) - 1, abs=0.003)
    assert shape.lower[0] == approx(ndtr((root - 2) / 0.5) - ndtr((-root - 2) / 0.5), abs=0.003)


def test_an_extreme_that_moves_through_the_box_with_x():
    result = p_box({"g": "(x - 1) * (x - 2)"}, {"x": normal(0, [0.5, 3])}, at={"g": 0})
    assert ends(result, "g <= 0") == approx((0.022718, 0.161337), abs=0.002)


def test_squaring_a_distribution_free_input_that_spans_zero():
    result = p_box({"y": "x^2"}, {"x": FREE}, at={"y": [0.25, 4], "x": 0})
    assert ends(result, "y <= 0.25") == approx((0, 0.774538), abs=0.002)
    assert ends(result, "y <= 4") == approx((1 - 0.225462, 1 - 0.007560), abs=0.002)
    assert ends(result, "x <= 0") == approx((ndtr(-1), ndtr(0.5)), abs=1e-4)


def test_two_distribution_free_inputs_and_an_unknown():
    free = {"type": "p-box", "envelope": [uniform(0, 1), uniform(0.2, 1.2)]}
    result = p_box({"g": "c - a - b"}, {"a": free, "b": free, "c": constant([1.8, 1.9])}, at={"g": 0})
    assert ends(result, "g <= 0") == approx((0.005, 0.18), abs=0.005)


def test_a_dempster_shafer_vector_is_searched_inside_its_intervals():
    inputs = {"x": {"type": "dempster-shafer", "intervals": [[-1, 2], [1, 3]], "masses": [0.75, 0.25], "size": 5}}
    result = p_box({"y": "sum(x^2)"}, inputs, at={"y": [0.001, 20.5], "x": [0, 2.5]}, samples=2048)
    assert ends(result, "y <= 0.001") == approx((0, 0.75**5), abs=0.02)
    assert ends(result, "y <= 20.5") == approx((0.75**5, 1), abs=0.02)
    assert (*ends(result, "x <= 0"), *ends(result, "x <= 2.5")) == approx((0, 0.75, 0.75, 1), abs=1e-9)


def test_a_posterior_gives_nested_envelopes():
    result = p_box({"y": "2 * x"}, {"x": normal([-9, 9], 1)}, Given(0.5 * ndtri(EVEN)))
    shape = result.shapes["p-box of y"]
    assert (shape.level_name, shape.levels.tolist()) == ("alpha", [0.05, 0.25, 0.5, 0.75, 0.9])
    assert (np.diff(shape.lower, axis=0) >= 0).all() and (np.diff(shape.upper, axis=0) <= 0).all()
    half = 0.5 * np.sqrt(-2 * np.log(shape.levels))[:, None]
    assert shape.upper == approx(ndtr(shape.x / 2 + half), abs=0.005)
    assert result.summary["levels"]["0.5"]["probability"] == approx(0.761, abs=0.005)


def test_nothing_unknown_gives_one_curve_and_no_scatter_gives_an_interval():
    assert p_box({"y": "x"}, {"x": normal()}).summary["quantities"]["y"]["area"] == 0
    row = p_box({"y": "c^2"}, {"c": constant([-1, 2.3])}).summary["quantities"]["y"]
    assert (row["q50_lower"], row["q50_upper"]) == approx((0, 2.3**2), abs=1e-3)
    assert p_box(None, GAUSSIAN).summary["model_runs"] == 0


def test_crashes_are_reported_and_the_rest_is_bounded():
    result = p_box({"y": "sqrt(x)"}, {"x": uniform(-1, [1, 4])}, at={"y": 0.5})
    assert codes(result) == ["failed-runs"]
    assert ends(result, "y <= 0.5") == approx((0.0625, 0.25), abs=0.003)


@pytest.mark.slow
@pytest.mark.parametrize("basis", ["box", "posterior"])
def test_awkward_inputs_are_enclosed(basis):
    more = {"alpha": [0.05, 0.5]} if basis == "posterior" else {}
    shape = awkward(basis, {"type": "p-box", "samples": 2048, **more}).shapes["p-box of y"]
    band = awkward(basis, "predict").shapes["cdf of y"]
    assert (np.interp(band.x, shape.x, shape.lower[0]) <= band.lower + 0.01).all()
    assert (np.interp(band.x, shape.x, shape.upper[0]) >= band.upper - 0.01).all()


@pytest.mark.slow
def test_a_staircase_p_box_is_as_wide_as_brute_force_finds():
    spec = {"type": "staircase", "support": [0, 2], "mean": [0.9, 1.1], "variance": [0.03, 0.06]}
    space = uqcore.Space({"k": uqcore.Marginal.from_spec(spec)})
    population = uqcore.Knowledge(space).draw(20_000, np.random.default_rng(1))
    shape = p_box(None, {"k": spec}).shapes["p-box of k"]
    cdfs = space.inputs["k"].cdf(shape.x[None], population.parameters("k"))
    assert (shape.lower[0] <= cdfs.min(axis=0) + 0.01).all() and (shape.upper[0] >= cdfs.max(axis=0) - 0.01).all()


@pytest.mark.slow
def test_from_tests_to_a_saved_p_box(tmp_path):
    data = pd.DataFrame({"y": 4 + 0.3 * ndtri((np.arange(50) + 0.5) / 50)})
    steps = ["calibrate", "alpha-cut", {"type": "p-box", "at": {"y": [4]}}]
    whole = study({"y": "x"}, {"x": normal([2, 6], [0.05, 1])}, *steps, data=data)
    results = whole.run()
    row = results.summary()["steps"]["alpha-cut"]["unknowns"]["x.mean"]
    assert (row["lower"], row["upper"]) == approx((4 - 0.104, 4 + 0.104), abs=0.025)  # 2.45 standard errors
    results.save(tmp_path / "result.nc")
    assert uqcore.load(tmp_path / "result.nc").summary() == results.summary() == whole.run().summary()


@pytest.mark.parametrize(
    ("step", "words"),
    [
        ("alpha-cut", "no posterior to cut. Put a `calibrate`"),
        ({"type": "alpha-cut", "alpha": 0}, "above 0"),
        ({"type": "p-box", "alpha": 0.5}, "alpha: there is no posterior"),
        ({"type": "p-box", "alpha": [0.5, 2]}, "at most 1"),
        ({"type": "p-box", "of": ["yy"]}, "Did you mean 'y'"),
        ({"type": "p-box", "at": [1]}, "not a table"),
        ({"type": "p-box", "at": {"y": "one"}}, "not a number"),
        ({"type": "p-box", "of": "x", "samples": 512}, "need no specimens"),
    ],
)
def test_mistakes_are_explained(step, words):
    with pytest.raises(uqcore.StudyError, match=words):
        last_step({"y": "x"}, GAUSSIAN, step)


def test_a_cut_with_no_posterior_to_come_is_refused_by_the_check():
    with pytest.raises(uqcore.StudyError, match="no posterior"):
        study({"y": "x"}, GAUSSIAN, "alpha-cut").check()
    with pytest.raises(uqcore.StudyError, match="nothing is unknown"):
        study({"y": "x"}, {"x": normal()}, "alpha-cut").check()
