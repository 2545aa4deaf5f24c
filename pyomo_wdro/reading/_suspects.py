"""Columns that name or date a row rather than describe it."""

import re
from collections.abc import Hashable

import pandas as pd

from pyomo_wdro.reading._dates import looks_like_period

_MANY = 50
_FEW_ROWS = 5
# In this many rows, labels or counts would hardly all differ.
_MANY_ROWS = 20
_ID_NAME = re.compile(r"(?i:(^|[\W_])(id|uuid|guid|key|code|number|no|nr)\.?|^index|^#|^unnamed: 0)$|[a-z]I[dD]$")
# Names that an ID may have, but so may a count, as in "room_num".
_ID_OR_COUNT_NAME = re.compile(
    r"(?i:(^|[\W_])(num|nbr|nummer|numero|ref|serial|sku)\.?)$|[a-z](Num|Number|No|Nr|Key|Code)$"
)
_DATE_WORDS = {"date", "datum", "datetime", "timestamp"}
# As in "visits per day" and "sales to date".
_RATE_WORDS = {"per", "a", "to", "by", "each", "daily", "/"}
_STEP_WORDS = {"year", "yr", "jahr", "age"}
_YEARS = (1800, 2100)
_CLOCK = r"\d\d?:\d\d(:\d\d(\.\d+)?)? ?([AaPp][Mm])?"
# Spreadsheet serial days from 1968 to 2064, then Unix seconds and milliseconds from 2001 to 2065.
_TIME_RANGES = ((25_000, 60_000), (1e9, 3e9), (1e12, 3e12))


def dates_and_ids(table: pd.DataFrame) -> dict[Hashable, str]:
    """The columns that look like dates or IDs, each with a reason that completes "it ..."."""
    return {name: reason for name, column in table.items() if (reason := _reason(str(name), column.dropna()))}


def mostly_distinct(distinct: int, rows: int) -> bool:
    """Whether text repeats too little to be the levels of a category."""
    return distinct > max(_MANY, rows / 2) or distinct == rows >= _MANY_ROWS


def _is_dated(words: set[str], column: pd.Series) -> bool:
    """Whether the name speaks of a date. "Day" beside other words counts only if the rows are in its order."""
    in_order = column.is_monotonic_increasing or column.is_monotonic_decreasing
    return not words & _RATE_WORDS and bool(words & _DATE_WORDS or words == {"day"} or ("day" in words and in_order))


def _holds_periods(column: pd.Series) -> bool:
    """Whether most labels are months, quarters or weeks. A few may say that the date is unknown."""
    labels = column.unique()[:_MANY]
    return 2 * sum(looks_like_period(str(label)) for label in labels) > len(labels)


def _reason(name: str, column: pd.Series) -> str | None:
    kind, rows, distinct = column.dtype.kind, len(column), column.nunique()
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
        if _is_dated(words, column) and any(column.between(*span).all() for span in _TIME_RANGES):
            return "holds dates written as serial numbers"
        if not whole or (not _ID_NAME.search(name) and (words & _STEP_WORDS or column.between(*_YEARS).all())):
            return None
        if rows >= _FEW_ROWS and (column.diff().iloc[1:] == 1).all():
            return "counts the rows"
        if distinct == rows >= _MANY_ROWS and column.max() - column.min() == rows - 1:
            return "numbers the rows"
    elif _holds_periods(column):
        return "holds dates by month, quarter or week"
    elif distinct > _MANY and column.head(_MANY).astype(str).str.fullmatch(_CLOCK).all():
        return "holds times of day"
    elif mostly_distinct(distinct, rows):
        return f"has {distinct:,} different values in {rows:,} rows, like an ID or free text"
    is_named_id = _ID_NAME.search(name) and (distinct > _MANY or distinct == rows >= _FEW_ROWS)
    if is_named_id or (_ID_OR_COUNT_NAME.search(name) and distinct == rows >= _MANY_ROWS):
        return f"is named like an ID and has {distinct:,} different values"
    return None
