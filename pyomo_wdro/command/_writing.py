"""A table in the format that a file's name asks for. Text stays text: a spreadsheet finds no formula in it."""

import bz2
import csv
import gzip
import io
import lzma
import re
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

from pyomo_wdro._errors import DataError, require
from pyomo_wdro.command._output import as_json
from pyomo_wdro.problem._columns import plain

_NUMBER = re.compile(r"[+-](\d+[.,]?\d*([eE][+-]?\d+)?)?")
_COMPRESSORS: dict[str, Any] = {".gz": gzip.compress, ".bz2": bz2.compress, ".xz": lzma.compress}
_NOT_WRITTEN = (".xls", ".xlsm", ".xlsb", ".ods", ".zip", ".feather")
_WORKSHEET_ROWS = 2**20


def writer_for(out: str) -> Callable[[pd.DataFrame], bytes]:
    """What turns a table into the content of `out`. A name that says nothing gets CSV."""
    suffix = Path(out).suffix.lower()
    if suffix in _COMPRESSORS:
        inner = writer_for(out[: -len(suffix)])
        return lambda table: _COMPRESSORS[suffix](inner(table))
    if suffix in _NOT_WRITTEN:
        raise DataError(f"{suffix} files are not written. End --out in .csv, .tsv, .xlsx, .parquet or .json.")
    if suffix == ".xlsx":
        return partial(_as_workbook, require("openpyxl", "files"))
    if suffix == ".parquet":
        return lambda table: table.to_parquet(index=False)
    if suffix == ".json":
        return lambda table: as_json(table).encode()
    return lambda table: as_csv(table, "\t" if suffix == ".tsv" else ",").encode()


def _as_workbook(openpyxl: Any, table: pd.DataFrame) -> bytes:
    if len(table) >= _WORKSHEET_ROWS:
        raise DataError(f"a worksheet holds {_WORKSHEET_ROWS:,} rows. End --out in .csv or .parquet.")
    book, content = openpyxl.Workbook(write_only=True), io.BytesIO()
    sheet = book.create_sheet("predictions")

    def cell(value: Any) -> Any:
        if not isinstance(value, str):
            return plain(value)
        # XML has no way to write most control characters.
        text = openpyxl.cell.WriteOnlyCell(sheet, openpyxl.cell.cell.ILLEGAL_CHARACTERS_RE.sub(" ", value))
        text.data_type = "s"
        return text if value else None

    for row in [table.columns, *table.itertuples(index=False)]:
        sheet.append([cell(value) for value in row])
    book.save(content)
    return content.getvalue()


def as_csv(table: pd.DataFrame, separator: str = ",") -> str:
    """CSV in which a spreadsheet finds no formula."""
    text = io.StringIO()
    rows = [table.columns, *table.itertuples(index=False)]
    # Unquoted, text after a semicolon would start a cell where that is the separator.
    writer = csv.writer(text, delimiter=separator, lineterminator="\n")
    careful = csv.writer(text, delimiter=separator, lineterminator="\n", quoting=csv.QUOTE_NONNUMERIC)
    for row in rows:
        cells = [_inert(cell) for cell in row]
        risky = any(isinstance(cell, str) and re.search("[;\t\r]", cell) for cell in cells)
        (careful if risky else writer).writerow(cells)
    return text.getvalue()


def _inert(cell: Any) -> Any:
    if not isinstance(cell, str):
        return "" if pd.isna(cell) else plain(cell)
    live = cell.lstrip().startswith(("=", "+", "-", "@")) and not _NUMBER.fullmatch(cell)
    return f"'{cell}" if live else cell
