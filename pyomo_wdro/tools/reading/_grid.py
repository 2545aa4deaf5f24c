"""From text to rows of cells."""

import csv
import io
import re
from collections import Counter
from dataclasses import dataclass
from itertools import islice

from pyomo_wdro._errors import DataError
from pyomo_wdro.tools.reading._limits import check_cells

# Ties go to the earlier one: commas are the likeliest to occur inside cells.
_SEPARATORS = "\t;,|"
_SEPARATOR_LINE = re.compile(r'"?sep=(.)"?[,;\t]*\n', re.IGNORECASE)
SAMPLE_ROWS = 200


@dataclass(frozen=True)
class Grid:
    """The rows that are not empty, with trimmed cells, and the line on which each starts."""

    rows: list[list[str]]
    lines: list[int]
    separator: str | None
    """None for a worksheet."""


def split(text: str, separator: str | None) -> Grid:
    """The cells of a delimited file."""
    if declared := _SEPARATOR_LINE.match(text):
        separator, text = separator or declared[1], text[declared.end() - 1 :]
    separator = separator or _detect_separator(text)
    check_cells(text.count(separator) + text.count("\n"))
    try:
        return _parse(text, separator)
    except DataError:
        # A strict reader is needed to notice an open quote, but it also rejects spaces after a closed one.
        return _parse(re.sub(f'" +(?={re.escape(separator)}|\n|$)', '"', text), separator)


def _parse(text: str, separator: str) -> Grid:
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True, strict=True)
    rows, lines, line = [], [], 1
    try:
        for fields in reader:
            if any(row := list(map(str.strip, fields))):
                rows.append(row)
                lines.append(line)
            line = reader.line_num + 1
    except csv.Error as error:
        start = text.split("\n", line)[line - 1][:60]
        raise DataError(
            f"line {line} ({start!r}) has a quote that is not closed at the end of its cell, or a huge cell "
            f'({error}). Close the quote, and write a quote inside quotes as "".'
        ) from None
    return Grid(rows, lines, separator)


def _detect_separator(text: str) -> str:
    """The separator that cuts most of the first rows into equally many cells."""
    head = text[: csv.field_size_limit() - 1]

    def agreement(separator: str) -> float:
        reader = csv.reader(io.StringIO(head), delimiter=separator, skipinitialspace=True)
        rows = [row for row in islice(filter(any, reader), SAMPLE_ROWS) if len(row) > 1]
        if not rows:
            return -1
        width, count = Counter(map(len, rows)).most_common(1)[0]
        header = "".join(next(row for row in rows if len(row) == width))
        # Decimal commas also cut rows evenly, but leave the real separator inside the cells.
        return count - 1.5 * any(other in header for other in "\t;" if other != separator)

    scores = {separator: agreement(separator) for separator in _SEPARATORS if separator in head}
    return max(scores, key=scores.__getitem__, default=",")
