"""A worksheet of an xlsx, xls or ods workbook, which calamine parses."""

import datetime
import io
import zipfile
from collections.abc import Iterator
from typing import IO, Any

import pandas as pd
from python_calamine import CalamineError, CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

from pyomo_wdro._advice import Option
from pyomo_wdro._arrays import IntArray
from pyomo_wdro._errors import DataError, WdroError
from pyomo_wdro._wording import listing
from pyomo_wdro.reading import _ods, _xlsx
from pyomo_wdro.reading._cells import Batch, Cells, PlainColumns, gather
from pyomo_wdro.reading._decode import tidy
from pyomo_wdro.reading._grid import SAMPLE_ROWS, Grid
from pyomo_wdro.reading._irregular_rows import mended
from pyomo_wdro.reading._layout import Layout
from pyomo_wdro.reading._limits import WORKBOOK
from pyomo_wdro.reading._options import ReadingOptions
from pyomo_wdro.reading._report import ReadingReport

# How many rows are spelled as text and parsed at a time.
_BATCH_ROWS = 20_000
# Floats hold every whole number up to this one.
_LARGEST_EXACT = 2**53


class Worksheet:
    """The `Sheet` of a workbook. Its values are spelled as in a CSV file, so that one set of rules reads both."""

    separator: str | None = None

    def __init__(self, file: IO[bytes], options: ReadingOptions, report: ReadingReport) -> None:
        self._decimal = options.decimal or "."
        self._report = report
        WORKBOOK.check(size=file.seek(0, io.SEEK_END))
        try:
            rows = _Workbook(file).rows(options.sheet, report)
        except (WdroError, MemoryError, KeyboardInterrupt):
            raise
        except BaseException as error:  # A damaged workbook raises almost anything, Rust's panics too.
            raise DataError(
                "the file is not a readable xlsx, xls or ods workbook: it is damaged, has a password, or is "
                "another kind of document. Save it as xlsx or CSV."
            ) from error
        start = max(options.header_line or 1, 1)
        self._rows = [(line, row) for line, row in enumerate(rows, 1) if line >= start and row.count("") < len(row)]
        above = [spelled(value, self._decimal) for value in rows[start - 2]] if 2 <= start <= len(rows) else []
        self.layout = Layout.of(self._grid(self._rows[:SAMPLE_ROWS]), options.header_line, above, report)
        self.names = self.layout.names
        self.sample = self.layout.sample

    def read(self, plain: PlainColumns) -> Cells:
        return gather(self._batches, self.layout, plain)

    def stores_fractions(self, place: int) -> bool:
        return any(isinstance(row[place], float) and not row[place].is_integer() for _, row in self._rows)

    def stored(self, place: int, lines: IntArray) -> pd.Series:
        rows = dict(self._rows)
        return pd.Series([_as_entered(rows[line][place]) for line in lines.tolist()], dtype=object)

    def _batches(self, plain: PlainColumns) -> Iterator[Batch]:
        body = [(line, row) for line, row in self._rows if line >= self.layout.head.lines[0]]
        # Counted from the end, so that the last batch holds all the footnotes.
        for end in reversed(range(len(body), 0, -_BATCH_ROWS)):
            grid = self._grid(body[max(0, end - _BATCH_ROWS) : end])
            if (grid := mended(grid, self.layout, self._report, last=end == len(body))).rows:
                yield Batch.of_grid(grid, plain)

    def _grid(self, numbered: list[tuple[int, list[Any]]]) -> Grid:
        """Rows of values, each given after its line, as rows of text."""
        grid = Grid([], [], None)
        for line, values in numbered:
            if any(row := [spelled(value, self._decimal) for value in values]):
                grid.rows.append(row)
                grid.lines.append(line)
        return grid


def spelled(value: Any, decimal: str) -> str:
    """A typed value as a CSV file would hold it."""
    if isinstance(value, float):
        return repr(value).removesuffix(".0").replace(".", decimal)
    if isinstance(value, datetime.datetime):
        return str(value).removesuffix(" 00:00:00")
    return tidy(str(value)).strip()


def _as_entered(value: Any) -> Any:
    """A value as the user typed it, since a worksheet holds an integer as a float and an empty cell as empty text."""
    if isinstance(value, float) and value.is_integer() and abs(value) <= _LARGEST_EXACT:
        return int(value)
    return None if value == "" else value


def _repacked(archive: zipfile.ZipFile) -> io.BytesIO:
    """A new zip file with the same content."""
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w") as copy:
        for name in dict.fromkeys(archive.namelist()):
            copy.writestr(name, archive.read(name))
    content.seek(0)
    return content


class _Workbook:
    """A workbook that calamine has opened, within the size limits."""

    def __init__(self, file: IO[bytes]) -> None:
        file.seek(0)
        raw = file.read()
        self._archive = zipfile.ZipFile(io.BytesIO(raw)) if raw.startswith(b"PK") else None
        if self._archive:
            WORKBOOK.check(size=sum(part.file_size for part in self._archive.infolist()))
            _ods.check_size(self._archive)
        try:
            self._book = CalamineWorkbook.from_filelike(io.BytesIO(raw))
        except CalamineError:
            if self._archive is None:
                raise
            # calamine refuses flaws in the zip file that spreadsheet programs pass over, such as unequal timestamps.
            self._book = CalamineWorkbook.from_filelike(_repacked(self._archive))
        self._loaded: dict[str, tuple[Any, bytes]] = {}

    def rows(self, title: str | None, report: ReadingReport) -> list[list[Any]]:
        """The values of one worksheet, from its top left corner."""
        if title is not None and title not in self._book.sheet_names:
            raise DataError(f"the workbook has no sheet {title!r}. Choose from: {listing(self._book.sheet_names)}.")
        sheet, markup = self._sheet(self._choose() if title is None else title)
        _xlsx.check_formulas(markup)
        rows = sheet.to_python(skip_empty_area=False)
        for (row, column), error in _xlsx.errors(markup).items():
            rows[row][column] = error
        # Cells that are merged down a column hold their value only in the top one.
        for (top, left), (bottom, right) in sheet.merged_cell_ranges or ():
            if left == right and top < len(rows) and left < len(rows[top]):
                below = [at for at in range(top + 1, min(bottom + 1, len(rows))) if rows[at].count("") < len(rows[at])]
                for at in below:
                    rows[at][left] = rows[top][left]
                report.add_lines("filled in merged cells on", [at + 1 for at in below])
        return rows

    def _sheet(self, title: str) -> tuple[Any, bytes]:
        """A worksheet as calamine gives it, and its XML if the workbook is an xlsx file."""
        if title not in self._loaded:
            markup = _xlsx.markup(self._archive, title)
            WORKBOOK.check(cells=_xlsx.area(markup))
            sheet = self._book.get_sheet_by_name(title)
            WORKBOOK.check(cells=sheet.total_height * sheet.total_width)
            self._loaded[title] = sheet, markup
        return self._loaded[title]

    def _choose(self) -> str:
        """The title of the one visible worksheet that holds a table. If there are several, it raises a `DataError`."""
        titles = [
            each.name
            for each in self._book.sheets_metadata
            if each.typ == SheetTypeEnum.WorkSheet and each.visible == SheetVisibleEnum.Visible
        ]
        heads = {title: self._sheet(title)[0].to_python(nrows=SAMPLE_ROWS) for title in titles}
        # A table has at least two rows with several cells, which a sheet of notes has not.
        tables = [title for title in titles if sum(len(row) - row.count("") > 1 for row in heads[title]) > 1]
        candidates = tables or [title for title in titles if heads[title]] or titles[:1]
        if len(candidates) > 1:
            raise DataError(
                f"the workbook has several sheets: {listing(candidates)}. Choose one, as in ",
                Option("sheet", candidates[0]),
                ".",
            )
        return candidates[0]
