"""Dates in the usual spellings."""

import re

import numpy as np
import pandas as pd

from pyomo_wdro._advice import Message, Option
from pyomo_wdro.reading._text_column import Column

# The first three letters of each month's English name.
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
# A pattern for a month's name, in full or cut short.
_MONTH_NAME = rf"(?P<month>{'|'.join(_MONTHS)})[a-z]*\.?"
# A pattern for a year of four digits or two.
_YEAR = r"(?P<year>\d{4}|\d\d)"
# A pattern for an optional time after a date: the hour, the rest of the time, AM or PM, and the time zone.
_TIME = (
    r"(?:(?:T|,? +)(?P<hour>\d\d?)(?P<rest>:\d\d(?::\d\d(?:\.\d+)?)?) ?(?P<half>[AP]M)?"
    r"(?P<zone>Z|[+-]\d\d(?::?\d\d)?)?)?"
)
# The spellings of a date. The groups "first" and "second" are the day and the month in an unknown order.
_FORMS = [
    re.compile(form + _TIME, re.IGNORECASE | re.ASCII)
    for form in (
        r"(?P<year>[12]\d{3})[-/.](?P<month>\d\d?)[-/.](?P<day>\d\d?)",
        r"(?P<year>[12]\d{3})(?P<month>\d\d)(?P<day>\d\d)(?=[T ])",
        # Two digits each before a short year, or the version 1.2.10 would be a date.
        rf"(?=\d\d\.\d\d|.*\d{{4}})(?P<day>\d\d?)\.(?P<month>\d\d?)\.{_YEAR}",
        rf"(?P<first>\d\d?)[-/](?P<second>\d\d?)[-/]{_YEAR}",
        rf"(?P<day>\d\d?)\.?[- ]{_MONTH_NAME}[- ]{_YEAR}",
        rf"{_MONTH_NAME} (?P<day>\d\d?),? {_YEAR}",
    )
]
# A pattern for a year from 1900 to 2099.
_FULL_YEAR = r"(?:19|20)\d\d"
# A pattern for a month from 1 to 12.
_MONTH_NUMBER = r"(?:0?[1-9]|1[012])"
# A month by name, in English or German, or a quarter, a half year or a week.
_PART_OF_YEAR = (
    r"(?:jan(?:uary?)?|feb(?:ruary?)?|mar(?:ch)?|märz?|apr(?:il)?|ma[yi]|jun[ei]?|jul[yi]?|aug(?:ust)?|sep(?:t|tember)?"
    r"|o[ck]t(?:ober)?|nov(?:ember)?|de[cz](?:ember)?|(?:q|qtr|quarter) ?[1-4]|[1-4]q|h[12]|k?w ?[0-5]?\d)\.?"
)
# A year together with a month, quarter, half year or week, in either order.
_PERIOD = re.compile(
    "|".join(
        (
            rf"{_FULL_YEAR}(?:[-/._]|[- ]?m){_MONTH_NUMBER}",
            rf"{_MONTH_NUMBER}[-/.]{_FULL_YEAR}",
            rf"(?:fy ?)?{_FULL_YEAR}[-/._ ]?{_PART_OF_YEAR}",
            rf"{_PART_OF_YEAR},?[-/_ ]?(?:fy ?)?{_FULL_YEAR}",
            # A short year needs a separator before it, or the product code W123 would be a week.
            rf"{_PART_OF_YEAR}(?:[-/ ]| ?')\d\d",
            r"[1-4]q\d\d",
        )
    ),
    re.IGNORECASE,
)
# A date in ISO 8601, perhaps with a time, but with no offset from UTC.
_ISO = re.compile(r"[12]\d{3}-\d\d-\d\d([T ]\d\d:\d\d(:\d\d(\.\d+)?)?Z?)?", re.ASCII)


def looks_like_date(text: str) -> bool:
    """Whether the text is spelled like a date. The day need not exist."""
    return bool(_date_fields(text))


def looks_like_period(text: str) -> bool:
    """Whether this is a month, a quarter or a week of some year, such as 2024-03, Mar 2024 or 2024Q1."""
    return bool(_PERIOD.fullmatch(text))


def to_dates(column: Column, day_first: bool | None, *, strict: bool) -> pd.Series | None:
    """The column as datetimes without a time zone, or None if it is not mostly dates.

    If `strict`, a cell that is no date raises a `DataError`, as does one whose day and month could be swapped
    while `day_first` is None. Otherwise the former is missing, and the latter is read with the day first.
    """
    if column.mostly_fails(looks_like_date):
        return None
    if (uniform := iso_dates(column.values)) is not None:
        return column.per_row(uniform)
    matches = [_date_fields(value) for value in column.values]
    if not column.mostly(np.array([bool(fields) for fields in matches])):
        return None
    order_is_open = day_first is None and any("first" in fields for fields in matches)
    orders = (True, False) if order_is_open else (bool(day_first),)
    readings = [
        pd.to_datetime([_as_iso(fields, order) for fields in matches], format="ISO8601", errors="coerce", utc=True)
        for order in orders
    ]
    dates = min(readings, key=lambda reading: reading.isna().sum())
    if not column.mostly(dates.notna()):
        return None
    not_as_dates = Message(Option("ignore", [column.name]), " or ", Option("categorical", [column.name]), ".")
    if strict and dates.hasnans:
        raise column.error(
            int(dates.isna().argmax()), "which is not a date like the others. Correct it, or pass ", not_as_dates
        )
    # If both orders were tried, this one has the month first.
    alternative = readings[-1]
    if strict and not alternative.hasnans and (differ := dates != alternative).any():
        choices = Message(Option("day_first", True), ", ", Option("day_first", False), ", ", not_as_dates)
        raise column.error(int(differ.argmax()), "which may be day/month or month/day. Pass ", choices)
    return column.per_row(dates.tz_localize(None))


def iso_dates(values: list[str]) -> pd.DatetimeIndex | None:
    """The values as dates if all have the same ISO spelling, which pandas reads quickly. Otherwise None."""
    if not values or not _ISO.fullmatch(values[0]) or len(set(map(len, values))) > 1:
        return None
    dates = pd.to_datetime(values, format=_iso_format(values[0]), errors="coerce", cache=False)
    return None if dates.hasnans else dates.tz_localize(None)


def _iso_format(example: str) -> str:
    """The ``strptime`` format of a date that matches `_ISO`."""
    spelling = "%Y-%m-%d"
    if ":" in example:
        spelling += "T%H:%M" if "T" in example else " %H:%M"
    if example.count(":") == 2:
        spelling += ":%S"
    if "." in example:
        spelling += ".%f"
    if example.endswith("Z"):
        spelling += "Z"
    return spelling


def _date_fields(text: str) -> dict[str, str]:
    """The named groups of the first of `_FORMS` that matches the text. There are none if it is no date."""
    return next((match.groupdict("") for form in _FORMS if (match := form.fullmatch(text))), {})


def _as_iso(fields: dict[str, str], day_first: bool) -> str | None:
    """A date's fields in ISO 8601 with a time zone, or None if there are no fields."""
    if not fields:
        return None
    if "first" in fields:
        day = fields["first" if day_first else "second"]
        month = fields["second" if day_first else "first"]
    else:
        day = fields["day"]
        month = fields["month"]
    year = int(fields["year"])
    hour = int(fields["hour"] or 0)
    if len(fields["year"]) == 2:
        # As in POSIX, two digits mean a year from 1969 to 2068.
        year += 2000 if year < 69 else 1900
    if fields["half"]:
        hour %= 12
        if fields["half"].upper() == "PM":
            hour += 12
    number = int(month) if month.isdigit() else _MONTHS.index(month.lower()) + 1
    # pandas 2 gives a time without an offset the offset of the value before it.
    return f"{year:04}-{number:02}-{int(day):02}T{hour:02}{fields['rest'] or ':00'}{fields['zone'] or 'Z'}"
