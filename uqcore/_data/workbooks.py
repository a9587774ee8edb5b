"""Excel workbooks, turned into the lines of a tab-separated table."""

import zipfile
from datetime import date, time, timedelta
from itertools import islice
from pathlib import Path

from uqcore._base.errors import StudyError, suggest

_MOST_COLUMNS = 2000


def workbook_lines(path: Path, sheet: str | None, most_lines: int, limit_mb: int) -> list[str]:
    """Up to `most_lines` lines of the named sheet, or of the only one that holds anything."""
    import openpyxl

    try:
        with zipfile.ZipFile(path) as archive:
            if sum(member.file_size for member in archive.infolist()) > limit_mb * 2**20:
                raise StudyError(f"unpacked, the workbook is larger than {limit_mb} MB.", "Save one sheet as CSV.")
        with path.open("rb") as file:  # openpyxl would judge a path by its ending
            book = openpyxl.load_workbook(file, read_only=True, data_only=True)
            if sheet is not None and sheet not in book.sheetnames:
                raise StudyError(f"it has no sheet {sheet!r}.", suggest(sheet, book.sheetnames))
            filled = {}
            for page in book.worksheets if sheet is None else [book[sheet]]:
                page.reset_dimensions()  # some programs record a wrong size
                rows = islice(page.iter_rows(values_only=True), most_lines)
                lines = ["\t".join(map(_text, row[:_MOST_COLUMNS])) for row in rows]
                if any(line.strip() for line in lines):
                    filled[page.title] = lines
                if len(filled) > 1:
                    names = ", ".join(book.sheetnames)
                    raise StudyError(
                        f"it has several sheets: {names}.", 'Name one in the data\'s settings: sheet = "NAME".'
                    )
    except StudyError:
        raise
    except Exception as error:  # a damaged workbook can raise almost anything
        raise StudyError(f"this is not a readable workbook ({error}).", "Save it again, as .xlsx or CSV.") from None
    return next(iter(filled.values()), [""])


def _text(cell: object) -> str:
    if cell is None:
        return ""
    if isinstance(cell, str | date | time | timedelta):
        return '"' + " ".join(str(cell).split()).replace('"', '""') + '"'
    return repr(cell)
