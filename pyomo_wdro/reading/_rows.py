"""Mending irregular rows: repeated headers, notes, and rows that are too short or too long."""

import re
from itertools import pairwise

from pyomo_wdro._advice import Option
from pyomo_wdro._errors import DataError
from pyomo_wdro.reading._grid import Grid, extent, filled
from pyomo_wdro.reading._header import is_value
from pyomo_wdro.reading._layout import Layout
from pyomo_wdro.reading._report import Report

_CREDIT = re.compile(r"(sources?|notes?|quelle|stand|fuente|generated|exported|printed|created)( \w+)?:|©", re.I)
_NOTE = re.compile(
    r"([-=*_`~])\1\1+$|[*†‡©#]+\s*[^\W\d]|[(\[]?\d[)\]] \w|\(?\d+ (rows?|records?)\b|[^\W\d][^:]*:( |$)|"
    r"(sources?|notes?|quelle|stand|fuente|generated|exported|printed|created|copyright|end of|page)\b",
    re.IGNORECASE,
)
_MOST_NOTES = 30


def mended(grid: Grid, layout: Layout, report: Report, *, last: bool) -> Grid:
    """The rows of data, each with a cell under every name. Only the `last` grid can end in footnotes."""
    header, width = layout.header, len(layout.header)
    end = _end_of_data(grid, layout) if last else len(grid.rows)
    report.lines("left out the notes on", grid.lines[end:])
    result = Grid([], [], grid.separator)
    for row, line in zip(grid.rows[:end], grid.lines, strict=False):
        # Files that were joined end to end repeat their header.
        if width > 1 and row[:width] == header:
            report.lines("left out the repeated header on", [line])
            continue
        if len(row) < width and re.match(r"#+ ", row[0]):
            report.lines("left out the notes on", [line])
            continue
        if len(row) < width:
            report.lines("took the last cells as empty on", [line])
        elif len(row) > width:
            _check_surplus(row, line, layout)
        result.rows.append(row[:width] + [""] * (width - len(row)))
        result.lines.append(line)
    return result


def _end_of_data(grid: Grid, layout: Layout) -> int:
    """Where the footnotes start: at the first row, among the sparse ones at the end, that is evidently one."""
    measured = [
        k
        for k, column in enumerate(layout.sample)
        if 2 * sum(count for value, count in zip(column.values, column.counts, strict=True) if is_value(value))
        >= len(column.codes)
    ]
    end, width = len(grid.rows), len(layout.header)
    for at in range(end - 1, max(0, end - 1 - _MOST_NOTES), -1):
        row = grid.rows[at]
        first, text = next((k, cell) for k, cell in enumerate(row) if cell)
        values = sum(is_value(row[k]) for k in measured if k < len(row))
        alone, worded = filled(row) == 1, bool(_NOTE.match(text))
        is_level = any(other[first : first + 1] == [text] for other in grid.rows[:at])
        # Commas cut a sentence into cells, of which one may be a year.
        sparse = 2 * filled(row) <= width or (worded and (alone or values < len(measured)) and values < 2)
        if is_level or not (_CREDIT.match(text) or (sparse and values <= worded)):
            break
        set_apart = grid.lines[at] - grid.lines[at - 1] > 1 + "".join(grid.rows[at - 1]).count("\n")
        sentence = text.count(" ") >= 3 or (" " in text and len(row) < width)
        misplaced = first in measured and len(text) > len("null")
        if worded or (alone and (sentence or misplaced)) or (set_apart and " " in text):
            end = at
    return end


def _check_surplus(row: list[str], line: int, layout: Layout) -> None:
    """Refuse a row with more fields than names, unless they are only trailing separators."""
    width, separator = len(layout.header), layout.head.separator
    if not any(row[width:]) and len(row) <= layout.fields:
        return
    pairs = _split_numbers(row) if separator == "," else []
    # An unquoted 4,5 in a row whose last cell is blank looks just like a trailing separator.
    if not any(row[width:]) and not pairs:
        return
    if separator is None:
        fix = "Name that column, or clear the cell"
    elif pairs:
        fix = f"If {' or '.join(pairs[:3])} is one number, put it in quotes; else remove the extra field"
    else:
        fix = f"Put quotes around a cell that contains {separator!r}, or name every column"
    count = extent(row) if any(row[width:]) else len(row)
    shown = (separator or ",").join(row[:count])
    # Where even the first full line is too long, the line taken for the header may be a title.
    may_be_title = layout.line < line <= layout.full_line and not all(map(is_value, row[:count]))
    header_line = Option("header_line", layout.full_line if may_be_title else ...)
    raise DataError(
        f"line {line} ({shown[:60]!r}) has {count} field(s), but the header on line {layout.line} has "
        f"{width}. {fix}. If that is not the header, pass ",
        header_line,
        " or ",
        Option("separator"),
    )


def _split_numbers(row: list[str]) -> list[str]:
    """Neighbouring cells that could be the halves of one number."""
    joined = (f"{left},{right}" for left, right in pairwise(row))
    return [pair for pair in joined if re.fullmatch(r"[+-]?\d+,\d+(\.\d+)?", pair)]
