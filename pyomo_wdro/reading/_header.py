"""Telling a row of names from titles and from samples."""

import re
from collections import Counter
from dataclasses import dataclass
from itertools import pairwise

from pyomo_wdro._advice import Option
from pyomo_wdro._errors import DataError
from pyomo_wdro.reading._amounts import Amount, is_unit, looks_like_amount
from pyomo_wdro.reading._dates import looks_like_date
from pyomo_wdro.reading._grid import SAMPLE_ROWS, Grid, extent, filled
from pyomo_wdro.reading._numbers import flag_of, is_gap, looks_like_number
from pyomo_wdro.reading._options import MISSING, MISSING_NUMBER

Row = list[str]

_YEAR = re.compile(r"(18|19|20)\d\d|2100")
# Of the years that name columns, some are at most this far apart, as censuses are.
_LONGEST_STEP = 10
# A second row of names is looked for in this many rows below the first.
_NEAR_ROWS = 10


@dataclass(frozen=True)
class Rival:
    """A line below the header that reads like names too.

    Attributes
    ----------
    words
        Its words that stand above numbers or dates, by column. There are none if its names are years.
    """

    line: int
    words: dict[int, str]


def is_value(cell: str) -> bool:
    """Whether this is a number, an amount or a date, rather than words."""
    return _is_bare_value(cell) or looks_like_amount(cell)


def find_header(grid: Grid) -> tuple[int, int]:
    """The place of the header among the rows, and that of the first row that is as full as most."""
    rows = grid.rows[:SAMPLE_ROWS]
    widths = Counter(filled(row) for row in rows if filled(row) > 1)
    width = max(widths, key=lambda count: (widths[count], count), default=1)
    # A saved index has no name, so a header may start with a blank.
    sizes = [filled(row) + (not row[0] and len(row) > 1 and bool(row[1])) for row in rows]
    full = next(k for k, size in enumerate(sizes) if size >= width)
    at = full
    if full:
        widest = max(range(full), key=lambda k: (sizes[k], k))
        below = rows[full + 1 :]
        set_apart = grid.lines[full] - grid.lines[full - 1] > 1
        evident = 2 * sizes[widest] <= width or set_apart or _names_values(rows[full], below)
        # Otherwise the short row is the header, and it is the rows below that have too many fields.
        if not below or not evident or _is_data(rows[full], below):
            at = widest
    if _is_data(rows[at], rows[at + 1 :]):
        value = next(filter(_is_bare_value, rows[full]), None)
        if value is None:
            return full, full
        raise DataError(
            f"line {grid.lines[full]} has the value {value!r} where column names should be. "
            "Add a header row, or give its line, as in ",
            Option("header_line", grid.lines[full]),
            " if these are the names.",
        )
    if rows[at + 2 :] and _groups_columns(rows[at]) and _subdivides(rows[at], rows[at + 1], rows[at + 2 :]):
        at += 1
    return at, full


def completed(names: Row, above: Row, below: list[Row]) -> Row:
    """The names, with those that are blank or repeated completed from a row of group names just above them."""
    if filled(above) < 2 or any(_is_bare_value(cell) and not _is_year(cell) for cell in above):
        return names
    counts = Counter(names)
    result = []
    group = ""
    for k in range(max(len(names), len(above))):
        name = _cell(names, k)
        group = _cell(above, k) or group
        if name and counts[name] > 1:
            name = f"{group} {name}".strip()
        elif not name and any(_cell(row, k) for row in below):
            name = _cell(above, k)
        result.append(name)
    return result[: extent(result)]


def gives_units(row: Row, below: list[Row]) -> bool:
    return all(is_unit(cell) for cell in row if cell) and _names_values(row, below)


def find_rival(header: Row, header_line: int, body: Grid) -> Rival | None:
    """The last of the first rows that reads like names, if it follows an empty line or no numbers come before it."""
    rival = None
    follows_numbers = False
    previous_line = header_line
    for k, (row, line) in enumerate(zip(body.rows[:_NEAR_ROWS], body.lines, strict=False)):
        below = body.rows[k + 1 :]
        # In a file with an empty line after every row, no row is set apart.
        set_apart = bool(below) and line - previous_line > body.lines[k + 1] - line
        if below and (set_apart or not follows_numbers) and row[: len(header)] != header and not _recurs(row, below):
            if _names_periods(row, below, fewest=1 if set_apart else 2):
                rival = Rival(line, {})
            elif not any(map(_is_bare_value, row)) and (words := _words_above_bare_values(row, below)):
                rival = Rival(line, words)
        follows_numbers = follows_numbers or any(map(looks_like_number, row))
        previous_line = line
    return rival


def _cell(row: Row, place: int) -> str:
    return row[place] if place < len(row) else ""


def _is_bare_value(cell: str) -> bool:
    """A name may look like an amount, as "10 km" does, but not like this."""
    return looks_like_number(cell) or looks_like_date(cell)


def _is_blank(cell: str) -> bool:
    return cell in MISSING or cell in MISSING_NUMBER or is_gap(cell)


def _cells_under(place: int, row: Row, below: list[Row]) -> list[str]:
    """What a column holds below a row, without its gaps and without repeats of that row."""
    cells = [_cell(other, place) for other in below if other != row]
    return [cell for cell in cells if not _is_blank(cell)]


def _recurs(row: Row, below: list[Row]) -> bool:
    """Whether a word in `row` comes again in its column, as a level does and a name does not."""
    return any(cell in _cells_under(place, row, below) for place, cell in enumerate(row) if not _is_bare_value(cell))


def _words_above_values(row: Row, below: list[Row]) -> dict[int, str]:
    """The words that stand above numbers or dates, by column. A word that recurs among them only marks a gap."""
    words = {}
    for place, cell in enumerate(row):
        if not _is_blank(cell) and not _is_bare_value(cell):
            cells = _cells_under(place, row, below)
            if cell not in cells and 2 * sum(map(is_value, cells)) > len(cells):
                words[place] = cell
    return words


def _words_above_bare_values(row: Row, below: list[Row]) -> dict[int, str]:
    """The words that could not be read as part of their columns, since these hold only plain numbers or dates."""
    words = _words_above_values(row, below)
    # The last rows may be notes.
    samples = [other for other in below if filled(other) > 1] or below
    return {
        place: word
        for place, word in words.items()
        if not (Amount.of(word) or flag_of(word)) and all(map(_is_bare_value, _cells_under(place, row, samples)))
    }


def _names_values(row: Row, below: list[Row]) -> bool:
    return bool(_words_above_values(row, below))


def _names_periods(row: Row, below: list[Row], fewest: int = 2) -> bool:
    """Whether the values in `row` are a series of years or dates, above columns of amounts."""
    values = {place: cell for place, cell in enumerate(row) if _is_bare_value(cell)}
    if len(set(values.values())) < fewest:
        return False
    if not all(map(looks_like_date, values.values())) and not _is_series_of_years(list(values.values())):
        return False
    cells = [cell for place in values for cell in _cells_under(place, row, below)]
    amounts = [cell for cell in cells if is_value(cell) and not _is_year(cell) and not looks_like_date(cell)]
    return 2 * len(amounts) > len(cells)


def _is_year(cell: str) -> bool:
    return bool(_YEAR.fullmatch(cell))


def _is_series_of_years(cells: list[str]) -> bool:
    """Whether these are years in order. They may start again, under the name of another group."""
    if not all(map(_is_year, cells)):
        return False
    years = list(dict.fromkeys(map(int, cells)))
    steps = [abs(later - earlier) for earlier, later in pairwise(years)]
    # Two amounts near 2000 are easily a few apart by chance.
    longest = 1 if len(years) == 2 else _LONGEST_STEP
    in_order = years in (sorted(years), sorted(years, reverse=True))
    return in_order and min(steps, default=0) <= longest


def _heads_a_square(row: Row, below: list[Row]) -> bool:
    """Whether `row` repeats the labels of the first column, as in a table of distances."""
    labels = [other[0] for other in below if filled(other) > 1]
    return not _is_bare_value(row[0]) and 1 < len(labels) == len(set(labels) & set(row[1:]) - {""})


def _continues_dates(row: Row, below: list[Row]) -> bool:
    """Whether a date in `row` stands above more dates."""
    columns = (_cells_under(place, row, below) for place, cell in enumerate(row) if looks_like_date(cell))
    return any(2 * sum(map(looks_like_date, cells)) > len(cells) for cells in columns)


def _is_data(row: Row, below: list[Row]) -> bool:
    if not any(map(_is_bare_value, row)):
        return False
    pandas_default = row[:2] == ["0", "1"] and row == [str(k) for k in range(len(row))]
    if pandas_default or _heads_a_square(row, below) or _names_periods(row, below):
        return False
    return _continues_dates(row, below) or not _names_values(row, below)


def _groups_columns(row: Row) -> bool:
    """Whether some name spans several columns: it is repeated, or a blank follows it."""
    return any(name and following in ("", name) for name, following in pairwise(row))


def _subdivides(groups: Row, row: Row, below: list[Row]) -> bool:
    """Whether `row` names the columns inside those of `groups`."""
    spanned = [k for k in range(1, len(row)) if _cell(groups, k) in ("", _cell(groups, k - 1))]
    if not any(row[k] for k in spanned):
        return False
    if _names_periods(row, below):
        return True
    return not any(map(_is_bare_value, row)) and len(set(_words_above_bare_values(row, below).values())) > 1
