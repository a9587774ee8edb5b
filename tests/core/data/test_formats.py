"""Workbooks and files of arrays read like a clean table."""

import sys
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given, seed, settings
from hypothesis import strategies as st
from scipy.io import savemat

import uqcore
from table_files import WORKBOOKS, WRITERS, write_ods

ROWS = [["id", "a", "b"], ["s1", 205.125, -3.0], ["s2", 1.125, 2.5e-9], ["s3", 206.375, 7.0]]
VALUES = [row[1:] for row in ROWS[1:]]
# These two are read in a process of their own.
ENDINGS = [pytest.param(each, marks=[pytest.mark.slow] * (each in (".mat", ".parquet"))) for each in WRITERS]
A, B = np.array(VALUES).T


def observe(path, outputs=("a", "b"), **keys):
    return uqcore.Data(file=path.name, **keys).observe(outputs, path.parent)


@pytest.mark.parametrize("ending", ENDINGS)
def test_each_format_gives_its_stored_numbers_whatever_the_decimal_mark(tmp_path, ending):
    WRITERS[ending](path := tmp_path / f"tests{ending}", ROWS)
    observed = observe(path, decimal=",")
    assert (observed.values.tolist(), observed.warnings) == (VALUES, ())
    assert observe(path.rename(tmp_path / "misnamed.csv")).values.tolist() == VALUES


@pytest.mark.slow
@seed(16)
@settings(max_examples=60, deadline=None)
@given(st.sampled_from([*WORKBOOKS, ".npy"]), st.lists(st.floats(-1e149, 1e149), min_size=1, max_size=4))
def test_any_stored_number_comes_back(tmp_path_factory, ending, values):
    values = [float(f"{value:.15g}") for value in values]  # as many digits as a spreadsheet keeps
    WRITERS[ending](path := tmp_path_factory.getbasetemp() / f"any{ending}", [["a"], *([value] for value in values)])
    assert observe(path, ["a"], decimal=",").values[:, 0].tolist() == values


@pytest.mark.parametrize("ending", WORKBOOKS)
def test_a_typed_decimal_comma_does_not_change_the_numeric_cells_beside_it(tmp_path, ending):
    WORKBOOKS[ending](path := tmp_path / f"tests{ending}", [["a"], [205.125], ["204,63"], [206.375]])
    assert observe(path, ["a"]).values[:, 0].tolist() == [205.125, 204.63, 206.375]


def test_the_numbers_of_a_frame_are_not_parsed_again(tmp_path):
    data = uqcore.Data(table=pd.DataFrame({"a": [1.125, "2,5"]}), decimal=",")
    assert data.observe(["a"], tmp_path).values[:, 0].tolist() == [1.125, 2.5]


@pytest.mark.parametrize("ending", WORKBOOKS)
def test_hidden_rows_are_read_and_named(tmp_path, ending):
    WORKBOOKS[ending](path := tmp_path / f"tests{ending}", [["Lot 7"], [None], *ROWS], hidden=(4, 6))
    observed = observe(path)
    assert observed.values.tolist() == VALUES
    assert [(each.code, "rows 4, 6." in each.message) for each in observed.warnings] == [("hidden-rows", True)]


@pytest.mark.parametrize("ending", WORKBOOKS)
def test_formulas_with_no_stored_value_are_named(tmp_path, ending):
    WORKBOOKS[ending](path := tmp_path / f"tests{ending}", [["a"], [1.5], ["=1+1"], [2.5], ["=2+2"]])
    observed = observe(path, ["a"])
    assert observed.values[:, 0].tolist() == [1.5, 2.5]
    assert "no stored value, so they count as missing: rows 3, 5." in observed.warnings[0].message
    WORKBOOKS[ending](path, [["a"], ["=1+1"]])
    with pytest.raises(uqcore.StudyError, match=r"no stored value.*row 2"):
        observe(path, ["a"])


@pytest.mark.parametrize("ending", WORKBOOKS)
def test_an_error_in_a_cell_is_no_missing_value(tmp_path, ending):
    WORKBOOKS[ending](path := tmp_path / f"tests{ending}", [["a"], [1.5], ["#DIV/0!"], [2.5]])
    with pytest.raises(uqcore.StudyError, match=r"row 3.*#DIV/0!"):
        observe(path, ["a"])


@pytest.mark.slow
@pytest.mark.parametrize(
    "variables",
    [
        {"a": A[:, None], "b": B, "width": 3.0, "remark": "lot 7"},
        {"tests": {"a": A, "b": B, "name": np.array(["p", "q", "r"], object)}},
        {"tests": np.rec.fromarrays([A, B], names="a,b")},
    ],
    ids=["vectors", "struct", "struct array"],
)
def test_the_usual_shapes_of_a_mat_file(tmp_path, variables):
    savemat(path := tmp_path / "tests.mat", variables)
    assert observe(path).values.tolist() == VALUES


@pytest.mark.slow
def test_an_array_with_no_names_is_taken_in_order_with_a_warning(tmp_path):
    np.save(tmp_path / "tests.npy", VALUES)
    savemat(tmp_path / "tests.mat", {"data": VALUES})
    for path in (tmp_path / "tests.npy", tmp_path / "tests.mat"):
        observed = observe(path)
        assert (observed.values.tolist(), observed.warnings[0].code) == (VALUES, "unnamed-columns")
        with pytest.raises(uqcore.StudyError, match="2 columns with no names"):
            observe(path, ["a"])


@pytest.mark.slow
def test_histories_from_arrays(tmp_path):
    times, paths = np.arange(3.0), np.array([[1.0, 2, 4], [1, 3, 9]])
    np.save(tmp_path / "y.npy", np.vstack([times, paths]).T)
    savemat(tmp_path / "y.mat", {"y": paths, "t": times})
    for name in ("y.npy", "y.mat"):
        observed = uqcore.Data(file=name).observe([], tmp_path, {"y": times})
        assert observed.histories["y"].values.tolist() == paths.tolist()


@pytest.mark.slow
def test_what_is_not_a_table_is_refused_by_its_cause(tmp_path, monkeypatch):
    np.save(tmp_path / "objects.npy", np.array([{"a": 1}]))
    savemat(tmp_path / "ragged.mat", {"a": A, "b": B[:2]})
    (tmp_path / "new.mat").write_bytes(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")
    WRITERS[".parquet"](tmp_path / "tests.parquet", ROWS)
    monkeypatch.setitem(sys.modules, "pyarrow", None)
    causes = {"objects.npy": "unpickle", "ragged.mat": "a has 3, b has 2", "new.mat": "-v7", "tests.parquet": "pyarrow"}
    for name, cause in causes.items():
        with pytest.raises(uqcore.StudyError, match=cause):
            observe(tmp_path / name)


@pytest.mark.parametrize("ending", ENDINGS)
def test_a_file_that_is_cut_short_is_refused(tmp_path, ending):
    WRITERS[ending](path := tmp_path / f"tests{ending}", ROWS)
    path.write_bytes(path.read_bytes()[: path.stat().st_size // 3])
    with pytest.raises(uqcore.StudyError):
        observe(path)


@pytest.mark.slow
def test_damage_that_crashes_a_library_is_refused(tmp_path):
    savemat(path := tmp_path / "type.mat", {"a": A})
    double_array = bytes([9, 0, 0, 0, A.nbytes, 0, 0, 0])
    path.write_bytes(path.read_bytes().replace(double_array, b"\x09\x7f" + double_array[2:]))
    WRITERS[".npy"](path := tmp_path / "text.npy", ROWS)
    path.write_bytes(path.read_bytes().replace(b"s\0\0\0", b"s\0\0\x7f"))
    for path in tmp_path.iterdir():
        with pytest.raises(uqcore.StudyError, match="not a readable"):
            observe(path)


@pytest.mark.slow
def test_a_small_file_that_unpacks_to_too_much_is_refused(tmp_path):
    write_ods(tmp_path / "long.ods", ROWS, repeats=10**9)
    book = openpyxl.Workbook()
    book.active["A1"], book.active["XFD100000"] = "a", 1
    book.save(tmp_path / "wide.xlsx")
    np.save(tmp_path / "long.npy", np.zeros(300_000, np.int8))
    pd.DataFrame({"a": np.zeros(300_000)}).to_parquet(tmp_path / "long.parquet")
    savemat(tmp_path / "wide.mat", {"a": np.zeros((3000, 3000), np.int8)}, do_compression=True)
    with zipfile.ZipFile(tmp_path / "large.xlsx", "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        archive.writestr("xl/workbook.xml", bytes(201 * 2**20))
    limits = {"long": "200,000 rows", "wide": "5,000,000 cells", "large": "200 MB"}
    for path in tmp_path.iterdir():
        with pytest.raises(uqcore.StudyError, match=limits[path.stem]):
            observe(path)
