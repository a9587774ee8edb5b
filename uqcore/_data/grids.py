"""The cells of a source that stores numbers as numbers, and the limits on any table's size."""

import zipfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from decimal import Decimal
from typing import Any

import numpy as np

from uqcore._base.errors import StudyError
from uqcore._data.numbers import StoredNumber

MAX_MEGABYTES = 50
MAX_UNPACKED_MEGABYTES = 200
MAX_ROWS = 200_000
MAX_CELLS = 5_000_000
LINES_ABOVE_HEADER = 50


@dataclass(eq=False)
class Grid:
    """Rows of cells. A workbook's rows and columns are numbered from 1, as its program numbers the rows."""

    rows: list[list[str]]
    header: list[str] | None = None
    """Given where the format names its columns; empty for an array that has no names."""
    hidden: set[int] = field(default_factory=set)
    uncomputed: set[tuple[int, int]] = field(default_factory=set)
    """The row and column of each formula that has no stored value."""
    notes: list[str] = field(default_factory=list)


def as_cell(value: Any) -> str:
    if value is None:
        return ""
    if isinstance(value, bool | np.bool_):
        return str(value)
    if isinstance(value, int | np.integer):
        return StoredNumber(value)
    if isinstance(value, float | np.floating | Decimal):
        number = float(value)
        return "" if number != number else StoredNumber(repr(number).removesuffix(".0"))
    return " ".join((value.decode(errors="replace") if isinstance(value, bytes) else str(value)).split())


def as_rows(rows: Iterable[Iterable[Any]]) -> list[list[str]]:
    return [list(map(as_cell, row)) for row in rows]


def require_size(rows: int, columns: int = 1) -> None:
    """The rows may include a title and a header."""
    if rows > MAX_ROWS + LINES_ABOVE_HEADER:
        raise StudyError(f"the table has more than {MAX_ROWS:,} rows.", "Keep whole specimens, chosen at random.")
    if rows * columns > MAX_CELLS:
        raise StudyError(f"the table spans more than {MAX_CELLS:,} cells.", "Save just the columns that are needed.")


def require_unpacked_size(size: int) -> None:
    if size > MAX_UNPACKED_MEGABYTES * 2**20:
        problem = f"unpacked, the file is larger than the limit of {MAX_UNPACKED_MEGABYTES} MB."
        raise StudyError(problem, "Save the table of tests by itself.")


def require_small_archive(archive: zipfile.ZipFile) -> None:
    require_unpacked_size(sum(member.file_size for member in archive.infolist()))


@contextmanager
def readable_as(kind: str) -> Iterator[None]:
    try:
        yield
    except (StudyError, KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:  # a damaged file can raise anything, and a panic in Rust is no Exception
        cause = " ".join(str(error).split())[:120] or type(error).__name__
        raise StudyError(f"this is not a readable {kind} ({cause}).", "Save it again, or as CSV.") from None
