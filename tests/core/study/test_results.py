import json
from dataclasses import asdict
from pathlib import Path

import h5netcdf
import h5py
import numpy as np
import pytest
import xarray as xr

import uqcore
from studies import STUDY, stiffnesses, write_study

pytestmark = pytest.mark.slow

FORMATS = Path(__file__).parents[1] / "formats"


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    return uqcore.Study.from_file(write_study(tmp_path_factory.mktemp("study"))).run(seed=11)


def test_a_saved_result_holds_everything(results, tmp_path):
    results.save(tmp_path / "result.nc")
    loaded = uqcore.load(tmp_path / "result.nc")
    assert json.dumps(loaded.summary()) == json.dumps(results.summary())
    assert (loaded.study, loaded.seed) == (STUDY, 11)
    assert {"uqcore", "numpy", "python"} <= set(loaded.versions)
    np.testing.assert_array_equal(loaded.data.values[:, 0], np.sqrt(stiffnesses() / 2))
    for name, step in results.steps.items():
        for key, shape in step.shapes.items():
            assert loaded.steps[name].shapes[key].table().equals(shape.table())
    loaded.save(tmp_path / "result.nc")
    assert uqcore.load(tmp_path / "result.nc").summary() == results.summary()


@pytest.mark.filterwarnings("ignore::FutureWarning")
def test_it_opens_in_arviz(results, tmp_path):
    import arviz

    results.save(tmp_path / "result.nc")
    opened = arviz.from_netcdf(tmp_path / "result.nc")
    expected = results.summary()["steps"]["calibrate"]["unknowns"]["k.mean"]["mean"]
    assert float(opened.posterior["k.mean"].mean()) == pytest.approx(expected)
    assert "k.std" in arviz.summary(opened, kind="stats").index
    assert opened.observed_data["f"].size == 40


def test_a_failed_save_leaves_the_earlier_file_whole(results, tmp_path, monkeypatch):
    results.save(tmp_path / "result.nc")
    before = (tmp_path / "result.nc").read_bytes()

    def full_disk(path, _):
        path.write_text("half")
        raise OSError("No space left on device")

    monkeypatch.setattr(Path, "write_bytes", full_disk)
    with pytest.raises(OSError, match="No space"):
        results.save(tmp_path / "result.nc")
    assert [(file.name, file.read_bytes()) for file in tmp_path.iterdir()] == [("result.nc", before)]


def test_a_reader_is_not_harmed_by_a_new_save(results, tmp_path):
    results.save(tmp_path / "result.nc")
    with xr.open_datatree(tmp_path / "result.nc", engine="h5netcdf") as tree:
        results.save(tmp_path / "result.nc")
        assert np.isfinite(tree["posterior"]["k.mean"].values).all()
    assert uqcore.load(tmp_path / "result.nc").seed == 11


def test_a_cut_foreign_or_newer_file_is_explained(results, tmp_path):
    path = tmp_path / "result.nc"
    results.save(path)
    with h5netcdf.File(path, "r+") as file:
        file.attrs["uqcore_format"] = 99
    with pytest.raises(uqcore.StudyError, match=r"format 99.*Upgrade"):
        uqcore.load(path)
    for content in (path.read_bytes()[:3000], b"a,b\n1,2\n", b""):
        path.write_bytes(content)
        with pytest.raises(uqcore.StudyError, match="not a whole uqcore result"):
            uqcore.load(path)


@pytest.mark.parametrize("folder", sorted(FORMATS.glob("[0-9]*")), ids=lambda folder: folder.name)
def test_files_of_every_format_still_open(folder):
    loaded = uqcore.load(folder / "result.nc")
    assert loaded.summary() == json.loads((folder / "summary.json").read_text())
    assert all(len(shape.table()) for step in loaded.steps.values() for shape in step.shapes.values())
    assert uqcore.Study.from_file(folder / "study.toml").check()


def test_every_shape_is_stored_whole(every_shape, tmp_path):
    results = every_shape("f [1/s]")
    results.save(tmp_path / "result.nc")
    loaded = uqcore.load(tmp_path / "result.nc").steps["f [1/s]"].shapes
    for key, shape in results.steps["f [1/s]"].shapes.items():
        assert type(loaded[key]) is type(shape)
        np.testing.assert_equal(vars(loaded[key]), vars(shape))


def test_a_file_that_links_to_another_is_refused(results, tmp_path):
    for name in ("result.nc", "other.nc"):
        results.save(tmp_path / name)
    with h5py.File(tmp_path / "result.nc", "r+") as file:
        del file["uqcore"]
        file["uqcore"] = h5py.ExternalLink(str(tmp_path / "other.nc"), "uqcore")
    with pytest.raises(uqcore.StudyError, match="links to another"):
        uqcore.load(tmp_path / "result.nc")


@pytest.mark.filterwarnings("ignore::FutureWarning")
def test_ragged_and_censored_tests_are_stored_whole_and_open_in_arviz(tmp_path):
    import arviz

    results = uqcore.Study.from_file(FORMATS / "3" / "study.toml").run()
    results.save(tmp_path / "result.nc")
    for path in (tmp_path / "result.nc", FORMATS / "3" / "result.nc"):
        loaded = uqcore.load(path)
        np.testing.assert_equal(asdict(loaded.specimens), asdict(results.specimens))
        assert loaded.data is None
    opened = arviz.from_netcdf(tmp_path / "result.nc")
    np.testing.assert_array_equal(opened.observed_data["life_high"], [5.1, np.inf, np.nan])
    np.testing.assert_array_equal(opened.observed_data["y"][1], [0.43, 1.2, np.nan])
    np.testing.assert_array_equal(opened.constant_data["y_time"][1], [0.4, 1.1, np.nan])
    assert opened.constant_data["count"].values.tolist() == [1, 3, 1]
    assert opened.constant_data["batch"].values.tolist() == ["h1", "h2", "h1"]
