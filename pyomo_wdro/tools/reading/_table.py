"""Reading a table from a file."""

import os
import unicodedata
from collections.abc import Iterable
from difflib import get_close_matches
from pathlib import Path
from typing import Literal

import numpy as np
import pandas as pd

from pyomo_wdro._errors import DataError
from pyomo_wdro.problem._columns import listing
from pyomo_wdro.tools.reading import _dates, _decode, _grid, _labels, _layout, _limits, _workbook
from pyomo_wdro.tools.reading._column import Column
from pyomo_wdro.tools.reading._numbers import Numbers

_MISSING = frozenset({"", "?", "#N/A"})
# Among labels these may be real levels: NA is Namibia and North America.
_MISSING_NUMBER = frozenset({"NA", "na", "N/A", "n/a", "NaN", "nan", "NAN", "NULL", "null", "<NA>"})
# Among numbers these may also mean zero, so only a column declared numeric takes them as missing.
_MISSING_IF_DECLARED = frozenset({"None", "none"})


def read_table(
    path: str | os.PathLike[str],
    *,
    categorical: Iterable[str] = (),
    numeric: Iterable[str] = (),
    ignore: Iterable[str] = (),
    columns: Iterable[str] | None = None,
    encoding: str | None = None,
    separator: str | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
    header_line: int | None = None,
    na_values: Iterable[str] = (),
    case: Literal["error", "merge", "keep"] = "error",
    day_first: bool | None = None,
) -> pd.DataFrame:
    """Read a CSV, TSV or xlsx file of up to 100 MB and 10 million cells, without guessing silently.

    The encoding, the separator, the decimal mark and the header are detected. Titles, empty rows,
    trailing separators and stray spaces are dropped.

    Parameters
    ----------
    path
        The file. Its content decides the format, not its name.
    categorical
        Columns to keep as text, even if they look like numbers or dates.
    numeric
        Columns that must hold numbers.
    ignore
        Columns to drop unchecked.
    columns
        Read only these columns. The others may hold anything.
    encoding
        The code page of a text file, such as ``"cp1250"``. A byte-order mark overrides it.
    separator
        One character, or ``"tab"``.
    decimal
        ``"."`` or ``","``. The other one then groups thousands.
    sheet
        The name of the worksheet, if a workbook has several.
    header_line
        The line that holds the column names, counted from 1.
    na_values
        More spellings of a missing value, besides a blank, ``?`` and ``#N/A``.
    case
        For levels that differ only in case: ``"error"``; ``"merge"`` them into the commonest spelling;
        or ``"keep"`` them apart.
    day_first
        Whether 01/02/2024 is in February, where the column does not show it.

    Returns
    -------
    pandas.DataFrame
        Columns in file order and a default index. Numbers are integers or floats, true and false are
        booleans, dates are ``datetime64`` and the rest is text. Missing values are NaN.

    Raises
    ------
    DataError
        If the file is unreadable, too large or ambiguous. The message names the line and the way out.
    """
    separator = "\t" if separator in ("tab", r"\t") else separator
    if separator is not None and (len(separator) != 1 or separator in '"\r\n'):
        raise DataError(f"separator must be one character, such as ';', or 'tab', not {separator!r}.")
    if decimal not in (None, ".", ","):
        raise DataError(f"decimal must be '.' or ',', not {decimal!r}.")
    if case not in ("error", "merge", "keep"):
        raise DataError(f"case must be 'error', 'merge' or 'keep', not {case!r}.")
    labels, numbers, dropped = _texts(categorical), _texts(numeric), _texts(ignore)
    if both := [name for name in labels if name in numbers]:
        raise DataError(f"column {both[0]!r} is listed as categorical and as numeric. Choose one.")
    wanted = None if columns is None else _texts(columns)

    try:
        raw = _read_bytes(Path(path))
        if _workbook.is_workbook(raw):
            grid = _workbook.read_sheet(raw, sheet, decimal or ".")
        else:
            grid = _grid.split(_decode.decode(raw, encoding), separator)
        names, body = _layout.header_and_body(grid, header_line)
        found = _select(names, body, wanted, dropped, labels + numbers)
        markers = _MISSING.union(_texts(na_values))
        typed = _convert([column.without(markers) for column in found], labels, numbers, decimal, body, case, day_first)
    except DataError as error:
        raise DataError(f"{os.fspath(path)}: {error}") from error.__cause__
    return pd.DataFrame(typed, index=pd.RangeIndex(len(body.rows)))


def _texts(given: Iterable[str]) -> list[str]:
    texts = [given] if isinstance(given, str | int | float) else given
    return [unicodedata.normalize("NFC", " ".join(str(text).split())) for text in texts]


def _read_bytes(path: Path) -> bytes:
    try:
        with open(os.path.expanduser(path), "rb") as file:
            _limits.check_bytes(os.fstat(file.fileno()).st_size)
            # A pipe states no size.
            raw = file.read(_limits.MAX_BYTES + 1)
    except OSError as error:
        raise DataError(f"cannot read the file: {error.strerror}. Check the path.") from error
    _limits.check_bytes(len(raw))
    return raw


def _select(
    header: list[str], body: _grid.Grid, wanted: list[str] | None, dropped: list[str], declared: list[str]
) -> list[Column]:
    """The columns to read. One with neither a name nor a value is only a margin."""
    names = {k: name or f"Unnamed: {k}" for k, name in enumerate(header) if name or any(row[k] for row in body.rows)}
    known = list(names.values())
    for name in dropped + declared if wanted is None else wanted:
        if name not in known:
            close = [other for other in known if other.lower() == name.lower()] or get_close_matches(name, known)
            hint = f" Did you mean {close[0]!r}?" if close else ""
            raise DataError(f"there is no column {name!r}.{hint} The columns are: {listing(known)}.")
    cells = np.array([row[: len(header)] for row in body.rows], dtype=object)
    chosen: dict[str, Column] = {}
    for k, name in names.items():
        if name in chosen:
            raise DataError(f"two columns are called {name!r}. Rename one, or pass ignore={[name]!r}.")
        if name not in dropped and (wanted is None or name in wanted):
            chosen[name] = Column.of(name, cells[:, k], body.lines)
    return list(chosen.values())


def _convert(
    columns: list[Column],
    categorical: list[str],
    numeric: list[str],
    decimal: str | None,
    body: _grid.Grid,
    case: str,
    day_first: bool | None,
) -> dict[str, pd.Series]:
    """Each column in its type. Numbers are examined first, since one column can settle another's mark."""
    numbers = {}
    for column in columns:
        if column.name in numeric:
            numbers[column.name] = Numbers.of(column.without(_MISSING_NUMBER | _MISSING_IF_DECLARED))
        elif column.name not in categorical:
            candidate = Numbers.of(column.without(_MISSING_NUMBER))
            if not column.values or candidate.are_meant():
                numbers[column.name] = candidate
    marks = {decimal} if decimal else {mark for each in numbers.values() if (mark := each.evident_mark)}
    decimal_comma = marks == {","} or (not marks and body.separator in (";", "\t"))

    typed = {}
    for column in columns:
        values = None
        if column.name in numbers:
            values = numbers[column.name].convert(decimal, marks, body.separator)
        elif column.name not in categorical:
            values = _labels.to_booleans(column)
            if values is None:
                values = _dates.to_dates(column.without(_MISSING_NUMBER), day_first)
        typed[column.name] = _labels.to_labels(column, case, decimal_comma) if values is None else values
    return typed
