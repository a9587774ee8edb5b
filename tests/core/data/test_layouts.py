"""Histories and test conditions, in each layout that people keep them in."""

import numpy as np
import pandas as pd
import pytest

import uqcore

TIMES = np.array([0.0, 0.5, 1.0, 2.0])
CURVES = np.random.default_rng(0).normal(size=(3, 4)).round(4)
NAMES, LOADS = ["A", "B", "C"], [10.0, 20.0, 10.0]
MODEL_TIMES = {"y": np.linspace(0, 2, 9)}


def wide(time="time", names=NAMES):
    return pd.DataFrame({time: TIMES, **dict(zip(names, CURVES, strict=True))})


def long(specimen="specimen", time="time"):
    columns = {specimen: np.repeat(NAMES, 4), time: np.tile(TIMES, 3), "y": CURVES.ravel(), "load": np.repeat(LOADS, 4)}
    return pd.DataFrame(columns)


def observe(folder, tables, outputs=("peak",), **settings):
    for name, table in tables.items():
        table.to_csv(folder / name, index=False) if hasattr(table, "to_csv") else (folder / name).write_text(table)
    return uqcore.Data(**settings).observe(outputs, folder, MODEL_TIMES)


@pytest.mark.parametrize(
    ("table", "settings"),
    [
        (wide(), {}),
        (wide("Crack length [mm]", ["1", "2", "3"]), {}),
        (wide("clock")[[*NAMES, "clock"]], {"time": "clock"}),
        ("Shaker tests\n\n" + wide("t (s)").to_csv(index=False, sep=";", decimal=","), {}),
        (wide().assign(remarks="checked"), {}),
        (long(), {}),
        (long().sort_values("time", ascending=False, kind="stable"), {}),
        (long("panel", "when"), {"specimen": "panel", "time": "when"}),
    ],
)
@pytest.mark.parametrize("source", [{"file": "y.csv"}, {"histories": {"y": "y.csv"}}])
def test_every_layout_gives_the_same_histories(tmp_path, table, settings, source):
    history = observe(tmp_path, {"y.csv": table}, **source, **settings).histories["y"]
    np.testing.assert_array_equal(history.times, TIMES)
    np.testing.assert_array_equal(history.values, CURVES)


def test_tables_are_joined_by_name_or_else_in_order(tmp_path):
    rows = pd.DataFrame({"specimen": NAMES, "load": LOADS, "peak": [1.0, 2.0, 3.0]})
    sources = {"file": "rows.csv", "histories": {"y": "y.csv"}, "conditions": ["load"]}
    by_name = observe(tmp_path, {"rows.csv": rows[::-1], "y.csv": wide()}, **sources)
    np.testing.assert_array_equal(by_name.histories["y"].values, CURVES[::-1])
    assert by_name.values[:, 0].tolist() == [3, 2, 1]
    in_order = observe(tmp_path, {"rows.csv": rows[["load"]]}, **sources)
    np.testing.assert_array_equal(in_order.histories["y"].values, CURVES)
    assert in_order.conditions["load"].tolist() == LOADS
    assert observe(tmp_path, {}, table=long(), conditions="load").conditions["load"].tolist() == LOADS


def test_a_specimen_with_a_gap_is_left_out_and_named(tmp_path):
    for table in (wide().replace(CURVES[1, 2], np.nan), long().drop(index=6)):
        observed = observe(tmp_path, {"y.csv": table}, file="y.csv")
        np.testing.assert_array_equal(observed.histories["y"].values, CURVES[[0, 2]])
        assert "1 of 3 specimens" in observed.warnings[0].message
        assert "'B'" in observed.warnings[0].message


@pytest.mark.parametrize(
    ("tables", "settings", "message"),
    [
        ({"y.csv": wide()[::-1]}, {}, "line 3.*not a time later"),
        ({"y.csv": wide().to_csv(index=False, header=False)}, {}, "not a table of the histories"),
        ({"y.csv": wide().assign(time=1000 * TIMES)}, {}, "from 0 to 2000.*one unit of time"),
        ({"y.csv": wide().assign(B=["1", "2", "oops", "3"])}, {}, "line 4, column 'B'.*not a number"),
        ({"y.csv": wide().assign(Mean=1.0)}, {}, "'Mean' looks like a summary"),
        ({"y.csv": long()[:0]}, {"conditions": "load"}, "no row under the header"),
        ({"y.csv": long("panel")}, {}, "no column is named 'specimen'"),
        ({"y.csv": long().assign(specimen="A")}, {}, "second row for the time 0"),
        ({"y.csv": long().assign(time=np.linspace(0, 2, 12))}, {}, "not measured at the same times"),
        ({"y.csv": long().assign(load=range(12))}, {"conditions": "load"}, "load changes within a specimen"),
        ({"y.csv": long()}, {"conditions": "heat"}, "has no column 'heat'"),
        ({"y.csv": "peak\n1\n2\n", "h.csv": wide()}, {"histories": {"y": "h.csv"}}, "has 2 specimens, but h.csv has 3"),
        ({"y.csv": "specimen,peak\nA,1\nB,2\nD,3\n", "h.csv": wide()}, {"histories": {"y": "h.csv"}}, "'D', which"),
        ({"y.csv": "peak\n1\n2\n", "h.csv": wide()}, {"histories": {"z": "h.csv"}}, "no history 'z'"),
        ({"y.csv": "peak\n1\n2\n"}, {"time": "t"}, "serves histories"),
    ],
)
def test_a_table_that_is_unclear_is_refused(tmp_path, tables, settings, message):
    with pytest.raises(uqcore.StudyError, match=message):
        observe(tmp_path, tables, file="y.csv", **settings)


@pytest.mark.parametrize("times", [TIMES, np.array([0.1, 0.7, 1.99]), np.array([0.25, 0.75, 1.25])])
def test_a_model_is_read_at_the_times_of_the_tests(times):
    values = np.random.default_rng(0).normal(size=(2, 9))
    read = uqcore.History(times, np.empty((0, len(times)))).reader(MODEL_TIMES["y"])
    np.testing.assert_allclose(read(values), [np.interp(times, MODEL_TIMES["y"], row) for row in values])


@pytest.mark.parametrize(
    ("times", "message"),
    [
        ({"start": 0, "stop": 1, "step": 0.3}, "3.33333 steps"),
        ({"start": 0, "stop": 1e12, "step": 1e-12}, "limit of 200,000"),
        ({"start": 1, "stop": 0, "step": 0.1}, "fewer than two"),
        ({"stop": 1}, "each of start, stop and step"),
        ([0, 2, 1], "increasing"),
    ],
)
def test_impossible_times_are_refused(times, message):
    with pytest.raises(uqcore.StudyError, match=f"model.histories.y.*{message}"):
        uqcore.Study(model={"type": "formula", "outputs": {"y": "x * t"}, "histories": {"y": times}})


def test_a_study_with_histories_in_memory_is_written_and_its_results_keep_them(tmp_path):
    study = uqcore.Study(
        model={"type": "formula", "outputs": {"y": "x * load * t"}, "histories": MODEL_TIMES},
        inputs={name: {"type": "normal", "mean": 1, "std": 0.1} for name in ("x", "load")},
        data={"table": pd.DataFrame({"load": LOADS}), "histories": {"y": wide()}, "conditions": ["load"]},
        steps=["predict"],
    )
    study.to_file(tmp_path / "study.toml")
    results = uqcore.Study.from_file(tmp_path / "study.toml").run()
    assert results.summary() == study.run().summary()
    peak = results.summary()["steps"]["predict"]["peaks"]["y"]
    assert peak["mean"] == pytest.approx(2, abs=4 * peak["mc_error"])
    results.save(tmp_path / "result.nc")
    data = uqcore.load(tmp_path / "result.nc").data
    np.testing.assert_array_equal(data.histories["y"].values, CURVES)
    assert data.conditions["load"].tolist() == LOADS


def test_virklers_curves_agree_with_the_table_of_cycles(shared_data):
    lengths = {"cycles": np.array([9.0, 49.8])}
    history = uqcore.Data(file="virkler.csv").observe([], shared_data / "virkler", lengths).histories["cycles"]
    assert history.values.shape == (68, 164)
    np.testing.assert_array_equal(history.values[:, -1], pd.read_csv(shared_data / "virkler" / "cycles.csv")["n498"])
