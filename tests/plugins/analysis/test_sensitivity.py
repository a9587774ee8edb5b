import numpy as np
import pytest
from pytest import approx
from scipy.special import ndtr, ndtri

import uqcore
from small_studies import (
    CONTROLLER_FAILS,
    ISHIGAMI,
    ISHIGAMI_INDICES,
    Given,
    awkward,
    codes,
    constant,
    controller,
    last_step,
    normal,
    study,
    uniform,
)


def misses(result, expected, output="y"):
    """Each index's distance from the expected one, in its own standard errors."""
    rows = result.summary[f"indices of {output}"]
    assert set(rows) == set(expected)
    return np.array([
        (rows[name][key] - value) / (rows[name][f"{key}_error"] + 1e-5)
        for name, pair in expected.items() for key, value in zip(("first", "total"), pair, strict=True)
    ])  # fmt: skip


def indices(result):
    return {name: row["index"] for name, row in result.summary["unknowns"].items()}


def normal_draws(count, dim):
    return ndtri(np.random.default_rng(0).permutation(uqcore.sobol_points(count, dim, np.random.default_rng(0))))


@pytest.mark.slow
def test_ishigami_with_honest_errors():
    results = [last_step(*ISHIGAMI, "sobol", seed=seed) for seed in range(12)]
    assert 0.6 < np.sqrt(np.mean([misses(result, ISHIGAMI_INDICES) ** 2 for result in results])) < 1.5
    assert results[0].shapes["indices of y"].errors.max() < 0.01
    assert results[0].summary["outputs"]["y"]["variance"] == approx(13.8446, rel=0.01)
    assert results[0].summary["model_runs"] == 5 * 16_384 + 3 * 1024


def test_scatter_and_unknowns_are_told_apart_in_a_linear_model_with_a_huge_mean():
    inputs = {"a": normal([0, 3], 1), "b": normal(0, [0.5, 1.5]), "c": constant([-1, 1])}
    result = last_step({"y": "1e9 + a + 2 * b + 3 * c"}, inputs, "sobol")
    joint = 4 / 12  # of b's scatter with its unknown sd
    parts = {"a": (1, 1), "b": (4, 4 + joint), "a.mean": (0.75, 0.75), "b.std": (0, joint), "c.value": (3, 3)}
    parts |= {"all scatter": (5, 5 + joint), "all unknowns": (3.75, 3.75 + joint)}
    assert np.abs(misses(result, {name: np.divide(pair, 8.75 + joint) for name, pair in parts.items()})).max() < 4
    kinds = [row["kind"] for row in result.summary["indices of y"].values()]
    assert kinds == ["scatter"] * 2 + ["unknown"] * 3 + ["scatter", "unknown"]


def test_correlated_inputs_and_a_vector_are_taken_as_groups():
    inputs = {"a": normal(), "b": normal(), "v": normal(size=3)}
    dependence = [{"type": "gaussian", "inputs": ["a", "b"], "correlation": -0.8}]
    result = last_step({"y": "a + b + sum(v)"}, inputs, "sobol", dependence=dependence)
    assert np.abs(misses(result, {"a + b": (0.4 / 3.4,) * 2, "v": (3 / 3.4,) * 2})).max() < 4


def test_a_correlated_posterior_keeps_its_correlation():
    draws = normal_draws(4096, 3)
    draws[:, 1] = -0.9 * draws[:, 0] + np.sqrt(0.19) * draws[:, 1]
    inputs = {**dict.fromkeys("abc", constant([-9, 9])), "x": normal()}
    rows = last_step({"y": "a + b + c + x"}, inputs, Given(draws), "sobol").summary["indices of y"]
    for name, variance in {"a.value + b.value": 0.2, "c.value": 1, "x": 1, "all unknowns": 1.2}.items():
        assert (rows[name]["first"], rows[name]["total"]) == approx((variance / 2.2,) * 2, abs=0.01)


def test_dependence_without_correlation_is_seen_too():
    draws = normal_draws(2048, 2)
    draws[:, 1] = draws[:, 0] ** 2 + 0.3 * draws[:, 1]
    result = last_step({"y": "a + b"}, dict.fromkeys("ab", constant([-50, 50])), Given(draws), "sobol")
    assert list(result.summary["indices of y"]) == ["a.value + b.value"]


@pytest.mark.slow
@pytest.mark.parametrize("basis", ["box", "posterior"])
def test_sobol_on_awkward_inputs(basis):
    summary = awkward(basis, {"type": "sobol", "samples": 4096}).summary
    rows = summary["indices of y"]
    assert any("k.variance" in name and "k.m4" in name for name in rows)
    assert rows["all scatter"]["first"] + rows["all unknowns"]["total"] == approx(1, abs=0.05)
    assert rows["v"]["total"] * summary["outputs"]["y"]["variance"] == approx(0.07, rel=0.08)


def test_sobol_with_one_input_with_none_and_with_wild_tails():
    result = last_step({"y": "x", "flat": "2 + 0 * x"}, {"x": normal()}, "sobol")
    assert np.abs(misses(result, {"x": (1, 1)})).max() < 4
    assert "indices of flat" not in result.summary and "flat does not vary" in result.notes[0]
    assert "no variance" in last_step({"y": "c"}, {"c": constant(1)}, "sobol").notes[0]
    assert codes(last_step({"y": "a / b"}, dict.fromkeys("ab", normal()), "sobol")) == ["not-converged"]
    assert "failed-runs" in codes(last_step({"y": "sqrt(a + 2) + b"}, dict.fromkeys("ab", normal()), "sobol"))


def test_pinching_the_area_of_a_p_box():
    inputs = {"a": normal([0, 3], 1), "b": constant([0, 1]), "inert": constant([0, 1])}
    result = last_step({"y": "a + b"}, inputs, "pinching")
    assert indices(result) == approx({"a.mean": 0.9 * 3 / 4, "b.value": 0.9 / 4, "inert.value": 0}, abs=1e-6)
    assert result.summary["widths"]["y"]["width"] == approx(4)
    assert result.shapes["pinching"].floor == result.summary["floor"] < 1e-6


def test_the_winning_bin_and_the_interior_extreme():
    result = last_step({"y": "x + c^2"}, {"x": normal(), "c": constant([-1.3, 2.7])}, "pinching")
    row = result.summary["unknowns"]["c.value"]
    assert (row["bin_low"], row["bin_high"]) == approx((-0.1, 0.3))
    assert row["index"] == approx(1 - 0.3**2 / 2.7**2, abs=1e-3)


@pytest.mark.parametrize("shift", [0, 2.5])
def test_pinching_a_rare_failure(shift):
    def width(r=(4.8, 5.2), r_std=(0.6, 0.8), s=(1.8, 2.2), s_std=(0.5, 0.7)):
        worst, best = (ndtr((s[1 - k] - r[k] - shift) / np.hypot(r_std[1 - k], s_std[1 - k])) for k in (0, 1))
        return worst - best

    inputs = {"r": normal([4.8, 5.2], [0.6, 0.8]), "s": normal([1.8, 2.2], [0.5, 0.7])}
    result = last_step({"g": f"r - s + {shift}"}, inputs, {"type": "pinching", "failure": "g < 0"})
    whole = result.summary["widths"]["failure probability"]
    assert whole["width"] == approx(width(), abs=4 * whole["width_error"])
    pinched = {"r.mean": width(r=(5.16, 5.2)), "s.mean": width(s=(1.8, 1.84))}
    pinched |= {"r.std": width(r_std=(0.6, 0.62)), "s.std": width(s_std=(0.5, 0.52))}
    for name, row in result.summary["unknowns"].items():
        assert row["index"] == approx(1 - pinched[name] / width(), abs=4 * row["index_error"])
        assert row["index_error"] < 0.03


def test_on_a_posterior_the_dummy_gives_the_floor_and_correlation_counts():
    draws = normal_draws(1024, 3)
    draws[:, 1] = 0.95 * draws[:, 0] + np.sqrt(1 - 0.95**2) * draws[:, 1]
    inputs = {**dict.fromkeys(["used", "proxy", "inert"], constant([-9, 9])), "x": normal()}
    result = last_step({"y": "used + x"}, inputs, Given(draws), {"type": "pinching", "samples": 128})
    found = indices(result)
    assert result.summary["widths"]["y"]["width"] == approx(2 * 1.96, rel=0.03)
    assert found["used.value"] == approx(1 - 0.95 * ndtri(0.6) / (2 * 1.96), abs=0.01)
    assert 0.65 < found["proxy.value"] < 0.8  # a bin leaves about a third of the sd
    assert 0 < found["inert.value"] < result.summary["floor"] + 0.05 < 0.35


@pytest.mark.slow
@pytest.mark.parametrize("basis", ["box", "posterior"])
def test_pinching_on_awkward_inputs(basis):
    result = awkward(basis, {"type": "pinching", "failure": "y > 1.5", "samples": 256})
    found = indices(result)
    # Both shift y alike. In the box c spans 0.33 against 0.3; among the draws its sd is 0.05 against 0.087.
    assert next(iter(found)) == ("c.value" if basis == "box" else "b.mean")
    assert found["b.mean"] > result.summary["floor"]
    assert len(found) == 7 and all(0 <= index <= 1 for index in found.values())


@pytest.mark.slow
def test_the_controller_is_ranked_as_its_grid_of_values_ranks_it():
    result = controller({"type": "pinching", "failure": CONTROLLER_FAILS}).run().steps["pinching"]
    found = indices(result)
    assert list(found) == ["e4.value", "e3.value", "e2.value", "e1.value"]
    # The reference fixes each constant outright, where a bin leaves a tenth of its range.
    assert list(found.values()) == approx([0.9 * share for share in (0.55, 0.37, 0.12, 0.03)], abs=0.05)
    assert result.summary["widths"]["failure probability"]["width"] == approx(0.470 - 0.217, abs=0.02)


def test_pinching_with_nothing_to_narrow():
    assert "Nothing is unknown" in last_step({"y": "x"}, {"x": normal()}, "pinching").notes[0]
    step = {"type": "pinching", "failure": "y > 5"}
    assert codes(last_step({"y": "x"}, {"x": uniform(0, [1, 2])}, step)) == ["no-width"]


@pytest.mark.parametrize(
    ("step", "x", "words"),
    [
        ({"type": "sobol", "outputs": ["z"]}, normal(), "not an output"),
        ({"type": "pinching", "failure": "y > 1", "outputs": "y"}, normal(), "not used together"),
        ({"type": "pinching", "failure": "z > 1"}, normal(), "unknown name 'z'"),
        ({"type": "pinching", "failure": "y + 1"}, normal(), "not a condition"),
        ("sobol", {"type": "dempster-shafer", "intervals": [[0, 1]]}, "sobol needs one distribution"),
        ("pinching", {"type": "dempster-shafer", "intervals": [[0, 1]]}, "pinching needs one distribution"),
    ],
)
def test_mistakes_are_refused_before_any_run(step, x, words):
    with pytest.raises(uqcore.StudyError, match=words):
        study({"y": "x"}, {"x": x}, step).check()


def test_round_off_has_no_indices_and_a_small_or_offset_output_keeps_its_own():
    flat = {"c": "7 * (sin(a)^2 + cos(a)^2)", "z": "(a + b) - a - b", "w": "1e12 * (exp(log(a + 1)) - 1 - a) / (1 + b)"}
    real = {"tiny": "1e-15 * (a + 2 * b)", "big": "1e9 + a + 2 * b"}
    result = last_step(flat | real, dict.fromkeys("ab", uniform(0, 1)), "sobol")
    for name in flat:
        assert f"indices of {name}" not in result.summary
        assert any(note.startswith(f"{name} does not vary") for note in result.notes)
    for name in real:
        assert np.abs(misses(result, {"a": (0.2, 0.2), "b": (0.8, 0.8)}, name)).max() < 4
    assert not codes(result)


@pytest.mark.parametrize("seed", range(3))
def test_the_errors_admit_a_rare_event_that_the_sample_missed(seed):
    chance = ndtr(-4.3)
    share = 1 - 1 / (1 + 1e6 * chance * (1 - chance))
    outputs = {"y": "a + 1000 * (b > 4.3)", "both": "c + 1000 * (a - b > 4.3 * sqrt(2))", "only": "b < -5"}
    result = study(outputs, dict.fromkeys("abc", normal()), "sobol").run(seed).steps["sobol"]
    rows = result.summary["indices of y"], result.summary["indices of both"]
    for row, exact in ((rows[0]["b"], share), (rows[0]["a"], 1 - share), (rows[1]["c"], 1 - share)):
        assert abs(row["total"] - exact) < 3 * row["total_error"]
    assert [each.code for each in result.warnings] == ["not-converged"] * 3
