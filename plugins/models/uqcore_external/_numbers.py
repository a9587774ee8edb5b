"""Numbers as solvers print them."""

import math
import re

from uqcore import standard_numeral
from uqcore_external._runs import FailedRun

# Fortran writes D or Q for E, and fills a field that is too narrow with *. It drops the letter before an exponent of
# three digits, and Nastran before any. Each C library has its own spelling of NaN.
NUMBER = re.compile(
    r"(?a:[+-]?(?:(?:\d++\.\d*+|\.\d++)[+-]\d{1,3}(?![\d.edq])|1\.#\w+|(?:\d++\.?\d*+|\.\d++)(?:[edq][+-]?\d+)?"
    r"|nan\(\w*\)|(?:nan[qs]?|[qs]nan|inf|infinity)\b)|\*{3,})",
    re.IGNORECASE,
)
_NEXT = re.compile(rf"[\s,;|\"'\[\]]*({NUMBER.pattern})", re.IGNORECASE)
_ENDS = re.compile(r"$|[\s,;|\"'\]*]|[+-]?\.?\d")  # unlike 2nd, 3/4, 0.25- or 2.5E cut short
_BARE_EXPONENT = re.compile(r"(?<=[\d.])(?=[+-])")
_DECIMAL_COMMA = re.compile(r"(?<![\d.,])(\d+),(\d+)(?![\d.,])")


def to_number(text: str) -> float:
    """One match of NUMBER."""
    if re.search("[*#]|nan", text, re.IGNORECASE):
        return math.nan
    return float(_BARE_EXPONENT.sub("e", standard_numeral(text).replace("q", "e")))


def leading_numbers(text: str) -> tuple[list[float], str]:
    """The numbers that a text starts with, and the rest of it. Fixed-width fields may touch at a sign."""
    numbers: list[float] = []
    position = 0
    while (match := _NEXT.match(text, position)) and _ENDS.match(text, match.end()):
        if numbers and match.start(1) == position and match[1][0] not in "+-*":
            raise FailedRun(f"two numbers run into each other in {text.strip()[:60]!r}")
        numbers.append(to_number(match[1]))
        position = match.end()
    return numbers, text[position:].strip(" \t,;|\"'[]")


def with_decimal_points(text: str) -> str:
    """For a line whose numbers are set apart by something other than commas."""
    if "." in text:
        return text
    for match in _DECIMAL_COMMA.finditer(text):
        if re.fullmatch(r"[1-9]\d{0,2},\d{3}", match[0]) and not re.match("[eEdD]", text[match.end() :]):
            raise FailedRun(f"the comma in {match[0]!r} may mark decimals or thousands; have the solver write points")
    return _DECIMAL_COMMA.sub(r"\1.\2", text)
