"""Columns that name or date a row rather than describe it."""

import re
from collections.abc import Hashable

import pandas as pd

_MANY = 50
_FEW_ROWS = 5
_ID_NAME = re.compile(r"(?i:(^|[\W_])(id|uuid|guid|key|code|number|no|nr)\.?|^index|^#|^unnamed: 0)$|[a-z]I[dD]$")
_DATE_NAME = re.compile(r"(^|[\W_])(date|datum|day|datetime|timestamp)($|[\W_])", re.IGNORECASE)
# Spreadsheet serial days from 1968 to 2064, then Unix seconds and milliseconds from 2001 to 2065.
_TIME_RANGES = ((25_000, 60_000), (1e9, 3e9), (1e12, 3e12))


def dates_and_ids(table: pd.DataFrame) -> dict[Hashable, str]:
    """The columns that look like dates or IDs, each with a reason that completes "it ..."."""
    return {name: reason for name, column in table.items() if (reason := _reason(str(name), column.dropna()))}


def mostly_distinct(distinct: int, rows: int) -> bool:
    """Whether text repeats too little to be the levels of a category."""
    return distinct > max(_MANY, rows / 2) or distinct == rows >= 20


def _reason(name: str, column: pd.Series) -> str | None:
    kind, rows, distinct = column.dtype.kind, len(column), column.nunique()
    if kind == "M":
        return "holds dates"
    if not rows or kind == "b":
        return None
    if kind in "iuf":
        whole = (column % 1 == 0).all()
        if whole and column.between(19000101, 21001231).all():
            days = pd.to_datetime(column.astype("int64").astype(str), format="%Y%m%d", errors="coerce")
            if days.notna().all():
                return "holds dates written as yyyymmdd"
        if _DATE_NAME.search(name) and any(column.between(*span).all() for span in _TIME_RANGES):
            return "holds dates written as serial numbers"
        if not whole:
            return None
        if rows >= _FEW_ROWS and (column.diff().iloc[1:] == 1).all():
            return "counts the rows"
        if distinct == rows >= 20 and column.max() - column.min() == rows - 1:
            return "numbers the rows"
    elif mostly_distinct(distinct, rows):
        return f"has {distinct:,} different values in {rows:,} rows, like an ID or free text"
    if _ID_NAME.search(name) and (distinct > _MANY or distinct == rows >= _FEW_ROWS):
        return f"is named like an ID and has {distinct:,} different values"
    return None
