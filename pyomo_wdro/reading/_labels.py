"""Converting columns that are neither numbers nor dates, to booleans or to labels."""

import re
import unicodedata
from itertools import filterfalse, islice

import numpy as np
import pandas as pd

from pyomo_wdro._advice import Message, Option
from pyomo_wdro._wording import listing
from pyomo_wdro.reading._dates_and_ids import mostly_distinct
from pyomo_wdro.reading._numbers import flag_of, looks_like_number
from pyomo_wdro.reading._text_column import Column

# What a spreadsheet shows for a formula that failed, or for a number too wide for its column.
_SPREADSHEET_ERROR = re.compile(r"#(DIV/0!|VALUE!|REF!|NAME\?|NUM!|NULL!|SPILL!|#{3,})")
# Labels may be measurements if they hold at least this many different numbers.
_MANY_NUMBERS = 6
# If more different words than this stand among the numbers, they are not just markers of a missing value.
_FEW_WORDS = 3
# A column with no plain number among this many of its first values is not searched further.
_VALUES_SEARCHED = 400


def to_booleans(column: Column) -> pd.Series | None:
    """The column as booleans, or None if it has more than true and false."""
    if not all(value.lower() in ("true", "false") for value in column.values):
        return None
    return column.per_row(np.array([value.lower() == "true" for value in column.values]))


def to_labels(column: Column, case: str, decimal_comma: bool) -> pd.Series:
    """The column as strings, with one spelling for each level.

    `case` is the argument of `read_table`. With `decimal_comma`, labels that are all numbers get a decimal point.
    """
    labels = column.values
    # One search of all the labels is far quicker than one of each.
    joined = "\n".join(labels)
    if "  " in joined:
        labels = [re.sub("  +", " ", label) for label in labels]
    if "#" in joined:
        _refuse_spreadsheet_errors(column, labels)
    if decimal_comma and all(re.fullmatch(r"-?\d+(,\d+)?", label) for label in labels):
        labels = [label.replace(",", ".") for label in labels]
    if ".0" in joined or ",0" in joined:
        # Where both 1 and 1.0 occur, they are one level.
        present = set(labels)
        labels = [
            match[1] if (match := re.fullmatch(r"(-?\d+)\.0+", label)) and match[1] in present else label
            for label in labels
        ]
    # IDs and free text have no levels to confuse, so differences in case are no error there.
    keeps_case = case == "keep" or (case == "error" and mostly_distinct(len(labels), int((column.codes >= 0).sum())))
    if not keeps_case and len(set(map(folded, labels))) < len(set(labels)):
        labels = _commonest_spellings(column, labels, case)
    return column.per_row(labels)


def _refuse_spreadsheet_errors(column: Column, labels: list[str]) -> None:
    for place, label in enumerate(labels):
        if _SPREADSHEET_ERROR.fullmatch(label):
            raise column.error(place, "a spreadsheet error. Correct it, or pass ", Option("na_values", [label]), ".")


def _commonest_spellings(column: Column, labels: list[str], case: str) -> list[str]:
    """Each label in the commonest spelling of its level. If `case` is "error", a second spelling is refused."""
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
    return labels


def numbers_among(column: Column) -> str:
    """A remark with advice if the labels seem to be numbers with a few words or flags among them, or empty text."""
    if not any(map(looks_like_number, column.values[:_VALUES_SEARCHED])):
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
    """The label in lower case, in one Unicode form and without a final dot, so that spellings of a level are equal."""
    return unicodedata.normalize("NFKC", label).lower().removesuffix(".")
