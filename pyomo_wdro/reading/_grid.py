"""Splitting text into rows of cells, and finding its separator."""

import csv
import io
import re
from collections import Counter
from dataclasses import dataclass
from itertools import islice

from pyomo_wdro._errors import DataError

# The separators that are detected. A tie goes to the earlier one, as commas are likelier to occur inside cells.
SEPARATORS = "\t;,|"
# How many of the first rows are examined to find the separator, the header and the types.
SAMPLE_ROWS = 200


@dataclass(frozen=True)
class Grid:
    """The rows that are not empty, with trimmed cells, and the line on which each starts."""

    rows: list[list[str]]
    lines: list[int]
    separator: str | None
    """None for a worksheet."""


def extent(row: list[str]) -> int:
    """The number of cells up to the last that is filled."""
    return max(k for k, cell in enumerate(row) if cell) + 1


def filled(row: list[str]) -> int:
    """The number of cells that are not empty."""
    return len(row) - row.count("")


def split(text: str, first: int, separator: str, *, last: bool, most: int | None = None) -> tuple[Grid, str]:
    """Split text that starts on line `first` into rows, at most `most` of them.

    Unless it is the `last` text of the file, it may end inside a quoted cell. The unfinished row is then returned
    as the second result, which is otherwise empty.
    """
    try:
        return _split_strictly(text, first, separator, last, most)
    except DataError:
        # A strict reader is needed to notice an open quote, but it also rejects spaces after a closed one.
        return _split_strictly(re.sub(f'" +(?={re.escape(separator)}|\n|$)', '"', text), first, separator, last, most)


def _split_strictly(text: str, first: int, separator: str, last: bool, most: int | None) -> tuple[Grid, str]:
    """The work of `split`, for text that must be strictly valid CSV."""
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True, strict=True)
    grid = Grid([], [], separator)
    lines_read = 0
    try:
        for fields in reader:
            if any(row := list(map(str.strip, fields))):
                grid.rows.append(row)
                grid.lines.append(first + lines_read)
                if len(grid.rows) == most:
                    break
            lines_read = reader.line_num
    except csv.Error as error:
        rest = text.split("\n", lines_read)[lines_read]
        if not last and "end of data" in str(error):
            return grid, rest
        start = rest[:60].partition("\n")[0]
        raise DataError(
            f"line {first + lines_read} ({start!r}) has a quote that is not closed at the end of its cell, "
            f'or a huge cell ({error}). Close the quote, and write a quote inside quotes as "".'
        ) from None
    return grid, ""


def detect_separator(text: str) -> str:
    """The separator that cuts most of the first rows into as many cells as the header, or nearly."""
    head = text[: csv.field_size_limit() - 1]

    def agreement(separator: str) -> float:
        reader = csv.reader(io.StringIO(head), delimiter=separator, skipinitialspace=True)
        rows = [row for row in islice(filter(any, reader), SAMPLE_ROWS) if len(row) > 1]
        if not rows:
            return -1
        usual = Counter(map(len, rows)).most_common(1)[0][0]
        header = next(row for row in rows if len(row) >= usual)
        count = sum(len(row) == usual or len(header) / 2 < len(row) <= len(header) for row in rows)
        # Decimal commas also cut rows evenly, but leave the real separator inside the cells.
        if any(other in "".join(header) for other in "\t;|" if other != separator):
            return count - 1.5
        return count

    scores = {separator: agreement(separator) for separator in SEPARATORS if separator in head}
    return max(scores, key=scores.__getitem__, default=",")
