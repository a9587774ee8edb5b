import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import uqcore

SIZES = {"x": 1, "lambda": 1, "v": 3}
VALUES = {"x": np.array([2.0]), "lambda": np.array([0.5]), "v": np.array([[1.0, 2.0, 4.0]])}


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("2 * x^3 + 1", 17),
        ("-x^2", -4),
        ("2^3^2", 512),
        ("x ** -1 / lambda", 1),
        ("max(x, 3, lambda) - min(x, 1)", 2),
        ("sqrt(exp(log(x)))\n * sin(pi / 2)", math.sqrt(2)),
        ("1 < x <= 2 and not lambda > 1", 1),
        ("x < 1 or x != 2", 0),
        ("where(x > 1, 10, 20) + erf(0)", 10),
        ("sum((v * x)^2) + v[0] + max(v[1:]) + mean(v[:-1])", 90.5),
        ("9^9^9^9", math.inf),
        ("+".join(["x"] * 900), 1800),
    ],
    ids=lambda value: str(value)[:30],
)
def test_values(text, expected):
    assert uqcore.Formula(text, SIZES)(VALUES) == pytest.approx([expected])


def test_a_failed_value_is_not_taken_for_a_false_condition():
    assert np.isnan(uqcore.Formula("sqrt(-x) < 1 or x < 0", SIZES)(VALUES)).all()


@pytest.mark.parametrize(
    "text",
    [
        *("x.real", "__import__('os')", "open('f')", "[x]", "'text'", "x if x else 1", "(y := 1)", "1j", "1e999"),
        *("sqrt", "sqrt(x, x)", "sqrt(x=1)", "sqrt(*v)", "y", "v", "v[3]", "x[0]", "v[x]", "v[:2] + v", "x // 2", ""),
        *("(" * 500 + "x" + ")" * 500, "-" * 9000 + "x", "x+" * 20_000 + "x"),
    ],
    ids=lambda text: text[:20],
)
def test_anything_else_is_refused(text):
    with pytest.raises(uqcore.StudyError):
        uqcore.Formula(text, SIZES)


@given(st.lists(st.sampled_from([*"xv12.+-*/^()[]:,<= ", "sum", "sqrt", "and", "not", "lambda", "__class__"])))
def test_any_text_gives_numbers_or_a_clear_error(pieces):
    try:
        formula = uqcore.Formula("".join(pieces), SIZES)
    except uqcore.StudyError as error:
        assert error.remedy
    else:
        assert formula(VALUES).shape == (1,)
