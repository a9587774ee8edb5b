import csv
import io

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import uqcore

EXPECTED = [[1.5, -2000.25], [2.0, 0.003]]
SPELLINGS = {
    "clean": "id,a,b\ns1,1.5,-2000.25\ns2,2,0.003\n",
    "semicolons and decimal commas": "id;a;b\ns1;1,5;-2.000,25\ns2;2;0,003\n",
    "quoted thousands": 'id,a,b\ns1,1.5,"-2,000.25"\ns2,2,0.003\n',
    "tabs, other order": "b\tnote é\ta\n-2000.25\tok\t1.5\n0.003\t\t2\n",
    "aligned": "  a      b\n  1.5   -2000.25\n  2      0.003\n",
    "title, blank rows": "Tests of a and b\n\nid,a,b\n,,\ns1,1.5,-2000.25\n\ns2,2,0.003\n\n",
    "units and case": "id,A [mm],b (Hz)\ns1,1.5,-2000.25\ns2,2,0.003",
    "units below": "id,a,b\n,[mm],[Hz]\ns1,1.5,-2000.25\ns2,2,0.003",
    "units without brackets": "id,a,b\n-,kN/m^2,°C\ns1,1.5,-2000.25\ns2,2,0.003",
    "exact case wins": "A,a,b\n9,1.5,-2000.25\n9,2,0.003",
    "Fortran": "a,b\r\n0.15D+01,-2.00025E3\r\n2.,3d-3\r\n",
}


def observe(folder, content, outputs=("a", "b"), **settings):
    (folder / "table.csv").write_bytes(content if isinstance(content, bytes) else content.encode())
    return uqcore.Data(file="table.csv", **settings).observe(outputs, folder)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
@pytest.mark.parametrize("spelling", SPELLINGS)
def test_a_table_as_people_save_it_reads_like_a_clean_one(tmp_path, spelling, encoding):
    assert observe(tmp_path, SPELLINGS[spelling].encode(encoding)).values.tolist() == EXPECTED


def test_an_unclear_comma_is_not_guessed(tmp_path):
    table = "a;b\n118,340;193,801\n"
    with pytest.raises(uqcore.StudyError, match=r"'118,340'.*decimal = "):
        observe(tmp_path, table)
    assert observe(tmp_path, table, decimal=",").values.tolist() == [[118.34, 193.801]]
    assert observe(tmp_path, table, decimal=".").values.tolist() == [[118340, 193801]]


def test_other_cells_settle_a_mark_or_cast_doubt_on_it(tmp_path):
    assert observe(tmp_path, "a;b;c\n118,340;193,801;0,5\n").values.tolist() == [[118.34, 193.801]]
    assert observe(tmp_path, "a;b\n118.340;1.193.801\n").values.tolist() == [[118340, 1193801]]
    assert observe(tmp_path, "a b\n0.15-100 2\n").values.tolist() == [[0.15e-100, 2]]
    with pytest.raises(uqcore.StudyError, match=r"point in '118.340'.*decimal = "):
        observe(tmp_path, "a;b;c\n118.340;193.801;0,5\n")


@pytest.mark.parametrize(("name", "page"), [("ugięcie", "cp1250"), ("прогиб", "cp1251"), ("たわみ", "cp932")])
def test_names_are_read_in_any_windows_code_page(tmp_path, name, page):
    assert observe(tmp_path, f"id;{name}\ns1;1,5\n".encode(page), [name]).values.tolist() == [[1.5]]


def test_outputs_may_be_named_like_units(tmp_path):
    assert observe(tmp_path, "Beam tests\nm,s\nkg,ms\n1,2\n", ["m", "s"]).values.tolist() == [[1, 2]]


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ("a,b\n1,5,2,5\n", "line 2.*4 cells"),
        ("id,a,b\n1.5,2.5\n", "line 2.*2 cells"),
        ("id,a,b\ns1,1,2\ns2,3,4\nMean,7,3\n", "line 4.*summary"),
        ("a,b\nbroke,broke\n1,2\n", "line 2.*'broke'.*put it in brackets"),
        ("a\n1\n2\ndid not fail\n", "line 4.*'did not fail'.*write a bound"),
        ("id,a\ns1,1\ns2,2\ns3,still in one piece\n", "line 4.*write a bound"),
        ("id,a\n1,1\n2,3\nSubtotal,4\n" + "3,5\n" * 20, "line 4.*summary"),
        ("1.5,2\n3,4\n", "has no header"),
        ("a\n1\n#DIV/0!\n2\n", "line 3.*#DIV/0!"),
        ("a,b,a\n1,2,3\n", "columns 1 and 3"),
        ("a,b\n1,1_000\n", "'1_000'"),
        ("a,b\n1,1e999\n", "'1e999'"),
        ("a;b\n1,5;2.5\n", "'1,5'"),
        ('a,b,note\n1,2,"open\n3,4,x\n', "quote"),
        ("PK\x03\x04\x00\x00\x00\x00", "not a text file"),
        ("a,b\n" + "1,2\n" * 250_000, "more than 200,000 rows"),
    ],
    ids=lambda value: ascii(value[:20]),
)
def test_what_could_be_misread_is_refused(tmp_path, table, message):
    with pytest.raises(uqcore.StudyError, match=message):
        observe(tmp_path, table)


def test_rows_with_an_empty_cell_are_counted(tmp_path):
    frame = pd.DataFrame({"a": [1, np.nan, 3], "b": [4, 5, 6]})
    for observed in (observe(tmp_path, "a,b\n1,4\n,5\n3,6\n"), uqcore.Data(table=frame).observe(["a", "b"], tmp_path)):
        assert observed.values.tolist() == [[1, 4], [3, 6]]
        assert observed.warnings[0].code == "missing-data"
        assert "1 of 3 specimens" in observed.warnings[0].message


def test_a_space_in_a_column_matches_an_underscore_in_an_output(tmp_path):
    assert observe(tmp_path, "id,Tip deflection (mm)\ns1,4.5\n", ["tip_deflection"]).values.tolist() == [[4.5]]


def test_one_column_with_decimal_commas(tmp_path):
    assert observe(tmp_path, "a\n1,5\n2,25\n").values.tolist() == [[1.5], [2.25]]


finite = st.floats(-1e149, 1e149)


@given(st.lists(st.tuples(finite, finite), min_size=1, max_size=5), st.sampled_from(",;\t|"))
def test_numbers_come_back_to_the_last_bit(tmp_path_factory, rows, delimiter):
    frame = pd.DataFrame(rows, columns=["a", "b"])
    folder = tmp_path_factory.getbasetemp()
    assert observe(folder, frame.to_csv(sep=delimiter)).values.tolist() == frame.to_numpy().tolist()
    assert uqcore.Data(table=frame).observe(["a", "b"], folder).values.tolist() == frame.to_numpy().tolist()


@given(
    rows=st.lists(st.tuples(*[st.integers(-(10**9), 10**9)] * 2), min_size=1, max_size=4),
    marks=st.sampled_from([(".", ""), (".", ","), (",", ""), (",", "."), (",", "\u00a0"), (".", "'")]),
    delimiter=st.sampled_from(",;\t"),
    above=st.sampled_from(["", "Results for a, lot 7\n", "sep=;\n\n"]),
    header=st.sampled_from([["a", "b"], ["A [mm]", "B (s)"]]),
    units=st.sampled_from([[], [["", "mm", "Hz"]], [["", "[mm]", "[-]"]]]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
    end=st.sampled_from(["\n", "\r\n", "\r", "\n\n"]),
)
def test_any_mix_of_habits_reads_like_a_clean_table(
    tmp_path_factory, rows, marks, delimiter, above, header, units, encoding, end
):
    def spelt(cents):
        return f"{cents / 100:,.2f}".translate(str.maketrans({".": marks[0], ",": marks[1]}))

    text = io.StringIO()
    lines = [["note", *header], *units, *(["né", *map(spelt, row)] for row in rows)]
    csv.writer(text, delimiter=delimiter, lineterminator=end).writerows(lines)
    observed = observe(tmp_path_factory.getbasetemp(), (above + text.getvalue()).encode(encoding))
    assert observed.values.tolist() == (np.array(rows) / 100).tolist()


@given(st.lists(st.sampled_from([*'ab1.,;"\n\t -e#', "\xff", "mm", "Mean"])).map("".join))
def test_any_text_gives_finite_numbers_or_a_clear_error(tmp_path_factory, text):
    try:
        values = observe(tmp_path_factory.getbasetemp(), text.encode("latin-1")).values
    except uqcore.StudyError as error:
        assert error.remedy
    else:
        assert values.size and np.isfinite(values).all()


def test_a_workbook_reads_like_a_clean_table_once_its_sheet_is_clear(tmp_path):
    frame = pd.DataFrame(EXPECTED, columns=["a [mm]", "b"]).assign(note=['a "tab"\there', "two\nlines"])
    frame.to_excel(tmp_path / "one.xlsx", startrow=2)
    assert observe(tmp_path, (tmp_path / "one.xlsx").read_bytes()).values.tolist() == EXPECTED
    with pd.ExcelWriter(tmp_path / "two.xlsx") as book:
        frame[::-1].to_excel(book, sheet_name="first")
        frame.to_excel(book, sheet_name="second")
    two = (tmp_path / "two.xlsx").read_bytes()
    with pytest.raises(uqcore.StudyError, match=r"first, second.*sheet = "):
        observe(tmp_path, two)
    assert observe(tmp_path, two, sheet="second").values.tolist() == EXPECTED
    with pytest.raises(uqcore.StudyError, match="Did you mean 'second'"):
        observe(tmp_path, two, sheet="secnd")


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_the_header_is_found_before_any_output_is_named(tmp_path, spelling):
    (tmp_path / "table.csv").write_text(SPELLINGS[spelling], encoding="utf-8")
    data = uqcore.Data(file="table.csv")
    assert data.cells([], tmp_path)[:2] == data.cells(["a", "b"], tmp_path)[:2]
