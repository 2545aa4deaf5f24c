"""Giving a type to a column that is only copied to the output, for formats that have types, such as a workbook."""

import re
from collections.abc import Callable

import pandas as pd

from pyomo_wdro._errors import DataError
from pyomo_wdro.reading._dates import to_dates
from pyomo_wdro.reading._numbers import Numbers, looks_like_number
from pyomo_wdro.reading._options import MISSING_NUMBER
from pyomo_wdro.reading._text_column import Column

# Codes and telephone numbers, which would not survive as numbers: 007, +4930123, 12E3, or more digits than a float has.
_CODE = re.compile(r"^(-?0\d|\+\d{7}|\d+[eE]\d|-?\d{16,}$)", re.MULTILINE)
# A time with an offset, which a workbook cannot hold.
_ZONED = re.compile(r":\d\d(\.\d+)? ?([AP]M)?(Z|[+-]\d\d(:?\d\d)?)$", re.MULTILINE | re.IGNORECASE)


def in_own_type(
    column: Column, mark_of: Callable[[Numbers], str], missing: frozenset[str], day_first: bool | None
) -> pd.Series:
    """A column of text as numbers or as dates, if every cell is clearly one and nothing is lost. Otherwise the text.

    `mark_of` chooses the decimal mark, and `missing` holds the spellings of a missing value.
    """
    # A number that marks a missing value, such as -999, is copied as that number.
    cells = column.without({text for text in missing | MISSING_NUMBER if not looks_like_number(text)})
    try:
        values = _lossless_numbers(cells, mark_of)
        if values is None and not _ZONED.search("\n".join(cells.values)):
            values = to_dates(cells, day_first, strict=True)
    except DataError:
        values = None
    return column.per_row(column.values) if values is None else values


def _lossless_numbers(cells: Column, mark_of: Callable[[Numbers], str]) -> pd.Series | None:
    """The cells as numbers, or None if that would lose a unit, a leading zero or the difference between two cells."""
    numbers = Numbers.of(cells)
    if not cells.values or numbers is None or numbers.unit or _CODE.search("\n".join(cells.values)):
        return None
    values = numbers.convert(mark_of(numbers))
    # The versions 1.1 and 1.10 are two labels.
    return values if values.nunique() == len(numbers.texts) else None
