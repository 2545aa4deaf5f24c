"""Recognising and converting columns of numbers, written with a decimal point or a decimal comma."""

import re
import unicodedata
from collections.abc import Collection
from dataclasses import dataclass
from itertools import compress

import numpy as np
import pandas as pd

from pyomo_wdro._advice import Message, Option
from pyomo_wdro._arrays import BoolArray, FloatArray
from pyomo_wdro.reading._amounts import Amount, is_currency, is_money_or_share, looks_like_amount, without_unit
from pyomo_wdro.reading._dates_and_ids import mostly_distinct
from pyomo_wdro.reading._notation import Notation
from pyomo_wdro.reading._text_column import Column


def _pattern(decimal: str, thousands: str) -> re.Pattern[str]:
    """A pattern for a number with this decimal mark, and perhaps this thousands mark, spaces or apostrophes."""
    whole = rf"\d++|[1-9]\d?\d?(?:[{thousands} '’]\d\d\d)+"
    if decimal == ".":
        # The Indian grouping, as in 12,34,567.
        whole += r"|[1-9]\d?(?:,\d\d)+,\d\d\d"
    return re.compile(rf"[+-]?(?:(?:{whole})(?:[{decimal}]\d*)?|[{decimal}]\d+)(?:[eE][+-]?\d+)?", re.ASCII)


# For each decimal mark, the pattern of a number.
_NUMBER = {".": _pattern(".", ","), ",": _pattern(",", ".")}
# For each decimal mark, the translation that turns such a number into text that `float` reads.
_TO_PLAIN = {".": str.maketrans("", "", ", '’"), ",": str.maketrans(",", ".", ". '’")}
# What statistical tables print in place of a number: dashes, dots or a colon.
_GAP = re.compile(r"[-‐‑‒–—―−]{1,3}|[.·]{1,3}|…|:")
# A number beside a short mark, as for "provisional", "estimated" or "below".
_FLAGGED = re.compile(
    r"(?P<before>[<>≤≥~*]=? ?|)(?P<number>[+-]?\d[\d.,'’ ]*?)(?P<after> ?(?:[*†‡+]+|[(\[]\w{1,3}[)\]]|[^\W\d_]{1,3})|)"
)
# A month such as 03.2024, which is spelled like a number.
_MONTH_AND_YEAR = re.compile(r"(0[1-9]|1[012])\.(19|20)\d\d")
# Currencies whose amounts are usually written with a decimal point.
_POINT_CURRENCIES = ("$", "US$", "USD", "£", "GBP", "¥", "JPY", "₹", "INR")
# The separators of files that seldom have a decimal comma. None stands for a workbook or Parquet.
POINT_SEPARATORS = (",", None)
# A column with more distinct values than this is unlikely to hold the levels of a category.
_MOST_LEVELS = 20
# How many of the cells that are not numbers are searched for words that an error can offer as missing values.
_CELLS_SEARCHED = 20
# The advice for a column whose decimal mark is unclear.
_EITHER_MARK = Message(Option("decimal", "."), " or ", Option("decimal", ","))


def looks_like_number(text: str) -> bool:
    """Whether this is a number with either decimal mark."""
    return any(pattern.fullmatch(text) for pattern in _NUMBER.values())


def is_gap(text: str) -> bool:
    """Whether this is a dash, dots or a colon, which among numbers stand for a missing one."""
    return bool(_GAP.fullmatch(text))


def flag_of(text: str) -> str:
    """The mark beside a number, such as the p in "100 p", or nothing if this is no flagged number."""
    match = _FLAGGED.fullmatch(text)
    return (match["before"] + match["after"]).strip() if match and looks_like_number(match["number"]) else ""


def code_values(codes: Collection[str], mark: str, unit: str) -> FloatArray:
    """The numbers among the markers of a missing value, as floats, so that "-999" also matches -999.0 and -999%.

    A marker is read with the decimal mark `mark` if it can be, and else with the other.
    """
    marks = [mark, *_NUMBER]
    values = []
    for code in filter(looks_like_number, codes):
        fitting = next(each for each in marks if _NUMBER[each].fullmatch(code))
        values.append(float(code.translate(_TO_PLAIN[fitting])))
    if unit == "%":
        values += [value / 100 for value in values]
    return np.array(values)


def _fits(texts: list[str]) -> dict[str, BoolArray]:
    """For each decimal mark, which of the texts are numbers with it."""
    return {mark: np.fromiter(map(bool, map(_NUMBER[mark].fullmatch, texts)), bool, len(texts)) for mark in _NUMBER}


@dataclass(frozen=True)
class Numbers:
    """A column of text that holds numbers, before its decimal mark is chosen.

    Attributes
    ----------
    column
        The cells, with the `gaps` missing.
    texts
        The distinct values of `column`, without the unit.
    fits
        For each decimal mark, which of `texts` are numbers with it.
    unit
        The currency, percent sign or unit that was taken off, or empty text.
    gaps
        The dashes and dots that stood in place of numbers.
    """

    column: Column
    texts: list[str]
    fits: dict[str, BoolArray]
    unit: str
    gaps: list[str]

    @classmethod
    def of(cls, column: Column, *, declared: bool = False) -> "Numbers | None":
        """The numbers, or None if the column holds labels and is not `declared` numeric."""
        gaps = sorted(filter(is_gap, column.short_values))
        if gaps:
            column = column.without(gaps)
            if not column.values and not declared:
                return None
        if not declared and column.mostly_fails(lambda text: looks_like_number(text) or bool(Amount.of(_ascii(text)))):
            return None
        texts = column.values
        unit = ""
        if not "".join(texts).isascii():
            texts = list(map(_ascii, texts))
        fits = _fits(texts)
        if not (fits["."] | fits[","]).all():
            bare, unit = without_unit(texts, declared)
            if bare != texts:
                texts = bare
                fits = _fits(bare)
        numbers = cls(column, texts, fits, unit, gaps)
        return numbers if declared or not texts or numbers._are_mostly_numbers() else None

    def _are_mostly_numbers(self) -> bool:
        """Whether the column is mostly numbers or amounts, so that reading it as labels would be a guess."""
        if all(map(_MONTH_AND_YEAR.fullmatch, self.texts)) and any(text[0] == "0" for text in self.texts):
            return False
        fitting = self.fits["."] | self.fits[","]
        amounts = fitting.copy()
        for place in np.flatnonzero(~fitting).tolist():
            text = self.texts[place]
            if amount := Amount.of(text):
                is_quantity = not amount.unit or is_money_or_share(amount.unit)
                # Among few values, a number with another unit may be a level, as "36 months" is.
                is_quantity = is_quantity or (len(fitting) > _MOST_LEVELS and looks_like_amount(text))
                amounts[place] = is_quantity and text.count(".") < 2
        if not self.column.mostly(amounts):
            return False
        # If many values have letters and few repeat, they are codes, such as ticket numbers.
        counts = self.column.counts
        lettered = (~amounts).sum() > _MOST_LEVELS and 10 * counts[~amounts].sum() > counts.sum()
        return not (lettered and mostly_distinct(len(counts), int(counts.sum())))

    @property
    def evident_mark(self) -> str | None:
        """The decimal mark, if the whole column is numbers with one mark and not with the other."""
        marks = [mark for mark, fits in self.fits.items() if fits.all()]
        return marks[0] if len(marks) == 1 else None

    @property
    def first_ambiguous(self) -> int | None:
        """The index of the first value with a point or a comma, if all are numbers with either decimal mark.

        That is so for 1.234 and 987. It is None if the choice of the mark changes nothing, or the cells settle it.
        """
        if not all(fits.all() for fits in self.fits.values()):
            return None
        return next((place for place, text in enumerate(self.texts) if "." in text or "," in text), None)

    def notation(self, mark: str, *, declared: bool) -> Notation:
        """How the column is written, if it is read with this decimal mark. `declared` says that the user gave it."""
        is_notable = declared or mark == "," or any("," in text for text in self.texts)
        is_assumed = not declared and self.first_ambiguous is not None
        return Notation(decimal=mark if is_notable else None, unit=self.unit, assumed=mark if is_assumed else None)

    def are_plain(self, mark: str) -> bool:
        """Whether all values are written as a program writes them, with no unit and no thousands mark."""
        return not re.search(rf"[^0-9eE+\-{mark}]", "".join(self.column.values)) and bool(self.fits[mark].all())

    def lenient_floats(self, usual: str) -> FloatArray:
        """A float for each row, or NaN where the cell is no number. It never raises.

        It takes the decimal mark that fits the most values, and `usual` in a tie.
        """
        mark = max(self.fits, key=lambda mark: (self.fits[mark].sum(), mark == usual))
        values = np.full(len(self.texts) + 1, np.nan)
        values[:-1][self.fits[mark]] = (
            "\n".join(compress(self.texts, self.fits[mark])).translate(_TO_PLAIN[mark]).split()
        )
        return values[self.column.codes]

    def convert(self, mark: str) -> pd.Series:
        """The column as numbers, read with this decimal mark. A cell that is no number raises a `DataError`.

        They are integers if all are written as such and none is missing, and else floats. 12% becomes 0.12.
        """
        if not self.fits[mark].all():
            self._refuse(int(self.fits[mark].argmin()), mark)
        joined = "\n".join(self.texts).translate(_TO_PLAIN[mark])
        plain = joined.split()
        values = np.array([f"{text}e-2" for text in plain] if self.unit == "%" else plain, dtype=float)
        if np.isinf(values).any():
            raise self.column.error(int(np.isinf(values).argmax()), "which is too large. Correct it.")
        if plain and self.unit != "%" and not re.search("[.eE]", joined) and np.abs(values).max() < 2.0**63:
            return self.column.per_row(np.array(plain, dtype=np.int64))
        return self.column.per_row(values)

    def mark(self, file_marks: Collection[str], separator: str | None, fitted: str | None = None) -> str:
        """Choose the decimal mark, or raise a `DataError` if it is unclear.

        Parameters
        ----------
        file_marks
            The decimal marks that other columns of the file show.
        separator
            The file's separator, or None if it is not text.
        fitted
            The mark with which this column was read for the fit, if these rows are for a prediction.
        """
        if not all(fits.all() for fits in self.fits.values()):
            return max((".", ","), key=lambda mark: self.column.counts[self.fits[mark]].sum())
        marked = [k for k, text in enumerate(self.texts) if "." in text or "," in text]
        if not marked:
            return "."

        # Every value is a number with either mark, as 1.234 is, so the evidence must come from elsewhere.
        if fitted and file_marks and fitted not in file_marks:
            problem = (
                f"and the fit read it with the decimal mark {fitted!r}, but other columns here have the other mark"
            )
            raise self.column.error(marked[0], f"{problem}. Pass ", _EITHER_MARK, ".")
        if fitted:
            return fitted
        has_commas = any("," in text for text in self.texts)
        is_point_file = separator in POINT_SEPARATORS
        # Beside whole numbers of three digits, such as 987, the point in 3.092 is likely to be a thousands mark.
        hundreds = sum(bool(re.fullmatch(r"[+-]?[1-9]\d\d", text)) for text in self.texts)
        if set(file_marks) == {","} and (has_commas or hundreds or not is_point_file):
            return ","
        if "," not in file_marks:
            if has_commas and (file_marks or self.unit in _POINT_CURRENCIES):
                return "."
            all_have_marks = separator != ";" and len(marked) == len(self.texts)
            unit_allows_point = not is_currency(self.unit) or self.unit in _POINT_CURRENCIES
            point_is_likely = (is_point_file or all_have_marks) and unit_allows_point
            if not has_commas and hundreds < (2 if is_point_file else 1) and (file_marks or point_is_likely):
                return "."
        raise self.column.error(
            marked[0], "where the mark may be for decimals or for thousands. Pass ", _EITHER_MARK, "."
        )

    def _refuse(self, place: int, mark: str) -> None:
        """Raise a `DataError` that says why ``texts[place]`` is no number with this decimal mark."""
        name = self.column.name
        text = self.texts[place]
        if looks_like_number(text):
            problem = f"but the decimal mark of this column is {mark!r}. Use one mark throughout, or pass"
        elif looks_like_amount(text) and len({each.unit for each in map(Amount.of, self.column.values) if each}) > 1:
            problem = "but other cells have another unit or none. Use one unit throughout, or pass"
        elif flag := flag_of(text):
            ignore = Option("ignore", [name])
            problem = Message(f"which is a number with {flag!r} beside it. Remove such marks, or pass ", ignore, ", or")
        else:
            # A column may have two or three words for "missing". Name them all, so that one correction is enough.
            not_numbers = [self.column.values[k][:60] for k in np.flatnonzero(~self.fits[mark])[:_CELLS_SEARCHED]]
            words = [each for each in not_numbers[1:] if not any(map(str.isdigit, each))]
            problem = Message(
                "which is not a plain number. Correct it, or pass ",
                Option("na_values", [not_numbers[0], *words[:2]]),
                " if it means missing, ",
                Option("ignore", [name]),
                ", or",
            )
        raise self.column.error(place, problem, " ", Option("categorical", [name]), " if the column holds labels.")

    def __str__(self) -> str:
        """A phrase for the warning, which says in what unit the column is read."""
        kind = {"": "numbers", "%": "fractions (12% is 0.12)"}.get(self.unit, f"numbers in {self.unit}")
        return f"read column {self.column.name!r} as {kind}"


def _ascii(text: str) -> str:
    """The text with full-width digits and typographic minus signs in their ASCII forms."""
    return unicodedata.normalize("NFKC", text).replace("−", "-").replace("–", "-")
