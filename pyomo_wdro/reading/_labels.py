"""Columns of text."""

import re
import unicodedata
from itertools import filterfalse, islice

import numpy as np
import pandas as pd

from pyomo_wdro._advice import Message, Option
from pyomo_wdro._wording import listing
from pyomo_wdro.reading._column import Column
from pyomo_wdro.reading._numbers import flag_of, looks_like_number
from pyomo_wdro.reading._suspects import mostly_distinct

_SPREADSHEET_ERROR = re.compile(r"#(DIV/0!|VALUE!|REF!|NAME\?|NUM!|NULL!|SPILL!|#{3,})")
# Labels may be measurements if they hold at least this many different numbers.
_MANY_NUMBERS = 6
# More different words than this among them are not just markers of a missing value.
_FEW_WORDS = 3
# A column with no plain number among this many of its first values is not searched further.
_GLANCE = 400


def to_booleans(column: Column) -> pd.Series | None:
    """The column as booleans, or None if it has more than true and false."""
    if not all(value.lower() in ("true", "false") for value in column.values):
        return None
    return column.spread(np.array([value.lower() == "true" for value in column.values]))


def to_labels(column: Column, case: str, decimal_comma: bool) -> pd.Series:
    """The column as strings, with one spelling for each level."""
    labels = column.values
    # One search of all the labels is far quicker than one of each.
    joined = "\n".join(labels)
    if "  " in joined:
        labels = [re.sub("  +", " ", label) for label in labels]
    for place, label in enumerate(labels if "#" in joined else ()):
        if _SPREADSHEET_ERROR.fullmatch(label):
            raise column.error(place, "a spreadsheet error. Correct it, or pass ", Option("na_values", [label]), ".")
    if decimal_comma and all(re.fullmatch(r"-?\d+(,\d+)?", label) for label in labels):
        labels = [label.replace(",", ".") for label in labels]
    if ".0" in joined or ",0" in joined:
        present = set(labels)
        labels = [
            match[1] if (match := re.fullmatch(r"(-?\d+)\.0+", label)) and match[1] in present else label
            for label in labels
        ]
    # Codes and free text have no levels to confuse.
    alike = case != "keep" and not (case == "error" and mostly_distinct(len(labels), int((column.codes >= 0).sum())))
    if alike and len(set(map(folded, labels))) < len(set(labels)):
        labels = list(labels)
        commonest: dict[str, int] = {}
        for place in np.argsort(-column.counts, kind="stable").tolist():
            usual = commonest.setdefault(folded(labels[place]), place)
            if case == "error" and labels[usual] != labels[place]:
                raise column.error(
                    place,
                    f"which differs from {labels[usual]!r} on line {column.line(usual)} only in case or form. Pass ",
                    Option("case", "merge"),
                    " if they are one level, or ",
                    Option("case", "keep"),
                    " if they are two.",
                )
            labels[place] = labels[usual]
    return column.spread(labels)


def numbers_among(column: Column) -> str:
    """Why a column of labels may really be numbers with markers or flags, and the way out. Empty if it is not so."""
    if not any(map(looks_like_number, column.values[:_GLANCE])):
        return ""
    others = [value for value in column.values if not looks_like_number(value)]
    words = list(islice(filterfalse(flag_of, others), _FEW_WORDS + 1))
    # Months such as 03.2024 are labels, though each is spelled like a number.
    if not others or len(words) > _FEW_WORDS or len(column.values) - len(words) < _MANY_NUMBERS:
        return ""
    if flagged := next(filter(flag_of, others), None):
        return f"it holds numbers, some with a mark as in {flagged!r} (remove such marks to have numbers)"
    advice = Option("na_values", words)
    return Message(f"all but {listing(map(repr, words))} are numbers (if that means missing, pass ", advice, ")")


def folded(label: str) -> str:
    """What the spellings of one level have in common."""
    return unicodedata.normalize("NFKC", label).lower().removesuffix(".")
