"""From an xlsx workbook to rows of cells."""

import io
import warnings
import zipfile
from contextlib import closing
from itertools import islice
from typing import Any

from pyomo_wdro._errors import DataError, WdroError, require
from pyomo_wdro.problem._columns import listing
from pyomo_wdro.tools.reading._decode import tidy
from pyomo_wdro.tools.reading._grid import SAMPLE_ROWS, Grid
from pyomo_wdro.tools.reading._limits import check_bytes, check_cells


def is_workbook(raw: bytes) -> bool:
    """Whether the content is a spreadsheet, whatever the file is called."""
    return raw.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0"))


def read_sheet(raw: bytes, sheet: str | None, decimal: str) -> Grid:
    """One worksheet, with its values spelled as in a CSV file so that one set of rules reads both."""
    try:
        with zipfile.ZipFile(io.BytesIO(raw)) as archive:
            check_bytes(sum(part.file_size for part in archive.infolist()))
        # openpyxl warns about styles and extensions that do not affect values.
        with warnings.catch_warnings(action="ignore"), closing(_open(raw, values=True)) as book:
            worksheet = _choose(book, sheet)
            grid, blanks = _cells(worksheet, decimal)
            if blanks:
                _check_formulas(raw, worksheet.title, blanks)
            return grid
    except WdroError:
        raise
    except Exception as error:  # A damaged workbook raises almost anything.
        raise DataError(
            "the file is not a readable xlsx workbook: it is damaged, has a password, or is in another "
            "format such as xls, ods or zip. Save it as xlsx or CSV."
        ) from error


def _open(raw: bytes, values: bool) -> Any:
    book = require("openpyxl", "files").load_workbook(io.BytesIO(raw), read_only=True, data_only=values)
    for worksheet in book.worksheets:
        # Some writers state a wrong size, which would cut the table short.
        worksheet.reset_dimensions()
    return book


def _choose(book: Any, sheet: str | None) -> Any:
    if sheet is not None:
        if sheet not in book.sheetnames:
            raise DataError(f"the workbook has no sheet {sheet!r}. Choose from: {listing(book.sheetnames)}.")
        return book[sheet]
    sizes = {each.title: _wide_rows(each) for each in book.worksheets if each.sheet_state == "visible"}
    # A sheet of notes is no rival to a table.
    rivals = [title for title, size in sizes.items() if size > 1] or [
        title for title in sizes if any(value is not None for row in book[title].values for value in row)
    ]
    if len(rivals) > 1:
        raise DataError(f"the workbook has several sheets: {listing(rivals)}. Choose one, as in sheet={rivals[0]!r}.")
    return book[rivals[0]] if rivals else book.worksheets[0]


def _wide_rows(worksheet: Any) -> int:
    """How many of the first rows have more than one value."""
    return sum(len(row) - row.count(None) > 1 for row in islice(worksheet.values, SAMPLE_ROWS))


def _cells(worksheet: Any, decimal: str) -> tuple[Grid, set[str]]:
    """The grid, and the addresses of the cells that are stored without a value."""
    rows, lines, width = [], [], 0
    blanks: set[str] = set()
    for line, cells in enumerate(worksheet.iter_rows(), start=1):
        blanks.update(
            cell.coordinate
            for cell in cells
            if cell.value is None and cell.data_type == "n" and hasattr(cell, "coordinate")
        )
        row = [_spell(cell.value, decimal) for cell in cells]
        while row and not row[-1]:
            row.pop()
        if row:
            rows.append(row)
            lines.append(line)
            width = max(width, len(row))
            check_cells(width * len(rows))
    return Grid([row + [""] * (width - len(row)) for row in rows], lines, None), blanks


def _spell(value: Any, decimal: str) -> str:
    if isinstance(value, float):
        return repr(value).replace(".", decimal)
    return "" if value is None else tidy(str(value)).strip()


def _check_formulas(raw: bytes, sheet: str, blanks: set[str]) -> None:
    with closing(_open(raw, values=False)) as book:
        for cells in book[sheet].iter_rows():
            for cell in cells:
                if cell.data_type == "f" and cell.coordinate in blanks:
                    raise DataError(
                        f"cell {cell.coordinate} has a formula that was never calculated. "
                        "Open the workbook in a spreadsheet program and save it."
                    )
