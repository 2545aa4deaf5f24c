"""Finding columns that hold IDs or dates, which identify a row rather than describe it."""

import re
from collections.abc import Hashable

import pandas as pd

from pyomo_wdro.reading._dates import looks_like_period

# A column with more distinct values than this is unlikely to hold the levels of a category.
_MOST_LEVELS = 50
# How many labels are examined to see whether a column holds periods or times of day.
_LABELS_EXAMINED = 50
# With fewer rows than this, values may all differ or count up by chance.
_FEW_ROWS = 5
# With this many rows or more, labels or counts hardly ever all differ by chance.
_MANY_ROWS = 20
# Names of ID columns, such as "user_id", "orderID" and "index".
_ID_NAME = re.compile(r"(?i:(^|[\W_])(id|uuid|guid|key|code|number|no|nr)\.?|^index|^#|^unnamed: 0)$|[a-z]I[dD]$")
# Names that an ID may have, but so may a count, as in "room_num".
_ID_OR_COUNT_NAME = re.compile(
    r"(?i:(^|[\W_])(num|nbr|nummer|numero|ref|serial|sku)\.?)$|[a-z](Num|Number|No|Nr|Key|Code)$"
)
# Words in the name of a column of dates.
_DATE_WORDS = {"date", "datum", "datetime", "timestamp"}
# Words which show that a name is not about a date after all, as in "visits per day" and "sales to date".
_RATE_WORDS = {"per", "a", "to", "by", "each", "daily", "/"}
# Words in the name of a real feature that may rise by one with each row.
_STEP_WORDS = {"year", "yr", "jahr", "age"}
# The range in which whole numbers are taken for years, and not for the numbers of rows.
_YEARS = (1800, 2100)
# A pattern for a time of day.
_CLOCK_TIME = r"\d\d?:\d\d(:\d\d(\.\d+)?)? ?([AaPp][Mm])?"
# Spreadsheet serial days from 1968 to 2064, then Unix seconds and milliseconds from 2001 to 2065.
_TIME_RANGES = ((25_000, 60_000), (1e9, 3e9), (1e12, 3e12))


def dates_and_ids(table: pd.DataFrame) -> dict[Hashable, str]:
    """The columns that look like dates or IDs, each with a reason that completes "it ..."."""
    return {name: reason for name, column in table.items() if (reason := _reason(str(name), column.dropna()))}


def mostly_distinct(distinct: int, rows: int) -> bool:
    """Whether text repeats too little to be the levels of a category."""
    return distinct > max(_MOST_LEVELS, rows / 2) or distinct == rows >= _MANY_ROWS


def _is_named_like_date(words: set[str], column: pd.Series) -> bool:
    """Whether the words of a column's name suggest dates. "Day" among other words does only if the column is sorted."""
    in_order = column.is_monotonic_increasing or column.is_monotonic_decreasing
    return not words & _RATE_WORDS and bool(words & _DATE_WORDS or words == {"day"} or ("day" in words and in_order))


def _holds_periods(column: pd.Series) -> bool:
    """Whether most labels are months, quarters or weeks. A few may say that the date is unknown."""
    labels = column.unique()[:_LABELS_EXAMINED]
    return 2 * sum(looks_like_period(str(label)) for label in labels) > len(labels)


def _reason(name: str, column: pd.Series) -> str | None:
    """Why a column with no missing values looks like dates or IDs, or None if it does not."""
    kind = column.dtype.kind
    rows = len(column)
    distinct = column.nunique()
    if kind == "M":
        return "holds dates"
    if not rows or kind == "b":
        return None
    words = set(re.findall(r"[^\W_]+|/", name.lower()))
    if kind in "iuf":
        whole = (column % 1 == 0).all()
        if whole and column.between(19000101, 21001231).all():
            days = pd.to_datetime(column.astype("int64").astype(str), format="%Y%m%d", errors="coerce")
            if days.notna().all():
                return "holds dates written as yyyymmdd"
        if whole and distinct > 2 and column.between(190001, 210012).all() and (column % 100).between(1, 12).all():
            return "holds months written as yyyymm"
        if _is_named_like_date(words, column) and any(column.between(*span).all() for span in _TIME_RANGES):
            return "holds dates written as serial numbers"
        if not whole or (not _ID_NAME.search(name) and (words & _STEP_WORDS or column.between(*_YEARS).all())):
            return None
        if rows >= _FEW_ROWS and (column.diff().iloc[1:] == 1).all():
            return "counts the rows"
        if distinct == rows >= _MANY_ROWS and column.max() - column.min() == rows - 1:
            return "numbers the rows"
    elif _holds_periods(column):
        return "holds dates by month, quarter or week"
    elif distinct > _MOST_LEVELS and column.head(_LABELS_EXAMINED).astype(str).str.fullmatch(_CLOCK_TIME).all():
        return "holds times of day"
    elif mostly_distinct(distinct, rows):
        return f"has {distinct:,} different values in {rows:,} rows, like an ID or free text"
    is_named_id = _ID_NAME.search(name) and (distinct > _MOST_LEVELS or distinct == rows >= _FEW_ROWS)
    if is_named_id or (_ID_OR_COUNT_NAME.search(name) and distinct == rows >= _MANY_ROWS):
        return f"is named like an ID and has {distinct:,} different values"
    return None
