"""`read_table`, and the steps by which it and the command line read a file."""

import os
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import IO, Any, Literal

import numpy as np
import pandas as pd

from pyomo_wdro._advice import Message, Option, parts_of
from pyomo_wdro._errors import DataError, warn
from pyomo_wdro.reading._cells import Cells, Sheet
from pyomo_wdro.reading._delimited import DelimitedText
from pyomo_wdro.reading._names import column_names, is_among
from pyomo_wdro.reading._notation import Notation, attach
from pyomo_wdro.reading._options import ReadingOptions, tidy_names
from pyomo_wdro.reading._parquet import Parquet
from pyomo_wdro.reading._report import ReadingReport
from pyomo_wdro.reading._source import Format, opened
from pyomo_wdro.reading._text_column import Column
from pyomo_wdro.reading._totals import find_totals
from pyomo_wdro.reading._types import ColumnConverter
from pyomo_wdro.reading._workbook import Worksheet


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
    totals: Literal["auto", "drop", "keep"] = "auto",
) -> pd.DataFrame:
    """Read delimited text, a workbook or a Parquet file, without guessing silently.

    The encoding, the separator, the decimal mark and the header are detected. Titles, totals, footnotes and
    the units of amounts are left out, and one `DataWarning` lists them. The limit is 160 million cells and 4 GB,
    or for a workbook 20 million cells and 500 MB.

    Parameters
    ----------
    path
        The file, which may be compressed. Its content decides the format, not its name.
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
        More spellings of a missing value, besides a blank, ``?`` and ``#N/A``. Among numbers, ``NA``, ``NaN``,
        ``NULL`` and the like are always missing.
    case
        For levels that differ only in case: ``"error"``; ``"merge"`` them into the commonest spelling;
        or ``"keep"`` them apart.
    day_first
        Whether 01/02/2024 is in February, where the column does not show it.
    totals
        For rows that are labelled as totals: ``"auto"`` leaves out those that add up, and refuses a first or last
        row that adds up in only a few columns; ``"drop"`` leaves that out too; ``"keep"`` takes every row as data.

    Returns
    -------
    pandas.DataFrame
        Columns in file order and a default index. Numbers are integers or floats, true and false are
        booleans, dates are ``datetime64`` and the rest is text. Missing values are NaN.
        Its ``attrs`` say how each column was written, so that a predictor can check new rows against that.

    Raises
    ------
    DataError
        If the file is unreadable, too large or ambiguous, or an option is not valid or names an absent column.
        The message names the line and the way out.

    Warns
    -----
    DataWarning
        Once, with everything that was left out or reinterpreted.

    Examples
    --------
    Semicolons and decimal commas need no option. Postcodes must be declared as labels, or they become numbers.

    >>> from pathlib import Path
    >>> import pyomo_wdro as wdro
    >>> _ = Path("flats.csv").write_text("postcode;rooms;rent\\n01067;2;640,50\\n80331;3;1.820,00\\n")
    >>> wdro.read_table("flats.csv", categorical=["postcode"])
      postcode  rooms    rent
    0    01067      2   640.5
    1    80331      3  1820.0
    """
    options = ReadingOptions(
        categorical=tidy_names(categorical),
        numeric=tidy_names(numeric),
        ignore=tidy_names(ignore),
        columns=None if columns is None else tidy_names(columns),
        encoding=encoding,
        separator=separator,
        decimal=decimal,
        sheet=sheet,
        header_line=header_line,
        na_values=tidy_names(na_values),
        case=case,
        day_first=day_first,
        totals=totals,
    )
    return load(path, options).frame


@dataclass(frozen=True)
class LoadedTable:
    """A table that was read from a file, with what the command line needs to know about it.

    Attributes
    ----------
    frame, notations
        The converted columns, and how each was written.
    verbatim
        The columns of ``options.verbatim``, as they are written.
    options
        The options, with their lists of names split.
    """

    frame: pd.DataFrame
    notations: dict[str, Notation]
    verbatim: pd.DataFrame
    options: ReadingOptions


def load(path: str | os.PathLike[str], options: ReadingOptions) -> LoadedTable:
    """Read a file, and warn once of all that was left out or reinterpreted."""
    report = ReadingReport()
    try:
        with opened(path) as (file, kind):
            sheet = _open_sheet(file, kind, options, report)
            options = options.with_lists_split(lambda name: is_among(name, sheet.names))
            names = column_names(sheet.names, sheet.layout, options, report)
            if isinstance(sheet, Parquet):
                labels = [name for name in sheet.categorical if name not in options.numeric]
                options = replace(options, categorical=options.categorical + labels)
            converter = ColumnConverter(sheet, names, options)
            cells = _without_totals(sheet.read(converter.plain()), converter, options, report)
        # A column with neither a name nor a value is only a margin.
        present = {k: each for k, each in enumerate(cells.columns) if sheet.names[k] or not _blank(each).all()}
        typed, notations = converter.convert(
            {k: each for k, each in present.items() if options.wants(names[k])}, report
        )
    except DataError as error:
        raise DataError(f"{os.fspath(path)}: ", Message(*parts_of(error))) from error.__cause__
    if remarks := report.message():
        warn(f"{os.fspath(path)}: ", remarks, ".")
    index = pd.RangeIndex(len(cells.lines))
    frame = pd.DataFrame(typed, index=index, copy=False)
    attach(frame, notations)
    verbatim = {
        name: _verbatim_column(names.index(name), sheet, cells, converter, options) for name in options.verbatim
    }
    return LoadedTable(frame, notations, pd.DataFrame(verbatim, index=index), options)


def _verbatim_column(
    place: int, sheet: Sheet, cells: Cells, converter: ColumnConverter, options: ReadingOptions
) -> pd.Series:
    """A column for copying to the output: its text, or its values if the output's format has types."""
    column = cells.columns[place]
    if not options.verbatim_types:
        return column.per_row(column.values)
    stored = sheet.stored(place, cells.lines)
    return converter.in_own_type(place, column) if stored is None else stored


def _open_sheet(file: IO[bytes], kind: Format, options: ReadingOptions, report: ReadingReport) -> Sheet:
    if kind == "parquet":
        return Parquet(file, options)
    return Worksheet(file, options, report) if kind == "workbook" else DelimitedText(file, options, report)


def _blank(cells: Any) -> Any:
    """For each row of a column of text, numbers or dates, whether its cell is empty."""
    return cells.without({""}).codes < 0 if isinstance(cells, Column) else np.isnan(cells)


def _is_blank_only_in_last_row(cells: Any) -> bool:
    ends_blank = cells.values[cells.codes[-1]] == "" if isinstance(cells, Column) else np.isnan(cells[-1])
    return bool(ends_blank and _blank(cells).sum() == 1)


def _without_totals(cells: Cells, converter: ColumnConverter, options: ReadingOptions, report: ReadingReport) -> Cells:
    """The rows that are not totals. With ``totals="auto"``, a row that may be one raises a `DataError`."""
    if options.totals == "keep":
        return cells
    labels = [each for each in cells.columns if isinstance(each, Column)]
    bare_end = any(map(_is_blank_only_in_last_row, cells.columns))
    totals = find_totals(labels, lambda: converter.lenient_floats(cells.columns), len(cells.lines), bare_end)
    if options.totals == "auto" and totals.doubtful.any():
        raise DataError(
            f"line {cells.lines[totals.doubtful][0]} is labelled as a total, but adds up only some of its columns. "
            "Pass ",
            Option("totals", "drop"),
            " to leave it out, or ",
            Option("totals", "keep"),
            " if it is a sample.",
        )
    dropped = totals.sure | totals.doubtful
    if not dropped.any():
        return cells
    report.add_lines("left out the totals on", cells.lines[dropped].tolist())
    return cells.take(~dropped)
