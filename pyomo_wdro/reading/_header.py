"""Finding the row of column names, and telling it from titles and from rows of data."""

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

# The cells of one row.
TextRow = list[str]

# A year from 1800 to 2100.
_YEAR = re.compile(r"(18|19|20)\d\d|2100")
# Years count as column names only if two neighbours are at most this far apart, as those of censuses are.
_LONGEST_STEP = 10
# A second row of names is looked for in this many rows below the first.
_ROWS_SEARCHED = 10


@dataclass(frozen=True)
class HeaderCandidate:
    """A line below the header that could be the header too.

    Attributes
    ----------
    line
        Its number in the file.
    words
        Its words that stand above numbers or dates, by column. There are none if its names are years or dates.
    """

    line: int
    words: dict[int, str]


def is_value(cell: str) -> bool:
    """Whether the cell is a number, an amount or a date, rather than words."""
    return _is_number_or_date(cell) or looks_like_amount(cell)


def find_header(grid: Grid) -> tuple[int, int]:
    """The index of the header in ``grid.rows``, and that of the first row with the usual number of filled cells.

    If a row of data stands where the names should be, it raises a `DataError`.
    """
    rows = grid.rows[:SAMPLE_ROWS]
    widths = Counter(filled(row) for row in rows if filled(row) > 1)
    width = max(widths, key=lambda count: (widths[count], count), default=1)
    # A saved index has no name, so a header may start with a blank.
    sizes = [filled(row) + 1 if not row[0] and len(row) > 1 and row[1] else filled(row) for row in rows]
    full = next(k for k, size in enumerate(sizes) if size >= width)
    header = full
    if full:
        widest = max(range(full), key=lambda k: (sizes[k], k))
        below = rows[full + 1 :]
        set_apart = grid.lines[full] - grid.lines[full - 1] > 1
        follows_title = 2 * sizes[widest] <= width or set_apart or _names_values(rows[full], below)
        # If the short rows are no titles, the widest is the header, and the rows below have too many fields.
        if not below or not follows_title or _is_data(rows[full], below):
            header = widest
    if _is_data(rows[header], rows[header + 1 :]):
        value = next(filter(_is_number_or_date, rows[full]), None)
        if value is None:
            return full, full
        raise DataError(
            f"line {grid.lines[full]} has the value {value!r} where column names should be. "
            "Add a header row, or give its line, as in ",
            Option("header_line", grid.lines[full]),
            " if these are the names.",
        )
    # Where a row of group names stands above the names, the lower row is the header.
    body = rows[header + 2 :]
    if body and _groups_columns(rows[header]) and _subdivides(rows[header], rows[header + 1], body):
        header += 1
    return header, full


def completed_names(names: TextRow, above: TextRow, below: list[TextRow]) -> TextRow:
    """The names, with those that are blank or repeated completed from a row of group names just above them."""
    if filled(above) < 2 or any(_is_number_or_date(cell) and not _is_year(cell) for cell in above):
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


def gives_units(row: TextRow, below: list[TextRow]) -> bool:
    """Whether `row` holds only units, above columns of numbers or dates."""
    return all(is_unit(cell) for cell in row if cell) and _names_values(row, below)


def find_other_header(header: TextRow, header_line: int, body: Grid) -> HeaderCandidate | None:
    """A row just below the header that could be the header too, or None. Of several, the last is returned.

    Such a row has words or years above numbers, and either follows an empty line or comes before all numbers.
    """
    other_header = None
    follows_numbers = False
    previous_line = header_line
    for k, (row, line) in enumerate(zip(body.rows[:_ROWS_SEARCHED], body.lines, strict=False)):
        below = body.rows[k + 1 :]
        # In a file with an empty line after every row, no row is set apart.
        set_apart = bool(below) and line - previous_line > body.lines[k + 1] - line
        if below and (set_apart or not follows_numbers) and row[: len(header)] != header and not _recurs(row, below):
            if _names_periods(row, below, fewest=1 if set_apart else 2):
                other_header = HeaderCandidate(line, {})
            elif not any(map(_is_number_or_date, row)) and (words := _words_above_bare_values(row, below)):
                other_header = HeaderCandidate(line, words)
        follows_numbers = follows_numbers or any(map(looks_like_number, row))
        previous_line = line
    return other_header


def _cell(row: TextRow, place: int) -> str:
    """The cell at this position, or empty text if the row is shorter."""
    return row[place] if place < len(row) else ""


def _is_number_or_date(cell: str) -> bool:
    """Whether the cell is a date or a number with no unit. An amount such as "10 km" could be a column's name."""
    return looks_like_number(cell) or looks_like_date(cell)


def _is_blank(cell: str) -> bool:
    """Whether the cell is empty, or a usual marker of a missing value."""
    return cell in MISSING or cell in MISSING_NUMBER or is_gap(cell)


def _cells_under(place: int, row: TextRow, below: list[TextRow]) -> list[str]:
    """The cells of one column in the rows `below`, without missing values and without repeats of `row`."""
    cells = [_cell(other, place) for other in below if other != row]
    return [cell for cell in cells if not _is_blank(cell)]


def _recurs(row: TextRow, below: list[TextRow]) -> bool:
    """Whether a word in `row` comes again in its column, as a level does and a name does not."""
    return any(
        cell in _cells_under(place, row, below) for place, cell in enumerate(row) if not _is_number_or_date(cell)
    )


def _words_above_values(row: TextRow, below: list[TextRow]) -> dict[int, str]:
    """The words of `row` in columns that are mostly numbers, amounts or dates, by column.

    A word that recurs in its column is left out, since it is likely to mark a missing value.
    """
    words = {}
    for place, cell in enumerate(row):
        if not _is_blank(cell) and not _is_number_or_date(cell):
            cells = _cells_under(place, row, below)
            if cell not in cells and 2 * sum(map(is_value, cells)) > len(cells):
                words[place] = cell
    return words


def _words_above_bare_values(row: TextRow, below: list[TextRow]) -> dict[int, str]:
    """The words of `row` that cannot be data, since their columns hold only plain numbers or dates."""
    words = _words_above_values(row, below)
    # The last rows may be notes.
    samples = [other for other in below if filled(other) > 1] or below
    return {
        place: word
        for place, word in words.items()
        if not (Amount.of(word) or flag_of(word)) and all(map(_is_number_or_date, _cells_under(place, row, samples)))
    }


def _names_values(row: TextRow, below: list[TextRow]) -> bool:
    """Whether some word in `row` stands above a column of numbers, amounts or dates, as a name would."""
    return bool(_words_above_values(row, below))


def _names_periods(row: TextRow, below: list[TextRow], fewest: int = 2) -> bool:
    """Whether `row` has a series of at least `fewest` years or dates, above columns of other numbers."""
    values = {place: cell for place, cell in enumerate(row) if _is_number_or_date(cell)}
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


def _heads_a_square(row: TextRow, below: list[TextRow]) -> bool:
    """Whether `row` repeats the labels of the first column, as in a table of distances."""
    labels = [other[0] for other in below if filled(other) > 1]
    return not _is_number_or_date(row[0]) and 1 < len(labels) == len(set(labels) & set(row[1:]) - {""})


def _continues_dates(row: TextRow, below: list[TextRow]) -> bool:
    """Whether a date in `row` stands above more dates."""
    columns = (_cells_under(place, row, below) for place, cell in enumerate(row) if looks_like_date(cell))
    return any(2 * sum(map(looks_like_date, cells)) > len(cells) for cells in columns)


def _is_data(row: TextRow, below: list[TextRow]) -> bool:
    """Whether `row` is a row of data: it has a number or a date, and nothing shows that it holds names."""
    if not any(map(_is_number_or_date, row)):
        return False
    pandas_default = row[:2] == ["0", "1"] and row == [str(k) for k in range(len(row))]
    if pandas_default or _heads_a_square(row, below) or _names_periods(row, below):
        return False
    return _continues_dates(row, below) or not _names_values(row, below)


def _groups_columns(row: TextRow) -> bool:
    """Whether some name spans several columns: it is repeated, or a blank follows it."""
    return any(name and following in ("", name) for name, following in pairwise(row))


def _subdivides(groups: TextRow, row: TextRow, below: list[TextRow]) -> bool:
    """Whether `row` names the columns inside those of `groups`."""
    spanned = [k for k in range(1, len(row)) if _cell(groups, k) in ("", _cell(groups, k - 1))]
    if not any(row[k] for k in spanned):
        return False
    if _names_periods(row, below):
        return True
    return not any(map(_is_number_or_date, row)) and len(set(_words_above_bare_values(row, below).values())) > 1
