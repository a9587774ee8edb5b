"""Writes a table of synthetic tests in each format that is read."""

import numpy as np
import pandas as pd
from scipy.io import savemat


def write_xls(path, rows, hidden=()):
    import xlwt

    book = xlwt.Workbook()
    page = book.add_sheet("tests")
    for number, row in enumerate(rows):
        page.row(number).hidden = number + 1 in hidden
        for place, cell in enumerate(row):
            if cell == "#DIV/0!":
                page.row(number).set_cell_error(place, cell)
            else:
                page.write(number, place, xlwt.Formula(cell[1:]) if str(cell).startswith("=") else cell)
    book.save(path)


def write_xlsx(path, rows, hidden=()):
    import openpyxl

    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    for number in hidden:
        book.active.row_dimensions[number].hidden = True
    book.save(path)


def write_ods(path, rows, hidden=(), repeats=1):
    """The last row stands `repeats` times."""
    from odf import opendocument, table, text

    book, page = opendocument.OpenDocumentSpreadsheet(), table.Table(name="tests")
    for number, row in enumerate(rows, 1):
        line = table.TableRow(visibility="filter" if number in hidden else "visible")
        line.setAttribute("numberrowsrepeated", repeats if number == len(rows) else 1)
        for cell in row:
            if cell is None:
                element = table.TableCell()
            elif not isinstance(cell, str):
                element = table.TableCell(valuetype="float", value=repr(cell))
            elif cell.startswith("="):
                element = table.TableCell(formula=f"of:{cell}")
            else:
                element = table.TableCell(valuetype="string")
                element.addElement(text.P(text=cell))
            if cell == "#DIV/0!":
                element.setAttribute("stringvalue", "")
                element.setAttrNS(
                    "urn:org:documentfoundation:names:experimental:calc:xmlns:calcext:1.0", "value-type", "error"
                )
            line.addElement(element)
        page.addElement(line)
    book.spreadsheet.addElement(page)
    book.save(str(path))


def _columns(rows):
    frame = pd.DataFrame(rows[1:], columns=rows[0])
    return {name: np.array(frame[name].tolist()) for name in frame}


def write_npy(path, rows):
    np.save(path, np.rec.fromarrays(list(_columns(rows).values()), names=rows[0]))


WORKBOOKS = {".xlsx": write_xlsx, ".xls": write_xls, ".ods": write_ods}
WRITERS = {
    **WORKBOOKS,
    ".mat": lambda path, rows: savemat(path, _columns(rows), do_compression=True),
    ".npy": write_npy,
    ".npz": lambda path, rows: np.savez(path, **_columns(rows)),
    ".parquet": lambda path, rows: pd.DataFrame(_columns(rows)).to_parquet(path),
}
