"""Dates in the usual spellings."""

import re

import numpy as np
import pandas as pd

from pyomo_wdro._advice import Message, Option
from pyomo_wdro.reading._column import Column

_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_MONTH = rf"(?P<month>{'|'.join(_MONTHS)})[a-z]*\.?"
_YEAR = r"(?P<year>\d{4}|\d\d)"
_TIME = (
    r"(?:(?:T|,? +)(?P<hour>\d\d?)(?P<rest>:\d\d(?::\d\d(?:\.\d+)?)?) ?(?P<half>[AP]M)?"
    r"(?P<zone>Z|[+-]\d\d(?::?\d\d)?)?)?"
)
_FORMS = [
    re.compile(form + _TIME, re.IGNORECASE | re.ASCII)
    for form in (
        r"(?P<year>[12]\d{3})[-/.](?P<month>\d\d?)[-/.](?P<day>\d\d?)",
        r"(?P<year>[12]\d{3})(?P<month>\d\d)(?P<day>\d\d)(?=[T ])",
        # Two digits each before a short year, or the version 1.2.10 would be a date.
        rf"(?=\d\d\.\d\d|.*\d{{4}})(?P<day>\d\d?)\.(?P<month>\d\d?)\.{_YEAR}",
        rf"(?P<first>\d\d?)[-/](?P<second>\d\d?)[-/]{_YEAR}",
        rf"(?P<day>\d\d?)\.?[- ]{_MONTH}[- ]{_YEAR}",
        rf"{_MONTH} (?P<day>\d\d?),? {_YEAR}",
    )
]
_FULL_YEAR = r"(?:19|20)\d\d"
_MONTH_NUMBER = r"(?:0?[1-9]|1[012])"
# A month by name, in English or German, or a quarter, a half year or a week.
_PART_OF_YEAR = (
    r"(?:jan(?:uary?)?|feb(?:ruary?)?|mar(?:ch)?|märz?|apr(?:il)?|ma[yi]|jun[ei]?|jul[yi]?|aug(?:ust)?|sep(?:t|tember)?"
    r"|o[ck]t(?:ober)?|nov(?:ember)?|de[cz](?:ember)?|(?:q|qtr|quarter) ?[1-4]|[1-4]q|h[12]|k?w ?[0-5]?\d)\.?"
)
_PERIOD = re.compile(
    "|".join(
        (
            rf"{_FULL_YEAR}(?:[-/._]|[- ]?m){_MONTH_NUMBER}",
            rf"{_MONTH_NUMBER}[-/.]{_FULL_YEAR}",
            rf"(?:fy ?)?{_FULL_YEAR}[-/._ ]?{_PART_OF_YEAR}",
            rf"{_PART_OF_YEAR},?[-/_ ]?(?:fy ?)?{_FULL_YEAR}",
            # A short year needs a joint before it, or the product code W123 would be a week.
            rf"{_PART_OF_YEAR}(?:[-/ ]| ?')\d\d",
            r"[1-4]q\d\d",
        )
    ),
    re.IGNORECASE,
)
_ISO = re.compile(r"[12]\d{3}-\d\d-\d\d([T ]\d\d:\d\d(:\d\d(\.\d+)?)?Z?)?", re.ASCII)


def looks_like_date(text: str) -> bool:
    """Whether this is spelled like a date."""
    return bool(_parts(text))


def looks_like_period(text: str) -> bool:
    """Whether this is a month, a quarter or a week of some year, such as 2024-03, Mar 2024 or 2024Q1."""
    return bool(_PERIOD.fullmatch(text))


def to_dates(column: Column, day_first: bool | None, *, strict: bool) -> pd.Series | None:
    """The column as naive datetimes, or None if it is not mostly dates. Unless `strict`, doubts are no error."""
    if column.seldom(looks_like_date):
        return None
    if (uniform := iso_dates(column.values)) is not None:
        return column.spread(uniform)
    parts = [_parts(value) for value in column.values]
    if not column.mostly(np.array([bool(part) for part in parts])):
        return None
    either = any("first" in part for part in parts)
    orders = (True, False) if day_first is None and either else (bool(day_first),)
    readings = [
        pd.to_datetime([_iso(part, order) for part in parts], format="ISO8601", errors="coerce", utc=True)
        for order in orders
    ]
    dates, other = min(readings, key=lambda reading: reading.isna().sum()), readings[-1]
    if not column.mostly(dates.notna()):
        return None
    leave = Message(Option("ignore", [column.name]), " or ", Option("categorical", [column.name]), ".")
    if strict and dates.hasnans:
        raise column.error(
            int(dates.isna().argmax()), "which is not a date like the others. Correct it, or pass ", leave
        )
    if strict and not other.hasnans and (differ := dates != other).any():
        choices = Message(Option("day_first", True), ", ", Option("day_first", False), ", ", leave)
        raise column.error(int(differ.argmax()), "which may be day/month or month/day. Pass ", choices)
    return column.spread(dates.tz_localize(None))


def iso_dates(values: list[str]) -> pd.DatetimeIndex | None:
    """The dates, if all are in one ISO spelling, which pandas reads in bulk."""
    if not values or not _ISO.fullmatch(values[0]) or len(set(map(len, values))) > 1:
        return None
    zoned = values[0].endswith("Z")
    clock = ("", "?%H:%M", "?%H:%M:%S")[values[0].count(":")].replace("?", values[0][10:11])
    spelling = "%Y-%m-%d" + clock + ".%f" * ("." in values[0]) + "Z" * zoned
    dates = pd.to_datetime(values, format=spelling, errors="coerce", cache=False)
    return None if dates.hasnans else dates.tz_localize(None)


def _parts(text: str) -> dict[str, str]:
    return next((match.groupdict("") for form in _FORMS if (match := form.fullmatch(text))), {})


def _iso(part: dict[str, str], day_first: bool) -> str | None:
    if not part:
        return None
    if "first" in part:
        day, month = (part["first"], part["second"]) if day_first else (part["second"], part["first"])
    else:
        day, month = part["day"], part["month"]
    year, hour = int(part["year"]), int(part["hour"] or 0)
    if len(part["year"]) == 2:
        year += 2000 if year < 69 else 1900
    if part["half"]:
        hour = hour % 12 + 12 * (part["half"].upper() == "PM")
    number = int(month) if month.isdigit() else _MONTHS.index(month.lower()) + 1
    # pandas 2 gives a time without an offset the offset of the value before it.
    return f"{year:04}-{number:02}-{int(day):02}T{hour:02}{part['rest'] or ':00'}{part['zone'] or 'Z'}"
