"""From text to rows of cells."""

import csv
import io
import re
from collections import Counter
from dataclasses import dataclass
from itertools import islice

from pyomo_wdro._errors import DataError

# Ties go to the earlier one: commas are the likeliest to occur inside cells.
SEPARATORS = "\t;,|"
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
    return len(row) - row.count("")


def split(text: str, first: int, separator: str, *, last: bool, most: int | None = None) -> tuple[Grid, str]:
    """The rows of text that starts on line `first`, and the rest of it if it ends inside quotes."""
    try:
        return _parse(text, first, separator, last, most)
    except DataError:
        # A strict reader is needed to notice an open quote, but it also rejects spaces after a closed one.
        return _parse(re.sub(f'" +(?={re.escape(separator)}|\n|$)', '"', text), first, separator, last, most)


def _parse(text: str, first: int, separator: str, last: bool, most: int | None) -> tuple[Grid, str]:
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True, strict=True)
    grid, done = Grid([], [], separator), 0
    try:
        for fields in reader:
            if any(row := list(map(str.strip, fields))):
                grid.rows.append(row)
                grid.lines.append(first + done)
                if len(grid.rows) == most:
                    break
            done = reader.line_num
    except csv.Error as error:
        rest = text.split("\n", done)[done]
        if not last and "end of data" in str(error):
            return grid, rest
        start = rest[:60].partition("\n")[0]
        raise DataError(
            f"line {first + done} ({start!r}) has a quote that is not closed at the end of its cell, or a huge cell "
            f'({error}). Close the quote, and write a quote inside quotes as "".'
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
        return count - 1.5 * any(other in "".join(header) for other in "\t;|" if other != separator)

    scores = {separator: agreement(separator) for separator in SEPARATORS if separator in head}
    return max(scores, key=scores.__getitem__, default=",")
