"""Reading a table from a file."""

import os
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import IO, Any, Literal

import numpy as np
import pandas as pd

from pyomo_wdro._advice import Message, Option, parts_of
from pyomo_wdro._errors import DataError, warn
from pyomo_wdro.reading._cells import Cells, Sheet
from pyomo_wdro.reading._column import Column
from pyomo_wdro.reading._delimited import Delimited
from pyomo_wdro.reading._names import column_names, is_among
from pyomo_wdro.reading._notation import Notation, attach
from pyomo_wdro.reading._options import Options, tidy_names
from pyomo_wdro.reading._parquet import Parquet
from pyomo_wdro.reading._report import Report
from pyomo_wdro.reading._source import Format, opened
from pyomo_wdro.reading._totals import find_totals
from pyomo_wdro.reading._types import Types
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
        More spellings of a missing value, besides a blank, ``?`` and ``#N/A``.
    case
        For levels that differ only in case: ``"error"``; ``"merge"`` them into the commonest spelling;
        or ``"keep"`` them apart.
    day_first
        Whether 01/02/2024 is in February, where the column does not show it.
    totals
        For rows that are labelled as totals: ``"auto"`` leaves out those that add up and refuses a doubtful one;
        ``"drop"`` leaves that out too; ``"keep"`` takes every row as a sample.

    Returns
    -------
    pandas.DataFrame
        Columns in file order and a default index. Numbers are integers or floats, true and false are
        booleans, dates are ``datetime64`` and the rest is text. Missing values are NaN.
        Its ``attrs`` say how each column was written, and a predictor fitted on it holds new rows to that.

    Raises
    ------
    DataError
        If the file is unreadable, too large or ambiguous. The message names the line and the way out.
    """
    options = Options(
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
class Table:
    """What a reading gives.

    Attributes
    ----------
    frame, notations
        The typed columns, and how each was written.
    verbatim
        The columns that were asked for as they are written.
    options
        The options, with their lists of names split.
    """

    frame: pd.DataFrame
    notations: dict[str, Notation]
    verbatim: pd.DataFrame
    options: Options


def load(path: str | os.PathLike[str], options: Options) -> Table:
    """Read a file, and warn once of all that was left out or reinterpreted."""
    report = Report()
    try:
        with opened(path) as (file, kind):
            sheet = _sheet(file, kind, options, report)
            options = options.with_lists_split(lambda name: is_among(name, sheet.names))
            names = column_names(sheet.names, sheet.layout, options, report)
            if isinstance(sheet, Parquet):
                labels = [name for name in sheet.categorical if name not in options.numeric]
                options = replace(options, categorical=options.categorical + labels)
            types = Types(sheet, names, options)
            cells = _samples(sheet.read(types.plain()), types, options, report)
        # A column with neither a name nor a value is only a margin.
        present = {k: each for k, each in enumerate(cells.columns) if sheet.names[k] or not _blank(each).all()}
        typed, notations = types.convert({k: each for k, each in present.items() if options.wants(names[k])}, report)
    except DataError as error:
        raise DataError(f"{os.fspath(path)}: ", Message(*parts_of(error))) from error.__cause__
    if facts := report.message():
        warn(f"{os.fspath(path)}: ", facts, ".")
    index = pd.RangeIndex(len(cells.lines))
    frame = pd.DataFrame(typed, index=index, copy=False)
    attach(frame, notations)
    verbatim = {name: _verbatim(names.index(name), sheet, cells, types, options) for name in options.verbatim}
    return Table(frame, notations, pd.DataFrame(verbatim, index=index), options)


def _verbatim(place: int, sheet: Sheet, cells: Cells, types: Types, options: Options) -> pd.Series:
    column = cells.columns[place]
    if not options.verbatim_types:
        return column.spread(column.values)
    stored = sheet.stored(place, cells.lines)
    return types.in_own_type(place, column) if stored is None else stored


def _sheet(file: IO[bytes], kind: Format, options: Options, report: Report) -> Sheet:
    if kind == "parquet":
        return Parquet(file, options)
    return Worksheet(file, options, report) if kind == "workbook" else Delimited(file, options, report)


def _blank(cells: Any) -> Any:
    return cells.without({""}).codes < 0 if isinstance(cells, Column) else np.isnan(cells)


def _samples(cells: Cells, types: Types, options: Options, report: Report) -> Cells:
    """The rows that are not totals."""
    if options.totals == "keep":
        return cells
    labels = [each for each in cells.columns if isinstance(each, Column)]
    last = [
        each.values[each.codes[-1]] == "" if isinstance(each, Column) else np.isnan(each[-1]) for each in cells.columns
    ]
    bare_end = any(blank and _blank(each).sum() == 1 for blank, each in zip(last, cells.columns, strict=True))
    totals = find_totals(labels, lambda: types.roughly(cells.columns), len(cells.lines), bare_end)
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
    report.lines("left out the totals on", cells.lines[dropped].tolist())
    return cells.take(~dropped)
