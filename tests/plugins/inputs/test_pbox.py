"""Inputs with an interval at each score."""

import numpy as np
import pytest
from scipy import stats

import uqcore
from known_bounds import SHIFTED, constant, normal, p_box, study
from uqcore import Marginal, StudyError

Z = np.linspace(-6, 6, 241)
STRUCTURE = {"type": "dempster-shafer", "intervals": [[2, 4], [0, 1], [1, 3]], "masses": [0.2, 0.5, 0.3]}


def interval(spec, z=Z):
    return np.array(Marginal.from_spec(spec).interval(z[None], {}))[:, 0]


def test_envelope_of_normals_changes_edge_at_the_median():
    low, high = interval(p_box(normal([1, 2], [0.5, 3])))
    np.testing.assert_allclose(low, 1 + np.minimum(0.5 * Z, 3 * Z), atol=1e-6)
    np.testing.assert_allclose(high, 2 + np.maximum(0.5 * Z, 3 * Z), atol=1e-6)


def test_envelope_that_touches_members_inside_the_intervals():
    variance = np.log1p(np.linspace(0.2, 5, 5001)[:, None] ** 2)
    members = np.exp(np.sqrt(variance) * Z - variance / 2)
    found = interval(p_box({"type": "lognormal", "mean": 1, "std": [0.2, 5]}))
    np.testing.assert_allclose(found, [members.min(axis=0), members.max(axis=0)], rtol=5e-3)


def test_bounds_may_cross_and_a_constant_gives_a_plain_interval():
    np.testing.assert_allclose(interval(p_box(normal(0, 1), normal(0, 2))), np.sort([Z, 2 * Z], axis=0))
    np.testing.assert_allclose(interval(p_box(constant([1, 2]))), [[1] * len(Z), [2] * len(Z)], atol=1e-6)


def test_each_focal_element_takes_its_mass():
    ends = interval(STRUCTURE, stats.norm.ppf((np.arange(1000) + 0.5) / 1000))
    pairs, counts = np.unique(ends.T, axis=0, return_counts=True)
    assert (pairs.tolist(), counts.tolist()) == ([[0, 1], [1, 3], [2, 4]], [500, 300, 200])


def test_vectors_and_copulas_reach_the_intervals():
    inputs = {"v": {**p_box(SHIFTED), "size": 3}, "x": normal(), "y": p_box(SHIFTED)}
    copula = uqcore.Copula.from_spec({"type": "gaussian", "inputs": ["x", "y"], "correlation": 0.6})
    space = uqcore.Space({name: Marginal.from_spec(spec) for name, spec in inputs.items()}, [copula])
    low, high = space.at(np.empty((1, 0))).intervals(np.array([[1.0, 2.0, 3.0, 1.0, 0.0]]))
    np.testing.assert_allclose([low["v"][0, 0], high["v"][0, 0]], [[0.5, 1.5, 2.5], [2, 3, 4]])
    np.testing.assert_allclose([low["x"], high["x"], low["y"], high["y"]], np.reshape([1, 1, 0.1, 1.6], (4, 1, 1)))


@pytest.mark.parametrize("spec", [STRUCTURE, p_box(SHIFTED), p_box(normal(), normal(1))])
def test_study_file_round_trip(spec):
    written = uqcore.Study.from_toml(study("x", {"x": spec}).to_toml())
    np.testing.assert_array_equal(interval(written.inputs["x"]), interval(spec))
    assert "worked in 9 of 9" in " ".join(written.check())


@pytest.mark.parametrize(
    ("spec", "said"),
    [
        ({"type": "p-box"}, "needs 'envelope'"),
        (p_box(), "needs 'envelope'"),
        (p_box(normal()), "encloses nothing"),
        (p_box(normal(normal())), "has no bounds"),
        (p_box(STRUCTURE, normal()), "must be a family"),
        (p_box({"type": "uniform", "low": [2, 3], "high": 1}), "no uniform distribution"),
        ({**STRUCTURE, "masses": [0.5, 0.5]}, "2 masses for 3 intervals"),
        ({**STRUCTURE, "masses": [0.5, 0.4, 0.2]}, "add up to 1.1"),
        ({**STRUCTURE, "masses": [1.5, -0.2, -0.3]}, "not a list of probabilities"),
        ({"type": "dempster-shafer", "intervals": [[2, 1]]}, "reversed"),
        ({"type": "dempster-shafer", "intervals": [1, 2]}, "not a pair"),
        (normal(p_box(SHIFTED)), "set of distributions"),
    ],
)
def test_bad_input_is_refused(spec, said):
    with pytest.raises(StudyError, match=said):
        Marginal.from_spec(spec)


@pytest.mark.parametrize("propagator", ["monte-carlo", "form", "double-loop", "niss"])
def test_propagators_that_need_one_distribution_refuse_at_check(propagator):
    with pytest.raises(StudyError, match="needs one distribution for each input, but 'x' is a p-box"):
        study("x", {"x": p_box(SHIFTED)}, propagator=propagator).check()


@pytest.mark.parametrize("step", ["predict", "calibrate"])
def test_steps_that_need_one_distribution_refuse(step, tmp_path):
    (tmp_path / "tests.csv").write_text("g\n1.0\n2.5\n1.5\n3.0\n2.0\n2.2\n")
    refused = study("x + y", {"x": STRUCTURE, "y": SHIFTED}, step)
    refused.data = {"file": tmp_path / "tests.csv"}
    with pytest.raises(StudyError, match=r"steps\[1\].*needs one distribution for each input, but 'x'"):
        refused.run()
