"""Writing a table in the format that a file's suffix names, so that no spreadsheet takes its text for a formula."""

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
# The formats that tell numbers and dates from text.
_FORMATS_WITH_TYPES = (".xlsx", ".parquet", ".json")
# The function that compresses a file, for each suffix that asks for it.
_COMPRESSORS: dict[str, Any] = {".gz": gzip.compress, ".bz2": bz2.compress, ".xz": lzma.compress}
# Suffixes that are refused, since a CSV file under such a name would mislead.
_NOT_WRITTEN = (".xls", ".xlsm", ".xlsb", ".ods", ".zip", ".feather")
# The most rows in a worksheet, with the header.
_WORKSHEET_ROWS = 2**20
# A spreadsheet program rounds whole numbers with more digits than this.
_WORKSHEET_DIGITS = 15
# A spreadsheet program shows no date before this year.
_WORKSHEET_FIRST_YEAR = 1900


def writer_for(out: str) -> Callable[[pd.DataFrame], bytes]:
    """The function that turns a table into the bytes of the file `out`. An unknown suffix gets CSV."""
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
    """Raise a `DataError` if the suffix of `out` names a format that is not written."""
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
    book = openpyxl.Workbook(write_only=True)
    sheet = book.create_sheet("predictions")

    def cell(value: Any) -> Any:
        value = _for_a_worksheet(value)
        if not isinstance(value, str):
            return value
        # XML has no way to write most control characters.
        text = openpyxl.cell.WriteOnlyCell(sheet, openpyxl.cell.cell.ILLEGAL_CHARACTERS_RE.sub(" ", value))
        # Otherwise openpyxl would store text that starts with "=" as a formula.
        text.data_type = "s"
        return text if value else None

    for row in [table.columns, *table.itertuples(index=False)]:
        sheet.append([cell(value) for value in row])
    content = io.BytesIO()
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
    writer = csv.writer(text, delimiter=separator, lineterminator="\n")
    # A spreadsheet may split unquoted text at a semicolon or a tab, and take what follows for a formula.
    quoting_writer = csv.writer(text, delimiter=separator, lineterminator="\n", quoting=csv.QUOTE_NONNUMERIC)
    for row in rows:
        cells = [_escaped(cell) for cell in row]
        needs_quotes = any(isinstance(cell, str) and re.search("[;\t\r]", cell) for cell in cells)
        (quoting_writer if needs_quotes else writer).writerow(cells)
    return text.getvalue()


def _escaped(cell: Any) -> Any:
    """The cell for a CSV writer, with an apostrophe before text that a spreadsheet would run as a formula."""
    if not isinstance(cell, str):
        return "" if pd.isna(cell) else plain(cell)
    is_formula = cell.lstrip().startswith(("=", "+", "-", "@")) and not (is_value(cell) or _ONLY_SIGNS.fullmatch(cell))
    return f"'{cell}" if is_formula else cell
