import math
from pathlib import Path

import numpy as np
import pytest

import uqcore
from uqcore_models import PythonModel


def model_of(function, outputs=("y",), inputs=None, **settings):
    return uqcore.Model(PythonModel(function=function, outputs=list(outputs), **settings), inputs or {"x": 1}, Path())


@pytest.mark.parametrize(
    "function",
    [
        lambda x: {"b": -x, "a": 2 * x, "extra": 0},
        lambda x: (2 * x, -x),
        lambda x: [2 * x, -x],
        lambda x: np.stack([2 * x, -x], axis=-1),
    ],
)
@pytest.mark.parametrize("vectorized", [True, False])
@pytest.mark.parametrize("shape", [(1,), (2,), (3, 5)])
def test_every_way_of_returning_outputs(function, vectorized, shape):
    x = np.arange(1.0, math.prod(shape) + 1).reshape(shape)
    outputs = model_of(function, "ab", vectorized=vectorized)({"x": x})
    np.testing.assert_array_equal([outputs["a"], outputs["b"]], [2 * x, -x])


def _raises(x):
    if np.any(x < 0):
        raise ValueError("negative stiffness")
    return np.sqrt(x)


@pytest.mark.parametrize(
    ("function", "vectorized"),
    [(_raises, True), (lambda x: x**0.5, True), (lambda x: np.emath.sqrt(x), True), (lambda x: math.sqrt(x), False)],
)
def test_exactly_the_runs_that_fail_are_nan_and_counted(function, vectorized):
    x = np.random.default_rng(0).normal(1, 1, 3000)
    x[0] = -1
    model = model_of(function, vectorized=vectorized)
    y = model({"x": x})["y"]
    np.testing.assert_array_equal(np.isnan(y), x < 0)
    np.testing.assert_allclose(y[x >= 0], np.sqrt(x[x >= 0]))
    assert (model.runs, model.failed) == (3000, (x < 0).sum())


def test_a_model_cannot_change_its_inputs():
    def doubles_in_place(x):
        x *= 2
        return x

    x = np.ones(4)
    assert model_of(doubles_in_place)({"x": x})["y"].tolist() == [2] * 4
    assert x.tolist() == [1] * 4


def test_calls_are_of_bounded_size_also_for_vector_inputs():
    sizes = []

    def total(x):
        sizes.append(x.size)
        return x.sum(axis=1)

    space = uqcore.Space({"x": uqcore.Marginal.from_spec({"type": "normal", "mean": [1, 2], "std": 1, "size": 1000})})
    theta = np.linspace(1, 2, 100)[:, None]
    simulated = model_of(total, inputs={"x": 1000}).simulate(space.at(theta), np.zeros((128, 1000)))
    np.testing.assert_allclose(simulated[:, :, 0], np.tile(1000 * theta, 128))
    assert max(sizes) <= 2**21 < sum(sizes)


def test_two_studies_may_have_model_and_helper_files_of_the_same_names(tmp_path):
    for factor in (2, 3):
        folder = tmp_path / str(factor)
        folder.mkdir()
        (folder / "constants.py").write_text(f"FACTOR = {factor}")
        (folder / "random.py").write_text("from constants import FACTOR\ndef f(x): return FACTOR * x")
        model = uqcore.Model(PythonModel(function="random.py:f", outputs=["y"]), {"x": 1}, folder)
        assert model({"x": np.ones(1)})["y"] == factor
    assert hasattr(__import__("random"), "gauss")
