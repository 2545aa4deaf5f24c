"""Finding the header and the data in a grid."""

import math
import re
from collections import Counter
from itertools import pairwise, product

from pyomo_wdro._errors import DataError
from pyomo_wdro.tools.reading._dates import looks_like_date
from pyomo_wdro.tools.reading._grid import SAMPLE_ROWS, Grid
from pyomo_wdro.tools.reading._numbers import looks_like_number, number_or_zero

_TOTAL = re.compile(r"(grand |sub)?(totals?|totale|totaal|sum|summe|suma|somme|gesamt)\b.{0,12}", re.I)


def header_and_body(grid: Grid, header_line: int | None) -> tuple[list[str], Grid]:
    """The column names, and data rows that each have a cell under every name."""
    if not grid.rows:
        raise DataError("the file is empty. It needs a header and at least one row.")
    if header_line is not None and header_line not in grid.lines:
        raise DataError(f"header_line={header_line!r} is not a line with content. The first line is 1.")
    at = _find_header(grid) if header_line is None else grid.lines.index(header_line)
    header = grid.rows[at]
    width = _extent(header)
    # Files that were joined end to end repeat their header.
    kept = [k for k in range(at + 1, len(grid.rows)) if width == 1 or grid.rows[k] != header]
    if not kept:
        raise DataError(f"there are no data rows below the header on line {grid.lines[at]}. Add some.")
    body = Grid([grid.rows[k] for k in kept], [grid.lines[k] for k in kept], grid.separator)
    _check_widths(body, width, grid.lines[at])
    _check_no_totals(body, width)
    return [" ".join(name.split()) for name in header[:width]], body


def _extent(row: list[str]) -> int:
    return max(k for k, cell in enumerate(row) if cell) + 1


def _filled(row: list[str]) -> int:
    return len(row) - row.count("")


def _is_value(cell: str) -> bool:
    return looks_like_number(cell) or looks_like_date(cell)


def _names_values(row: list[str], below: list[list[str]]) -> bool:
    """Whether some word in `row` stands above a column of numbers or dates."""
    return any(
        2 * sum(_is_value(other[k]) for other in below if k < len(other)) > len(below)
        for k, cell in enumerate(row)
        if cell not in ("", "?", "NA") and not _is_value(cell)
    )


def _is_data(row: list[str], below: list[list[str]]) -> bool:
    pandas_default = row[:2] == ["0", "1"] and row == [str(k) for k in range(len(row))]
    return any(map(_is_value, row)) and not pandas_default and not _names_values(row, below)


def _find_header(grid: Grid) -> int:
    rows = grid.rows[:SAMPLE_ROWS]
    widths = Counter(_filled(row) for row in rows if _filled(row) > 1)
    width = max(widths, key=lambda count: (widths[count], count), default=1)
    # A saved index has no name, so a header may start with a blank.
    sizes = [_filled(row) + (not row[0] and len(row) > 1 and bool(row[1])) for row in rows]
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
            f"line {grid.lines[at]} has the value {next(filter(_is_value, rows[at]))!r} where column names "
            "should be. Add a header row, or give its line, as in "
            f"header_line={grid.lines[at]} if these are the names."
        )
    return at


def _check_widths(body: Grid, width: int, header_line: int) -> None:
    usual = max(width, min(map(len, body.rows)))
    for row, line in zip(body.rows, body.lines, strict=True):
        if len(row) == width:
            continue
        pairs = _split_numbers(row) if body.separator == "," else []
        # An unquoted 4,5 in a row whose last cell is blank looks just like a trailing separator.
        if len(row) > width and not any(row[width:]) and (len(row) <= usual or not pairs):
            continue
        if len(row) < width:
            fix = "Complete the row, with ? for a missing value, or delete it"
        elif body.separator is None:
            fix = "Name that column, or clear the cell"
        elif pairs:
            fix = f"If {' or '.join(pairs[:3])} is one number, put it in quotes; else remove the extra field"
        else:
            fix = f"Put quotes around a cell that contains {body.separator!r}, or name every column"
        count = _extent(row) if any(row[width:]) else len(row)
        shown = (body.separator or ",").join(row[:count])
        raise DataError(
            f"line {line} ({shown[:60]!r}) has {count} field(s), but the header on line {header_line} has "
            f"{width}. {fix}. If that is not the header, pass header_line=... or separator=..."
        )


def _check_no_totals(body: Grid, width: int) -> None:
    """Refuse a last row that is labelled as a total and adds up the others."""
    label = next(filter(_TOTAL.fullmatch, body.rows[-1]), None)
    if label is None or len(body.rows) < 3:
        return
    for k, mark in product(range(width), ".,"):
        if total := number_or_zero(body.rows[-1][k], mark):
            rest = sum(number_or_zero(row[k], mark) for row in body.rows[:-1])
            if math.isclose(rest, total, rel_tol=1e-3):
                raise DataError(f"line {body.lines[-1]} ({label!r}) is a row of totals. Delete it.")


def _split_numbers(row: list[str]) -> list[str]:
    """Neighbouring cells that could be the halves of one number."""
    joined = (f"{left},{right}" for left, right in pairwise(row))
    return [pair for pair in joined if re.fullmatch(r"[+-]?\d+,\d+(\.\d+)?", pair)]
