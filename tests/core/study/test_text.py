import pytest
from hypothesis import given
from hypothesis import strategies as st

import uqcore


@pytest.mark.parametrize(
    ("row", "shown"),
    [
        ({"estimate": 0.0096512, "standard_error": 0.000221}, ["0.00965 ± 0.00022"]),
        ({"lower": 1.7812e-5, "lower_error": 2.1e-6, "upper": 0.0}, ["1.78e-05 ± 2.1e-06", "0"]),
        ({"level": 0.95, "low": -16.02152, "count": 1200, "limit": None}, ["0.95", "-16.022", "1,200", "-"]),
        ({"x": 2e11, "y": 190012.3, "z": 1.23456e-7}, ["2e+11", "190,010", "1.235e-07"]),
        ({"mean": 257164.5, "sd": 1844.8, "q05": 2.5e5, "q50": 2.6e5, "q95": 2.7e5}, ["257,200", "1,840", "250,000"]),
        ({"mean": 2.10345e11, "sd": 3.2e9, "q05": 1.0, "q50": 1.0, "q95": 1.0}, ["2.103e+11", "3.20e+09"]),
    ],
)
def test_numbers_are_rounded_to_their_errors(row, shown):
    assert uqcore.TextTable.of("", {"a": row}).rows[0][1 : 1 + len(shown)] == shown


def test_a_summary_of_any_depth_becomes_facts_and_tables():
    summary = {"runs": 3, "z": -5.09046, "z_error": 0.021, "pf": {"estimate": 0.5}, "by": {"y": {"a": {"first": 0.25}}}}
    facts, tables = uqcore.readable(summary)
    assert facts == {"runs": "3", "z": "-5.090 ± 0.021"}
    assert [(table.headings, table.rows) for table in tables] == [
        (["pf", "estimate"], [["", "0.5"]]),
        (["by: y", "first"], [["a", "0.25"]]),
    ]


def number(cell):
    return float(cell.partition(" ±")[0].replace(",", ""))


def test_a_heavy_tail_does_not_round_the_quantiles_away():
    row = {"mean": 48_050.0, "sd": 1.4e6, "q05": 22.71, "q50": 1636.2, "q95": 117_800.0}
    assert uqcore.TextTable.of("", {"life": row}).rows[0][1:] == ["48,000", "1,400,000", "22.7", "1,640", "118,000"]
    close = {**row, "q05": 1000.12, "q50": 1000.31, "q95": 1000.58}
    assert uqcore.TextTable.of("", {"life": close}).rows[0][3:] == ["1,000.12", "1,000.31", "1,000.58"]


sizes = st.floats(1e-30, 1e30)


@given(value=sizes, sign=st.sampled_from([-1, 1]), spread=sizes)
def test_any_value_keeps_three_digits_whatever_its_spread(value, sign, spread):
    value *= sign
    statistics = {"mean": value, "sd": spread, "q05": value, "q50": value, "q95": value}
    rows = (statistics, {"estimate": value, "standard_error": spread}, {"q05": value})
    for row in rows:
        assert number(uqcore.TextTable.of("", {"y": row}).rows[0][-1]) == pytest.approx(value, rel=0.00501, abs=0)
