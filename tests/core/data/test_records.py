"""Test records as they come: run-outs, intervals, gaps, counts, batches and own times."""

from io import StringIO

import numpy as np
import pandas as pd
import pytest

import uqcore

INF = np.inf
TIMES = {"y": np.array([0.0, 1.0, 2.0, 4.0])}


def read(folder, text, outputs=("life",), histories=None, **keys):
    (folder / "tests.csv").write_text(text, encoding="utf-8")
    return uqcore.Data(file="tests.csv", **keys).specimens(outputs, folder, histories)


def ends(readings):
    return list(zip(readings.low.tolist(), readings.high.tolist(), strict=True))


def codes(record):
    return [warning.code for warning in record.warnings]


@pytest.mark.parametrize(
    ("text", "keys"),
    [
        ("life\n1.5\n>1e7\n", {}),
        ("id;life\na;1,5\nb;≥ 10.000.000\n", {}),
        ("life,runout\n1.5,\n1e7,1\n", {}),
        ("life,Run-out\n1.5,no\n1e7,yes\n", {}),
        ("life,life_runout\n1.5,0\n1e7,1\n", {}),
        ("life_low,life_high\n1.5,1.5\n1e7,\n", {}),
        ("life,life_low,life_high\n1.5,,\n,1e7,inf\n", {}),
        ("life,event\n1.5,Failed\n1e7,Run out\n", {"status": "event"}),
        ("life,event\n1.5,1\n1e7,0\n", {"status": "event"}),
        ("life,end\n1.5,F\n1e7,C\n", {"status": {"life": "end"}}),
        ("life,end\n1.5,\n1e7,suspended\n", {"status": "end"}),
    ],
)
def test_every_spelling_of_a_run_out(tmp_path, text, keys):
    specimens = read(tmp_path, text, **keys)
    assert ends(specimens.readings["life"]) == [(1.5, 1.5), (1e7, INF)]
    assert not specimens.warnings
    assert specimens.observations.values.tolist() == [[1.5]]
    assert codes(specimens.observations) == ["missing-data"]
    assert "life comes out too low" in specimens.observations.warnings[0].message


@pytest.mark.parametrize(("text", "keys"), [("life\n2\n<0.5\n", {}), ("life,s\n2,exact\n.5,left\n", {"status": "s"})])
def test_a_reading_below_a_limit(tmp_path, text, keys):
    specimens = read(tmp_path, text, **keys)
    assert ends(specimens.readings["life"]) == [(2, 2), (-INF, 0.5)]
    assert "too high" in specimens.observations.warnings[0].message


@pytest.mark.parametrize("blank", ["", "NA", "NaN", "n/a", "N/A", "#N/A", "-"])
def test_the_rest_of_a_row_with_a_missing_value_counts(tmp_path, blank):
    specimens = read(tmp_path, f"a,b,specimen\n{blank},2,P\n3,4,Q\n{blank},{blank},R\n", ("a", "b"))
    assert specimens.names == ["P", "Q"]
    assert specimens.readings["a"].specimen.tolist() == [1]
    assert specimens.readings["b"].low.tolist() == [2, 4]
    assert "specimen 'R'" in specimens.warnings[0].message


def test_a_column_for_only_one_end_is_warned_of(tmp_path):
    specimens = read(tmp_path, "life_low\n2\n")
    assert (ends(specimens.readings["life"]), codes(specimens)) == ([(2, INF)], ["missing-data"])


def test_counts_and_batches(tmp_path):
    specimens = read(tmp_path, "life,units,heat\n1,2,a\n2,0,a\n3,1,7\n>4,5,7\n", count="units", batch="heat")
    assert (specimens.count.tolist(), specimens.batch.tolist()) == ([2, 1, 5], ["a", "7", "7"])
    assert specimens.observations.values[:, 0].tolist() == [1, 1, 3]
    assert specimens.describe(["life"]) == (
        "Matched life to the data of 8 specimens in 3 rows from 2 batches. "
        "Readings of life: 3 exact, 5 right-censored (run-outs)."
    )


@pytest.mark.parametrize(
    ("column", "key"),
    [
        ("status\n1\n0\n1", "status"),
        ("remark\nok\nrun-out\nok", "status"),
        ("end\nF\nS\nF", "status"),
        ("Count\n3\n1\n1", "count"),
        ("lot no\n1\n1\n2", "batch"),
        ("status\nfailed\nfailed\nfailed", None),
        ("grade\nA\nB\nC", None),
        ("units\nmm\nmm\nmm", None),
        ("batch\n1\n1\n1", None),
    ],
)
def test_a_column_that_would_change_the_result_is_not_ignored_in_silence(tmp_path, column, key):
    text = "".join(f"{life},{cell}\n" for life, cell in zip(["life", 1, 2, 3], column.split("\n"), strict=True))
    warnings = read(tmp_path, text).warnings
    assert [(each.code, f"add {key} =" in each.message) for each in warnings] == [("unused-column", True)] * bool(key)


@pytest.mark.parametrize(
    ("text", "keys", "message"),
    [
        ("life,status\n1,1\n2,0\n", {"status": "status"}, "line 2.*name the column 'runout' or 'failed'"),
        ("life,s\n1,failed\n2,\n", {"status": "s"}, "line 3.*does not say whether"),
        ("life,s\n1,\n2,\n", {"status": "s"}, "line 2.*does not say whether"),
        ("life,s\n<1,run-out\n", {"status": "s"}, "contradicts"),
        ("life,E,runout\n1,2,1\n", {}, "which of life, E.*status = "),
        ("life,n\n1,2.5\n", {"count": "n"}, "not a number of specimens"),
        ("life,n\n1,-2\n", {"count": "n"}, "not a number of specimens"),
        ("life,n\n1,2\n3,\n", {"count": "n"}, "line 3.*is no count"),
        ("life,heat\n1,\n", {"batch": "heat"}, "is no batch"),
        ("life,heat\n1,2\n", {"batch": "hat"}, "no column is named 'hat'.*'heat'"),
        ("life_low,life_high\n2,1\n", {}, "reversed"),
        ("life,load\n1,>2\n", {"conditions": "load"}, "load is not a single number"),
        ("life,who\n1,a\n2,a\n", {"specimen": "who"}, "life changes within specimen 'a'"),
        ("life\n>\n", {}, "not a number"),
        ("life,note\nNA,x\n", {}, "no test has a value"),
    ],
)
def test_an_unclear_record_is_refused(tmp_path, text, keys, message):
    with pytest.raises(uqcore.StudyError, match=message):
        read(tmp_path, text, ("life", "E"), **keys)


def test_tests_that_all_ran_out_have_no_complete_view(tmp_path):
    with pytest.raises(uqcore.StudyError, match="needs complete tests"):
        _ = read(tmp_path, "life\n>1\n>2\n").observations


@pytest.mark.parametrize("text", ["t,A,B\n0,1,1\n1,2,5\n2,3,\n", "id,t,y\nA,2,3\nB,1,5\nA,0,1\nA,1,2\nB,0,1\n"])
def test_a_path_may_stop_early_and_dropping_it_is_warned_of(tmp_path, text):
    specimens = read(tmp_path, text, (), TIMES)
    readings = specimens.readings["y"]
    assert (readings.time.tolist(), readings.low.tolist()) == ([0, 1, 2, 0, 1], [1, 2, 3, 1, 5])
    assert "end above the others on average, so y comes out too low" in specimens.observations.warnings[0].message


def test_a_condition_that_changes_is_linear_between_readings_and_held_beyond(tmp_path):
    text = "specimen,t,load,y\nA,0.5,1,0\nA,2.5,5,0\nB,1,7,0\n"
    specimens = read(tmp_path, text, (), TIMES, conditions="load")
    assert specimens.conditions["load"].tolist() == [[1, 2, 4, 5], [7, 7, 7, 7]]


def test_a_status_beside_a_history(tmp_path):
    whole_test = read(tmp_path, "id,t,y,runout\nA,0,1,1\nA,1,2,1\nB,0,1,0\nB,1,3,0\n", (), TIMES)
    assert whole_test.readings["y"].is_point.all()
    assert "how each test ended" in whole_test.notes[0]
    one_reading = read(tmp_path, "id,t,y,s\nA,1,2,exact\nA,0,1,left\n", (), TIMES, status="s")
    assert ends(one_reading.readings["y"]) == [(-INF, 1), (2, 2)]


def test_noise_may_be_relative_or_correlated_and_is_written_back():
    keys = {"noise": {"y": ["1%", "7%"], "life": "2%", "E": 0.5}, "noise_length": [1, 9]}
    data = uqcore.Data(table=pd.read_csv(StringIO("y\n1\n")), **keys)
    noise = data.noise_by_output(["y", "life", "E"], ["y"])
    assert (noise["life"], noise["E"]) == (uqcore.Noise(0.02, relative=True), 0.5)
    assert (noise["y"].relative, noise["y"].sd.high, noise["y"].length.high) == (True, 0.07, 9)
    assert {key: data.to_spec()[key] for key in keys} == keys
    with pytest.raises(uqcore.StudyError, match="no measured history has a noise"):
        data.noise_by_output(["y", "life", "E"], [])


@pytest.mark.parametrize("noise", ["-2%", ["1%", 0.05], ["5%", "1%"], "%", ["1%", "2%", "3%"]])
def test_an_unclear_percentage_is_refused(noise):
    with pytest.raises(uqcore.StudyError, match=r"percentage|reversed"):
        uqcore.Data(file="tests.csv", noise=noise)


@pytest.mark.parametrize(
    ("file", "output", "last_time", "keys", "expected"),
    [
        ("theophylline/theoph.csv", "conc", 25, {"specimen": "Subject", "conditions": "Dose"}, (12, 132, 0)),
        ("orange/orange.csv", "circumference", 1600, {"specimen": "Tree", "time": "age"}, (5, 35, 0)),
        ("coupons/coupons.csv", "stress", 378, {"conditions": "strain"}, (36, None, 0)),
        ("lives/laminatepanel.csv", "kilocycles", 0, {"status": "event", "conditions": "mpa"}, (125, 125, 10)),
        ("lives/bearingcage.csv", "hours", 0, {"status": "event", "count": "count"}, (1703, 25, 1697)),
        ("allowables/cmh17_etw2.csv", "strength", 0, {"batch": "batch"}, (20, 20, 0)),
    ],
)
def test_public_data_read_as_they_are(shared_data, file, output, last_time, keys, expected):
    histories = {output: np.arange(last_time + 1.0)} if last_time else {}
    specimens = uqcore.Data(file=file, **keys).specimens([] if histories else [output], shared_data, histories)
    readings, (total, rows, run_outs) = specimens.readings[output], expected
    assert (specimens.total, len(readings)) == (total, rows or len(pd.read_csv(shared_data / file)))
    assert specimens.count[readings.specimen] @ np.isinf(readings.high) == run_outs
    assert not specimens.warnings
