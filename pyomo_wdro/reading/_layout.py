"""The layout of a table: where its header is, and what the first rows below it hold."""

from collections import Counter
from dataclasses import dataclass
from functools import cached_property

from pyomo_wdro._advice import Option
from pyomo_wdro._errors import DataError
from pyomo_wdro.reading._amounts import unit_in
from pyomo_wdro.reading._grid import Grid, extent, filled
from pyomo_wdro.reading._header import HeaderCandidate, completed_names, find_header, find_other_header, gives_units
from pyomo_wdro.reading._report import ReadingReport
from pyomo_wdro.reading._text_column import Column


@dataclass(frozen=True)
class Layout:
    """The header of a table, and the first rows below it.

    Attributes
    ----------
    header
        The header's cells as they are written.
    names
        The name of each column, completed from any row of group names above the header.
    line
        The header's line in the file.
    head
        The first rows of data.
    units
        The units that a row below the header gives, by column.
    top
        The first rows of the file, with the titles and the header.
    full_line
        The first line with the usual number of filled cells.
    other_header
        A later line that could be the header too. There is none if the user has named the header's line.
    """

    header: list[str]
    names: list[str]
    line: int
    head: Grid
    units: dict[int, str]
    top: Grid
    full_line: int
    other_header: HeaderCandidate | None

    @classmethod
    def of(cls, grid: Grid, header_line: int | None, above: list[str], report: ReadingReport) -> "Layout":
        """The layout of a grid that starts at the top, or at `header_line` with the row `above` before it."""
        if header_line is not None and grid.lines[:1] != [header_line]:
            raise DataError(Option("header_line", header_line), " is not a line with content. The first line is 1.")
        if not grid.rows:
            raise DataError("the file is empty. It needs a header and at least one row.")
        # The indices in the grid of the header, and of the first row with the usual number of filled cells.
        at = 0
        full = 0
        if header_line is None:
            at, full = find_header(grid)
        line = grid.lines[at]
        if at and grid.lines[at - 1] == line - 1:
            above = grid.rows[at - 1]
        header = grid.rows[at][: extent(grid.rows[at])]
        names = completed_names(header, above, grid.rows[at + 1 :])
        if names == header:
            report.add_lines("left out the title on", grid.lines[:at])
        else:
            report.add_lines("left out the title on", [title for title in grid.lines[:at] if title < line - 1])
            report.add_lines("joined the names on", [line - 1, line])
        if at < full and 2 * filled(header) <= filled(grid.rows[full]) <= len(header):
            advice = Option("header_line", grid.lines[full])
            report.add(
                f"took line {line} for the header, though it names few columns (if it is a title, pass ", advice, ")"
            )

        start = at + 1
        units = {}
        if grid.rows[start + 1 :] and gives_units(grid.rows[start], grid.rows[start + 1 :]):
            report.add_lines("left out the units on", [grid.lines[start]])
            units = {place: unit_in(cell) for place, cell in enumerate(grid.rows[start])}
            start += 1
        head = Grid(grid.rows[start:], grid.lines[start:], grid.separator)
        layout = cls(
            header=header + [""] * (len(names) - len(header)),
            names=[" ".join(name.split()) for name in names],
            line=line,
            head=head,
            units=units,
            top=grid,
            full_line=grid.lines[full],
            other_header=find_other_header(header, grid.lines[start - 1], head) if header_line is None else None,
        )
        if not head.rows:
            raise layout.no_rows()
        return layout

    @cached_property
    def fields(self) -> int:
        """How many fields a row has, with the empty ones that end every row."""
        counts = Counter(map(len, self.head.rows))
        return max(len(self.header), min(counts, key=lambda length: (-counts[length], length)))

    @cached_property
    def sample(self) -> list[Column]:
        """The first cells of each column."""
        return [
            Column.of(name, [row[k] if k < len(row) else "" for row in self.head.rows], self.head.lines)
            for k, name in enumerate(self.names)
        ]

    def no_rows(self) -> DataError:
        """The error for a table that has nothing below its header."""
        return DataError(f"there are no data rows below the header on line {self.line}. Add some.")
