"""A table in the format that a file's name asks for. Text stays text: a spreadsheet finds no formula in it."""

import bz2
import csv
import datetime
import gzip
import io
import lzma
import math
import re
from collections.abc import Callable
from decimal import Decimal
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from pyomo_wdro._errors import DataError, require
from pyomo_wdro.command._output import as_json
from pyomo_wdro.problem._columns import plain
from pyomo_wdro.reading._header import is_value

# A sign by itself, or dashes for a gap. A spreadsheet shows them as they are.
_ONLY_SIGNS = re.compile(r"\+|-+")
_FORMATS_WITH_TYPES = (".xlsx", ".parquet", ".json")
_COMPRESSORS: dict[str, Any] = {".gz": gzip.compress, ".bz2": bz2.compress, ".xz": lzma.compress}
_NOT_WRITTEN = (".xls", ".xlsm", ".xlsb", ".ods", ".zip", ".feather")
_WORKSHEET_ROWS = 2**20
# A spreadsheet program rounds longer whole numbers.
_WORKSHEET_DIGITS = 15
# It shows no date before this year.
_WORKSHEET_FIRST_YEAR = 1900


def writer_for(out: str) -> Callable[[pd.DataFrame], bytes]:
    """What turns a table into the content of `out`. A name that says nothing gets CSV."""
    suffix = Path(out).suffix.lower()
    if suffix in _COMPRESSORS:
        inner = writer_for(out[: -len(suffix)])
        return lambda table: _COMPRESSORS[suffix](inner(table))
    if suffix == ".xlsx":
        return partial(_as_workbook, require("openpyxl", "files"))
    if suffix == ".parquet":
        return _as_parquet
    if suffix == ".json":
        return lambda table: as_json(table).encode()
    return lambda table: as_csv(table, "\t" if suffix == ".tsv" else ",").encode()


def has_types(out: str) -> bool:
    """Whether the format of `out` tells numbers from text."""
    return _format_of(out) in _FORMATS_WITH_TYPES


def check_format(out: str) -> None:
    if (suffix := _format_of(out)) in _NOT_WRITTEN:
        raise DataError(f"{suffix} files are not written. End --out in .csv, .tsv, .xlsx, .parquet or .json.")


def _format_of(out: str) -> str:
    """The suffix before those of any compression."""
    suffix = Path(out).suffix.lower()
    return _format_of(out[: -len(suffix)]) if suffix in _COMPRESSORS else suffix


def _as_parquet(table: pd.DataFrame) -> bytes:
    return pd.DataFrame({name: _in_one_type(column) for name, column in table.items()}).to_parquet(index=False)


def _in_one_type(column: pd.Series) -> pd.Series:
    """Parquet has one type for a column, so one that mixes numbers and words becomes text."""
    kind = pd.api.types.infer_dtype(column)
    if kind in ("date", "datetime") and column.dtype == object and len(set(map(type, column.dropna()))) > 1:
        return pd.to_datetime(column)
    is_nested = any(isinstance(cell, np.ndarray | dict) for cell in column.dropna().head(1))
    if kind in ("mixed", "mixed-integer") and not is_nested:
        return column.map(str, na_action="ignore")
    return column


def _as_workbook(openpyxl: Any, table: pd.DataFrame) -> bytes:
    if len(table) >= _WORKSHEET_ROWS:
        raise DataError(f"a worksheet holds {_WORKSHEET_ROWS:,} rows. End --out in .csv or .parquet.")
    book, content = openpyxl.Workbook(write_only=True), io.BytesIO()
    sheet = book.create_sheet("predictions")

    def cell(value: Any) -> Any:
        if not isinstance(value := _for_a_worksheet(value), str):
            return value
        # XML has no way to write most control characters.
        text = openpyxl.cell.WriteOnlyCell(sheet, openpyxl.cell.cell.ILLEGAL_CHARACTERS_RE.sub(" ", value))
        text.data_type = "s"
        return text if value else None

    for row in [table.columns, *table.itertuples(index=False)]:
        sheet.append([cell(value) for value in row])
    book.save(content)
    return content.getvalue()


def _for_a_worksheet(value: Any) -> Any:
    """The value if a worksheet can hold it exactly, None if it is missing, and else its text."""
    value = plain(value)
    if pd.api.types.is_scalar(value) and pd.isna(value):
        return None
    if isinstance(value, int):
        return value if abs(value) < 10**_WORKSHEET_DIGITS else str(value)
    if isinstance(value, float | Decimal):
        return value if math.isfinite(value) else str(value)
    if not isinstance(value, datetime.date | datetime.time | datetime.timedelta) or getattr(value, "tzinfo", None):
        return str(value)
    if isinstance(value, datetime.date) and value.year < _WORKSHEET_FIRST_YEAR:
        return str(value)
    # A date without a time is shown as one.
    return value.date() if isinstance(value, datetime.datetime) and value.time() == datetime.time() else value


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
    live = cell.lstrip().startswith(("=", "+", "-", "@")) and not (is_value(cell) or _ONLY_SIGNS.fullmatch(cell))
    return f"'{cell}" if live else cell
