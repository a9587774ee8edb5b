"""A third party's shape saves, loads and draws with no edit to the core."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytest

import uqcore
from uqcore._study import checkpoints, encoding
from uqcore_dashboards._sections import sections


@dataclass(frozen=True, eq=False)
class Woehler(uqcore.Shape):
    kind = "woehler"
    stress: uqcore.Array
    slope: float

    def table(self):
        return pd.DataFrame({"life": self.stress**-self.slope, "zone": "finite"}, pd.Index(self.stress, name="stress"))

    def drawn_as(self):
        return uqcore.Curve(self.title, "stress", "life", self.stress, self.stress**-self.slope, log_y=True)


SHAPE = Woehler("S-N curve", np.array([1.0, 2.0, 4.0]), np.float64(3))


def through_a_file(shape, folder):
    uqcore.Results({"fit": uqcore.StepResult({}, {"sn": shape})}, "", None, 1, {}).save(folder / "result.nc")
    return uqcore.load(folder / "result.nc").steps["fit"].shapes["sn"]


def through_a_checkpoint(shape, folder):
    return checkpoints.decode(*checkpoints.encode(uqcore.StepResult({}, {"sn": shape}), None), None).shapes["sn"]


@pytest.mark.parametrize("stored", [through_a_file, through_a_checkpoint])
def test_it_comes_back_as_its_class_or_else_as_its_table_and_figure(stored, tmp_path, monkeypatch):
    with monkeypatch.context() as without_the_plugin:
        without_the_plugin.setattr(encoding, "_descendants", lambda kind: [])
        plain = stored(SHAPE, tmp_path)
    assert not isinstance(plain, Woehler)
    assert plain.table().equals(SHAPE.table()) and plain.table().index.name == "stress"
    np.testing.assert_array_equal(plain.drawn_as().y, [1, 1 / 8, 1 / 64])
    for shape in (SHAPE, plain):
        own = stored(shape, tmp_path)
        assert type(own) is Woehler
        np.testing.assert_equal(vars(own), vars(SHAPE))


def test_fields_that_cannot_be_stored_leave_the_table(tmp_path):
    shape = Woehler("S-N curve", pd.Index([1.0, 2.0]).to_series(), 3.0)
    object.__setattr__(shape, "drawn_as", lambda: shape)
    assert through_a_file(shape, tmp_path).table()["life"].tolist() == [1, 1 / 8]


@pytest.mark.slow
def test_it_is_drawn_as_a_figure():
    results = uqcore.Results({"fit": uqcore.StepResult({}, {"sn": SHAPE})}, "", None, 1, {})
    assert [len(block) for block in sections(results) if isinstance(block, list)] == [1]
