"""Picks numbers out of a solver's own report, by the words above them."""

import re
from collections.abc import Mapping
from typing import Any

from uqcore import Setting, StudyError, brief, suggest
from uqcore_external._numbers import NUMBER, leading_numbers, to_number
from uqcore_external._runs import FailedRun, NoResult

_KEYS = ("after", "row", "column")
_REMEDY = 'Write it like { f1 = { after = "EIGENVALUES", row = 1, column = 4 } }.'
_STANDING_ALONE = re.compile(rf"(?:(?<![\w.])|(?=[+-]))(?:{NUMBER.pattern})", re.IGNORECASE)
_RULE = re.compile(r"[\s*]*")


class Place(Setting):
    """Where one output stands in a text."""

    __slots__ = ()
    trusted_only = True

    def parse(self, value: Any) -> dict[str, Any]:
        if not isinstance(value, Mapping):
            raise StudyError(f"{brief(value)} is not a place.", _REMEDY)
        for key, entry in value.items():
            if key not in _KEYS:
                raise StudyError(f"a place has no key {key!r}.", suggest(key, _KEYS), key=key)
            if key != "after" and (type(entry) is not int or not entry):
                raise StudyError(f"{brief(entry)} is no {key}.", "Count from 1, or from -1 for the last.", key=key)
        if not isinstance(value.get("after"), str) or not value["after"].strip():
            raise StudyError("`after` must give some words that come before the number.", _REMEDY)
        return dict(value)


def pick_number(text: str, place: Mapping[str, Any]) -> float:
    """From the last place where the words stand: on their own line, or with `row` in the table below."""
    return _one(_sections(text, place["after"])[-1], place)


def pick_history(text: str, place: Mapping[str, Any]) -> list[float]:
    """One number for each place where the words stand; where they stand once, a column of the table below."""
    sections = _sections(text, place["after"])
    if len(sections) > 1 or "row" in place:
        return [_one(section, place) for section in sections]
    return [_entry(row, "column", place) for row in _table(sections[0])]


def _sections(text: str, words: str) -> list[str]:
    # "mode 1" is not the start of "mode 12".
    start = r"(?<!\w)" if words.strip()[0].isalnum() else ""
    end = r"(?!\w)" if words.strip()[-1].isalnum() else ""
    sections = re.split(start + r"[ \t]+".join(map(re.escape, words.split())) + end, text)[1:]
    if not sections:
        raise NoResult(f"the words {words!r} are not in the result")
    return sections


def _one(section: str, place: Mapping[str, Any]) -> float:
    if "row" in place:
        return _entry(_entry(_table(section), "row", place), "column", place)
    line = section.partition("\n")[0]
    if re.search(r"(?<![\d.])\d+,\d", line):
        raise FailedRun(f"the comma in {line.strip()[:60]!r} may be part of a number; have the solver write points")
    return _entry([to_number(word) for word in _STANDING_ALONE.findall(line)], "column", place)


def _table(section: str) -> list[list[float]]:
    """The first stretch of lines below that hold only numbers. Empty lines and rules do not end it."""
    rows = []
    for line in section.split("\n")[1:]:
        if _RULE.fullmatch(line):
            continue
        numbers, rest = leading_numbers(line)
        if numbers and not rest:
            rows.append(numbers)
        elif rows and re.search(r"\w", line):
            break
    return rows


def _entry(entries: list[Any], key: str, place: Mapping[str, Any]) -> Any:
    number = place.get(key, 1)
    if abs(number) > len(entries):
        raise NoResult(f"the numbers after {place['after']!r} have {len(entries)} {key}s, so no {key} {number}")
    return entries[number - 1 if number > 0 else number]
