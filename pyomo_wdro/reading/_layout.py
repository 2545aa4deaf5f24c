"""Where the header is, and what the first rows below it hold."""

from collections import Counter
from dataclasses import dataclass
from functools import cached_property

from pyomo_wdro._advice import Option
from pyomo_wdro._errors import DataError
from pyomo_wdro.reading._amounts import unit_in
from pyomo_wdro.reading._column import Column
from pyomo_wdro.reading._grid import Grid, extent, filled
from pyomo_wdro.reading._header import Rival, completed, find_header, find_rival, gives_units
from pyomo_wdro.reading._report import Report


@dataclass(frozen=True)
class Layout:
    """The header, and the first rows below it.

    Attributes
    ----------
    header, names
        The header's cells as they are written, and the names that they give.
    units
        The units that a row below the header gives, by column.
    top
        The first rows of the file, with the titles and the header.
    full_line
        The first line that is as full as most.
    rival
        A later line that reads like names too. There is none if the user has named the header's line.
    """

    header: list[str]
    names: list[str]
    line: int
    head: Grid
    units: dict[int, str]
    top: Grid
    full_line: int
    rival: Rival | None

    @classmethod
    def of(cls, grid: Grid, header_line: int | None, above: list[str], report: Report) -> "Layout":
        """The layout of a grid that starts at the top, or at `header_line` with the row `above` before it."""
        if header_line is not None and grid.lines[:1] != [header_line]:
            raise DataError(Option("header_line", header_line), " is not a line with content. The first line is 1.")
        if not grid.rows:
            raise DataError("the file is empty. It needs a header and at least one row.")
        at, full = find_header(grid) if header_line is None else (0, 0)
        line = grid.lines[at]
        if at and grid.lines[at - 1] == line - 1:
            above = grid.rows[at - 1]
        header = grid.rows[at][: extent(grid.rows[at])]
        names = completed(header, above, grid.rows[at + 1 :])
        if names == header:
            report.lines("left out the title on", grid.lines[:at])
        else:
            report.lines("left out the title on", [title for title in grid.lines[:at] if title < line - 1])
            report.lines("joined the names on", [line - 1, line])
        if at < full and 2 * filled(header) <= filled(grid.rows[full]) <= len(header):
            advice = Option("header_line", grid.lines[full])
            report.add(
                f"took line {line} for the header, though it names few columns (if it is a title, pass ", advice, ")"
            )

        start = at + 1
        units = {}
        if grid.rows[start + 1 :] and gives_units(grid.rows[start], grid.rows[start + 1 :]):
            report.lines("left out the units on", [grid.lines[start]])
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
            rival=find_rival(header, grid.lines[start - 1], head) if header_line is None else None,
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
        return DataError(f"there are no data rows below the header on line {self.line}. Add some.")
