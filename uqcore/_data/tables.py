"""Reads the columns that are asked for from a table, as people save it."""

import csv
import re
import zipfile
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import chain, islice
from pathlib import Path

from uqcore._base.errors import StudyError, brief, located, suggest
from uqcore._base.files import read_text, require_file
from uqcore._data.numbers import BRACKETED_UNIT, NUMBER, decimal_mark, holds_units, to_numbers
from uqcore._data.workbooks import workbook_lines
from uqcore.numerics import Array

MAX_MEGABYTES = 50
MAX_ROWS = 200_000
_LINES_ABOVE_HEADER = 50
_DELIMITERS = "\t;,| "
_COMMENT = re.compile(r"#(?![A-Z/0]+[!?]$|N/?[AV]$)")  # but not a spreadsheet's error, such as #DIV/0!
SUMMARY = re.compile(r"((grand )?totals?|sum|mean|average|avg|median|sd|st(d|dev|andard dev\w*))[.:]?", re.IGNORECASE)
_SUMMARY_ROWS = 8

Row = tuple[int, list[str]]


@dataclass(frozen=True, eq=False)
class Cells:
    """A table as text. The user knows `rows[i]` as `labels[i]`."""

    header: list[str]
    rows: list[list[str]]
    labels: list[str]
    decimal: str | None = None
    file: str = ""
    """Empty for a table that is in memory."""

    @property
    def source(self) -> str:
        return Path(self.file).name or "the table"

    def match(self, wanted: Sequence[str]) -> dict[str, int]:
        """The place of each wanted name that has a column."""
        with located(file=self.file):
            return match_columns(self.header, wanted)

    def text(self, place: int) -> list[str]:
        return [row[place] if place < len(row) else "" for row in self.rows]

    def numbers(self, places: Mapping[str, int]) -> Array:
        """`(rows, len(places))`, with NaN for an empty cell. Any other text is refused."""
        cells = [[row[place] if place < len(row) else "" for place in places.values()] for row in self.rows]
        with located(file=self.file):
            mark = self.decimal or decimal_mark([cell for row in cells for cell in row], chain(*self.rows))
            return to_numbers(cells, list(places), self.labels, mark)


def _loosely(name: str) -> str:
    """In any case, and with an underscore for a space, since a formula cannot hold one."""
    return "_".join(name.casefold().split())


def match_columns(header: Sequence[str], wanted: Sequence[str]) -> dict[str, int]:
    """The position of each wanted name that the header has: exactly, else without a unit, else loosely."""
    exact = [cell.strip() for cell in header]
    bare = [BRACKETED_UNIT.sub("", cell) for cell in exact]
    found: dict[str, int] = {}
    for cells, fold in ((exact, str), (bare, str), (bare, _loosely)):
        free: dict[str, list[int]] = {}
        for place in sorted(set(range(len(cells))) - set(found.values())):
            free.setdefault(fold(cells[place]), []).append(place)
        for name in wanted:
            places = [] if name in found else free.pop(fold(name), [])
            if not places:
                continue
            if len(places) > 1:
                numbers = " and ".join(str(place + 1) for place in places)
                raise StudyError(f"columns {numbers} both match {name!r}.", "Rename or remove all but one.")
            found[name] = places[0]
    return {name: found[name] for name in wanted if name in found}


def no_column_error(header: Sequence[str], wanted: Sequence[str]) -> StudyError:
    problem = f"no column is named after an output of the model ({', '.join(wanted)})."
    return StudyError(problem, f"Rename a column or an output. For {wanted[0]!r}: {suggest(wanted[0], header)}")


def _lines(path: Path, sheet: str | None, wanted: Sequence[str]) -> list[str]:
    require_file(path)
    most = MAX_ROWS + _LINES_ABOVE_HEADER
    with located(file=str(path)):
        if zipfile.is_zipfile(path):
            lines = workbook_lines(path, sheet, most + 1, 4 * MAX_MEGABYTES)
        elif sheet is not None:
            raise StudyError("this is not a workbook, so it has no sheets.", "Remove `sheet` from [data].")
        else:
            lines = read_text(path, MAX_MEGABYTES, wanted).split("\n", most)
        if len(lines) > most and lines[-1].strip():
            raise StudyError(f"the table has more than {MAX_ROWS:,} rows.", "Use a random part of them.")
    return lines


def read_cells(path: Path, wanted: Sequence[str], sheet: str | None = None) -> tuple[list[str], list[list[str]]]:
    """The header and the rows as text, whether or not any column is wanted."""
    lines = _lines(path, sheet, wanted)
    with located(file=str(path)):
        delimiter, (header_line, header) = _find_header(lines, wanted)
        return header, [cells for line, cells in _rows(lines, delimiter) if line > header_line]


def read_table(path: Path, wanted: Sequence[str], decimal: str | None = None, sheet: str | None = None) -> Cells:
    """Delimited text or a workbook, as people save it. The header is the line that has the most `wanted` names."""
    lines = _lines(path, sheet, wanted)
    with located(file=str(path)):
        delimiter, (header_line, header) = _find_header(lines, wanted)
        places = list(match_columns(header, wanted).values())
        rows = list(_rows([""] * header_line + lines[header_line:], delimiter, strict=bool(places)))
        first = rows[0][1] if rows else []
        if (
            set(first) - {""} == {"-"}
            or holds_units(first)
            or holds_units([first[k] for k in places if k < len(first)])
        ):
            rows = rows[1:]
        if places or delimiter != " ":  # else it may be no table at all, and a missing column says more
            _check_rows(rows, header, delimiter)
        _refuse_summary_rows(rows)
    return Cells(header, [row for _, row in rows], [f"line {line}" for line, _ in rows], decimal, str(path))


def _rows(lines: list[str], delimiter: str, strict: bool = False) -> Iterator[Row]:
    """Each row that is neither empty nor a comment, with its line number."""
    aligned = delimiter == " "
    padding = re.compile(rf'" +(?={re.escape(delimiter)}|$)')
    text = ((line.strip().replace("\t", " ") if aligned else padding.sub('"', line)) + "\n" for line in lines)
    reader = csv.reader(text, delimiter=delimiter, skipinitialspace=True, strict=strict)
    try:
        for row in reader:
            cells = [cell.strip() for cell in row]
            if any(cells) and not (_COMMENT.match(cells[0]) and not any(cells[1:])):
                yield reader.line_num, cells
    except csv.Error as error:
        raise StudyError(f"{error}.", "Look for an unclosed quote.", key=f"line {reader.line_num}") from None


def _find_header(lines: list[str], wanted: Sequence[str]) -> tuple[str, Row]:
    best: tuple[tuple[int, ...], str, Row] | None = None
    for delimiter in _DELIMITERS:
        rows = list(islice(_rows(lines[: 4 * _LINES_ABOVE_HEADER], delimiter), _LINES_ABOVE_HEADER))
        # Outputs may be named like units, as m and s are.
        rows = [row for row in rows if set(row[1]) & set(wanted) or row is rows[0] or not holds_units(row[1])]
        for row, below in zip(rows, [*rows[1:], (0, [])], strict=False):
            # A title may mention an output too, but it does not stand over a row of as many cells, with numbers.
            heads_numbers = len(row[1]) == len(below[1]) and any(NUMBER.match(cell) for cell in below[1])
            heads_numbers &= not NUMBER.match(row[1][0]) and (len(row[1]) > 2 or not NUMBER.match(row[1][-1]))
            matches = len(match_columns(list(dict.fromkeys(row[1])), wanted))
            score = (matches, heads_numbers and len(row[1]) > 1, delimiter != " ", heads_numbers, len(row[1]))
            if best is None or score > best[0]:
                best = (score, delimiter, row)
    if best is None:
        raise StudyError("the file is empty.", "Give a header line, then one row per specimen.")
    return best[1], best[2]


def _check_rows(rows: list[Row], header: list[str], delimiter: str) -> None:
    """A row of another length may have shifted its cells into the wrong columns."""
    named = max(place for place, cell in enumerate(header, 1) if cell)
    for line, cells in rows:
        if any(cells[len(header) :]) or len(cells) < named:
            raise StudyError(
                f"{brief(delimiter.join(cells))} has {len(cells)} cells under a header of {len(header)}.",
                "Give every row one cell per column. With decimal commas, separate the cells by semicolons.",
                key=f"line {line}",
            )


def _refuse_summary_rows(rows: list[Row]) -> None:
    """A spreadsheet's closing total or mean would pass for one more specimen."""
    for line, cells in rows[1:][-_SUMMARY_ROWS:]:
        label = next(cell for cell in cells if cell)
        if SUMMARY.fullmatch(label) and sum(label in others for _, others in rows) == 1:
            problem = f"the row {label!r} looks like a summary of the others, not a specimen."
            raise StudyError(problem, "Remove it, or give the specimen another name.", key=f"line {line}")
