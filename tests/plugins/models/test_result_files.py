"""Result files as solvers write them."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from uqcore_external._results import read_result
from uqcore_external._runs import FailedRun

TIMES = {"a": np.array([0.0, 0.5, 1.0])}
REPORT = """
 STEP 1
     F R E Q U E N C I E S
 MODE    EIGENVALUE   HZ
 ***********************
    1   0.1E+01   0.9E+01

 STEP 2
     F R E Q U E N C I E S
 MODE    EIGENVALUE   HZ
 -----------------------
    1   0.4000D+03 0.25E+01

    2  -0.5000E+03-0.35E+01
 mass of part P2 = 12.5 kg, about 3 axes
    9   9   9
 mode 1 damping 0.02
 mode 12 damping 0.07
 tip = 1.0
 tip = 2.0
 tip = 4.0
"""


@pytest.fixture
def read(tmp_path):
    def read(text, outputs=("f1", "f2"), histories=None, picks=None, encoding="utf-8"):
        (tmp_path / "result").write_bytes(text.encode(encoding))
        return read_result(tmp_path / "result", outputs, histories or {}, picks or {})

    return read


@pytest.mark.parametrize(
    "text",
    [
        "f1 2.5\nf2 -300",
        "Solver 4.2 \u00b5\r\n\r\n  f2\t-3.0D+02\r\nf10 7\r\n  f1   0.25d1\r\n",
        "f1 = 2.5 Hz\nf2=-3e2  # 2nd mode\nerror in f1 = 9",
        "F1: 2.5\nF2 [Hz]: -.3E3",
        "f1 = 2.5, f2 = -300",
        "f1 2,5\nf2 -300,0",
        "f1 2.5\nf2 -0.3+003\nf1 2.5",
        "name,value\nf1,2.5\nf2,-300",
        '"f1";"2,5"\n"f2";"-300"',
        "f1,f2\n2.5,-300\n",
        "run;f2 [Hz];f1\n7;-300;2,5\n",
        "# written by a solver\n# f1 f2\n 2.5D0  -0.3+003\n",
        '{"f1": 2.5, "f2": [-300], "log": "1D0 nan", "other": nan}',
        '{"results": {"f1": 2.5D+00, "f2": "-300"}}',
        '[{"f1": 2.5, "f2": -300.}]',
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8-sig", "cp1252", "utf-16"])
def test_named_numbers_are_read(read, text, encoding):
    assert read(text, encoding=encoding) == {"f1": 2.5, "f2": -300}


@given(st.floats(allow_nan=False, allow_infinity=False), st.sampled_from(["f1 {}", "f1\n{}", '{{"f1": {}}}']))
def test_any_number_comes_back_exactly(tmp_path_factory, number, layout):
    file = tmp_path_factory.getbasetemp() / "exact"
    file.write_text(layout.format(repr(number)))
    assert read_result(file, ["f1"], {}, {}) == {"f1": number}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "no number for 'f1', 'f2'"),
        ("f1 2.5\nf3 1", "no number for 'f2'"),
        ("f1,f2\n", "no number for 'f1', 'f2'"),
        ("f1 2.5\nf2 ********", "f2 = nan"),
        ("f1 -1.#IND00\nf2 1", "f1 = nan"),
        ("f1,f2\n1,Infinity", "f2 = inf"),
        ('{"f1": null, "f2": 1}', "f1 = nan"),
        ('{"f1": "failed", "f2": 1}', "which is no number"),
        ('{"f1": 1, "f2"', "not valid JSON"),
        ("f1 1\nf1 2\nf2 1", "2 numbers for 'f1'"),
        ("f1,f2\n1,1\n2,1", "2 numbers for 'f1'"),
        ("f1 1,234\nf2 1", "decimals or thousands"),
        ("f1 1,234.5\nf2 1", "2 numbers for 'f1'"),
        ("f1 1.5002.500\nf2 1", "run into each other"),
        ("f1 1\nf2 2.5E", "no number for 'f2'|cannot be read"),
        ("f1 1\nf2 2.5E-", "no number for 'f2'|cannot be read"),
        ("f1 1\nf2 2nd try failed", "no number for 'f2'|cannot be read"),
        ("f1 1\nf2 3/4", "no number for 'f2'|cannot be read"),
        ("f1 1\nf2 0.25-", "no number for 'f2'"),
        ("f1 1\nf2 diverged\n12 iterations", "no number for 'f2'"),
        ("f1,f2\n1,diverged", "'diverged' is not a number"),
    ],
)
def test_what_is_missing_or_ambiguous_fails_the_run(read, text, message):
    with pytest.raises(FailedRun, match=message):
        read(text)


@pytest.mark.parametrize(
    "text",
    [
        "a 1 2 4\npeak 4",
        "a = [1, 2, 4]\npeak = 4",
        "a 1\na 2\na 4\npeak 4",
        "a,peak\n1,4\n2,\n4,\n",
        "peak 4\ntime a\n0 1\n0.5 2\n1 4\n",
        "# Time [s],a,peak\n0,1,4\n0.25,1,4\n0.75,3,4\n1.25,5,4\n",
        '{"a": [1, 2, 4], "peak": 4}',
        '{"peak": 4, "steps": [{"t": 0, "a": 1}, {"t": 0.5, "a": 2}, {"t": 1, "a": 4}]}',
    ],
)
def test_histories_are_columns_or_lists(read, text):
    values = read(text, ["a", "peak"], TIMES)
    assert values["a"].tolist() == [1, 2, 4] and values["peak"] == 4


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a 1 2", "2 numbers for the 3 times"),
        ("t,a\n0,1\n0.1,2\n0.2,4", "runs from 0 to 0.2"),
        ("t,a\n0,1\n2,2\n1,4", "do not rise"),
    ],
)
def test_a_history_that_stops_short_fails_the_run(read, text, message):
    with pytest.raises(FailedRun, match=message):
        read(text, ["a"], TIMES)


@pytest.mark.parametrize(
    ("place", "number"),
    [
        ({"after": "F R E Q U E N C I E S", "row": 1, "column": 3}, 2.5),
        ({"after": "MODE EIGENVALUE", "row": -1, "column": -1}, -3.5),
        ({"after": "STEP 1", "row": 1, "column": 3}, 9),
        ({"after": "mass"}, 12.5),
        ({"after": "mass", "column": 2}, 3),
        ({"after": "mode 1"}, 0.02),
        ({"after": "tip ="}, 4),
    ],
)
def test_a_number_is_picked_from_a_report(read, place, number):
    assert read(REPORT, ["y"], picks={"y": place}) == {"y": number}


def test_a_history_is_picked_from_repeats_or_a_column(read):
    assert read(REPORT, ["a"], TIMES, {"a": {"after": "tip"}})["a"].tolist() == [1, 2, 4]
    assert read("TIP\nt u\n0 1\n.5 2\n1 4", ["a"], TIMES, {"a": {"after": "TIP", "column": 2}})["a"].tolist() == [
        1,
        2,
        4,
    ]


@pytest.mark.parametrize(
    ("place", "message"),
    [({"after": "BUCKLING"}, "not in the result"), ({"after": "STEP 2", "row": 3}, "have 2 rows, so no row 3")],
)
def test_a_place_that_is_not_there_fails_the_run(read, place, message):
    with pytest.raises(FailedRun, match=message):
        read(REPORT, ["y"], picks={"y": place})
