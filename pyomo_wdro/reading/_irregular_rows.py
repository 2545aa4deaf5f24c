"""Mending irregular rows: repeated headers, notes, and rows that are too short or too long."""

import re
from itertools import pairwise

from pyomo_wdro._advice import Option
from pyomo_wdro._errors import DataError
from pyomo_wdro.reading._grid import Grid, extent, filled
from pyomo_wdro.reading._header import is_value
from pyomo_wdro.reading._layout import Layout
from pyomo_wdro.reading._report import ReadingReport
from pyomo_wdro.reading._text_column import Column

# The start of a line that is surely a footnote: a word such as "Source" with a colon, or a copyright sign.
_CREDIT = re.compile(r"(sources?|notes?|quelle|stand|fuente|generated|exported|printed|created)( \w+)?:|©", re.I)
# The start of a line that may be a footnote: a ruled line, a footnote's sign or number, a count of rows, words before a
# colon, or a word such as "Source".
_NOTE = re.compile(
    r"([-=*_`~])\1\1+$|[*†‡©#]+\s*[^\W\d]|[(\[]?\d[)\]] \w|\(?\d+ (rows?|records?)\b|[^\W\d][^:]*:( |$)|"
    r"(sources?|notes?|quelle|stand|fuente|generated|exported|printed|created|copyright|end of|page)\b",
    re.IGNORECASE,
)
# How many rows at the end of a file are searched for footnotes.
_MOST_NOTES = 30


def mended(grid: Grid, layout: Layout, report: ReadingReport, *, last: bool) -> Grid:
    """The rows of data in a grid, each with exactly one cell for each column.

    Notes and repeated headers are left out, and short rows are padded. A row with too many cells raises a
    `DataError`. Only the `last` grid of a file is searched for footnotes.
    """
    header = layout.header
    width = len(header)
    end = _end_of_data(grid, layout) if last else len(grid.rows)
    report.add_lines("left out the notes on", grid.lines[end:])
    result = Grid([], [], grid.separator)
    for row, line in zip(grid.rows[:end], grid.lines, strict=False):
        # Files that were joined end to end repeat their header.
        if width > 1 and row[:width] == header:
            report.add_lines("left out the repeated header on", [line])
            continue
        if len(row) < width and re.match(r"#+ ", row[0]):
            report.add_lines("left out the notes on", [line])
            continue
        if len(row) < width:
            report.add_lines("took the last cells as empty on", [line])
        elif len(row) > width:
            _check_extra_fields(row, line, layout)
        result.rows.append(row[:width] + [""] * (width - len(row)))
        result.lines.append(line)
    return result


def _end_of_data(grid: Grid, layout: Layout) -> int:
    """The index of the first footnote among the rows, or their number if there is none.

    The search goes up from the last row until it meets a row of data, and keeps the highest evident note.
    """
    value_columns = [k for k, column in enumerate(layout.sample) if _is_mostly_values(column)]
    end = len(grid.rows)
    width = len(layout.header)
    for at in range(end - 1, max(0, end - 1 - _MOST_NOTES), -1):
        row = grid.rows[at]
        first, text = next((k, cell) for k, cell in enumerate(row) if cell)
        value_count = sum(is_value(row[k]) for k in value_columns if k < len(row))
        is_one_cell = filled(row) == 1
        starts_like_note = bool(_NOTE.match(text))

        # Commas cut a sentence into cells, of which one may be a year.
        values_allowed = 1 if starts_like_note else 0
        is_cut_note = starts_like_note and (is_one_cell or value_count < len(value_columns))
        may_be_note = (2 * filled(row) <= width or is_cut_note) and value_count <= values_allowed
        is_level = any(other[first : first + 1] == [text] for other in grid.rows[:at])
        if is_level or not (_CREDIT.match(text) or may_be_note):
            break

        follows_empty_line = grid.lines[at] - grid.lines[at - 1] > 1 + "".join(grid.rows[at - 1]).count("\n")
        is_sentence = text.count(" ") >= 3 or (" " in text and len(row) < width)
        is_text_among_values = first in value_columns and len(text) > len("null")
        is_lone_text = is_one_cell and (is_sentence or is_text_among_values)
        if starts_like_note or is_lone_text or (follows_empty_line and " " in text):
            end = at
    return end


def _is_mostly_values(column: Column) -> bool:
    """Whether at least half of the cells are numbers, amounts or dates."""
    values = sum(count for text, count in zip(column.values, column.counts, strict=True) if is_value(text))
    return bool(2 * values >= len(column.codes))


def _check_extra_fields(row: list[str], line: int, layout: Layout) -> None:
    """Refuse a row with more fields than names, unless they are only trailing separators."""
    width = len(layout.header)
    separator = layout.head.separator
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
