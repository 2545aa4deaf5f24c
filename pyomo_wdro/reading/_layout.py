"""Finding the header in the first rows."""

from collections import Counter
from dataclasses import dataclass
from functools import cached_property

from pyomo_wdro._advice import Option
from pyomo_wdro._errors import DataError
from pyomo_wdro.reading._amounts import is_unit, looks_like_amount
from pyomo_wdro.reading._column import Column
from pyomo_wdro.reading._dates import looks_like_date
from pyomo_wdro.reading._grid import SAMPLE_ROWS, Grid
from pyomo_wdro.reading._numbers import looks_like_number
from pyomo_wdro.reading._report import Report


@dataclass(frozen=True)
class Layout:
    """The header, and the first rows below it."""

    header: list[str]
    line: int
    head: Grid

    @classmethod
    def of(cls, grid: Grid, header_line: int | None, report: Report) -> "Layout":
        """The layout of a grid that starts at the top, or at `header_line` if that is given."""
        if header_line is not None and grid.lines[:1] != [header_line]:
            raise DataError(Option("header_line", header_line), " is not a line with content. The first line is 1.")
        if not grid.rows:
            raise DataError("the file is empty. It needs a header and at least one row.")
        at = _find_header(grid) if header_line is None else 0
        report.lines("left out the title on", grid.lines[:at])
        start = at + 1
        if grid.rows[start + 1 :] and _gives_units(grid.rows[start], grid.rows[start + 1 :]):
            report.lines("left out the units on", [grid.lines[start]])
            start += 1
        header = grid.rows[at][: extent(grid.rows[at])]
        layout = cls(header, grid.lines[at], Grid(grid.rows[start:], grid.lines[start:], grid.separator))
        if not layout.head.rows:
            raise layout.no_rows()
        return layout

    @property
    def names(self) -> list[str]:
        return [" ".join(name.split()) for name in self.header]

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


def extent(row: list[str]) -> int:
    """The number of cells up to the last that is filled."""
    return max(k for k, cell in enumerate(row) if cell) + 1


def filled(row: list[str]) -> int:
    return len(row) - row.count("")


def is_value(cell: str) -> bool:
    """Whether this is a number, an amount or a date, rather than words."""
    return _is_bare_value(cell) or looks_like_amount(cell)


def _is_bare_value(cell: str) -> bool:
    """A name may look like an amount, as "10 km" does, but not like this."""
    return looks_like_number(cell) or looks_like_date(cell)


def _gives_units(row: list[str], below: list[list[str]]) -> bool:
    return all(is_unit(cell) for cell in row if cell) and not set(row) <= {"", "-"} and _names_values(row, below)


def _names_values(row: list[str], below: list[list[str]]) -> bool:
    """Whether some word in `row` stands above a column of numbers or dates."""
    return any(
        2 * sum(is_value(other[k]) for other in below if k < len(other)) > len(below)
        for k, cell in enumerate(row)
        if cell not in ("", "?", "NA") and not _is_bare_value(cell)
    )


def _heads_a_square(row: list[str], below: list[list[str]]) -> bool:
    """Whether `row` repeats the labels of the first column, as in a table of distances."""
    labels = [other[0] for other in below if filled(other) > 1]
    return not _is_bare_value(row[0]) and 1 < len(labels) == len(set(labels) & set(row[1:]) - {""})


def _is_data(row: list[str], below: list[list[str]]) -> bool:
    pandas_default = row[:2] == ["0", "1"] and row == [str(k) for k in range(len(row))]
    is_header = pandas_default or _heads_a_square(row, below) or _names_values(row, below)
    return any(map(_is_bare_value, row)) and not is_header


def _find_header(grid: Grid) -> int:
    rows = grid.rows[:SAMPLE_ROWS]
    widths = Counter(filled(row) for row in rows if filled(row) > 1)
    width = max(widths, key=lambda count: (widths[count], count), default=1)
    # A saved index has no name, so a header may start with a blank.
    sizes = [filled(row) + (not row[0] and len(row) > 1 and bool(row[1])) for row in rows]
    at = next(k for k, size in enumerate(sizes) if size >= width)
    if at:
        widest = max(range(at), key=lambda k: (sizes[k], k))
        below = rows[at + 1 :]
        set_apart = grid.lines[at] - grid.lines[at - 1] > 1
        evident = 2 * sizes[widest] <= width or set_apart or _names_values(rows[at], below)
        # Otherwise the short row is the header, and it is the rows below that have too many fields.
        if not below or not evident or _is_data(rows[at], below):
            at = widest
    if _is_data(rows[at], rows[at + 1 :]):
        raise DataError(
            f"line {grid.lines[at]} has the value {next(filter(_is_bare_value, rows[at]))!r} where column names "
            "should be. Add a header row, or give its line, as in ",
            Option("header_line", grid.lines[at]),
            " if these are the names.",
        )
    return at
