"""Numbers with a decimal point or a decimal comma."""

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
from pyomo_wdro.reading._column import Column
from pyomo_wdro.reading._notation import Notation
from pyomo_wdro.reading._suspects import mostly_distinct


def _pattern(decimal: str, thousands: str) -> re.Pattern[str]:
    # The last form is the Indian 12,34,567.
    whole = rf"\d++|[1-9]\d?\d?(?:[{thousands} '’]\d\d\d)+" + r"|[1-9]\d?(?:,\d\d)+,\d\d\d" * (decimal == ".")
    return re.compile(rf"[+-]?(?:(?:{whole})(?:[{decimal}]\d*)?|[{decimal}]\d+)(?:[eE][+-]?\d+)?", re.ASCII)


_NUMBER = {".": _pattern(".", ","), ",": _pattern(",", ".")}
_TO_PLAIN = {".": str.maketrans("", "", ", '’"), ",": str.maketrans(",", ".", ". '’")}
# What statistical tables print in place of a number: dashes, dots or a colon.
_GAP = re.compile(r"[-‐‑‒–—―−]{1,3}|[.·]{1,3}|…|:")
# A number beside a short mark, as for "provisional", "estimated" or "below".
_FLAGGED = re.compile(
    r"(?P<before>[<>≤≥~*]=? ?|)(?P<number>[+-]?\d[\d.,'’ ]*?)(?P<after> ?(?:[*†‡+]+|[(\[]\w{1,3}[)\]]|[^\W\d_]{1,3})|)"
)
_MONTH = re.compile(r"(0[1-9]|1[012])\.(19|20)\d\d")
_POINT_CURRENCIES = ("$", "US$", "USD", "£", "GBP", "¥", "JPY", "₹", "INR")
# Separators of files whose writers seldom have a decimal comma. A worksheet has none.
POINT_SEPARATORS = (",", None)
# With more distinct values than this, a column is no longer a scale of levels.
_MANY = 20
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
    """The values of those missing codes that are numbers. With -999 among them, so are -999.0 and -999%."""
    marks = [mark, *_NUMBER]
    values = []
    for code in filter(looks_like_number, codes):
        fitting = next(each for each in marks if _NUMBER[each].fullmatch(code))
        values.append(float(code.translate(_TO_PLAIN[fitting])))
    if unit == "%":
        values += [value / 100 for value in values]
    return np.array(values)


def _fits(texts: list[str]) -> dict[str, BoolArray]:
    return {mark: np.fromiter(map(bool, map(_NUMBER[mark].fullmatch, texts)), bool, len(texts)) for mark in _NUMBER}


@dataclass(frozen=True)
class Numbers:
    """A column, its values without their `unit`, and which of them are numbers under each decimal mark.

    `gaps` holds the dashes and dots that were among the cells. They are missing in `column`.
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
        if not declared and column.seldom(lambda text: looks_like_number(text) or bool(Amount.of(_ascii(text)))):
            return None
        texts, unit = column.values, ""
        if not "".join(texts).isascii():
            texts = list(map(_ascii, texts))
        fits = _fits(texts)
        if not (fits["."] | fits[","]).all():
            bare, unit = without_unit(texts, declared)
            if bare != texts:
                texts, fits = bare, _fits(bare)
        numbers = cls(column, texts, fits, unit, gaps)
        return numbers if declared or not texts or numbers._are_meant() else None

    def _are_meant(self) -> bool:
        """Whether the column is mostly numbers or amounts, so that reading it as labels would be a guess."""
        if all(map(_MONTH.fullmatch, self.texts)) and any(text[0] == "0" for text in self.texts):
            return False
        fitting = self.fits["."] | self.fits[","]
        amounts = fitting.copy()
        for place in np.flatnonzero(~fitting).tolist():
            if amount := Amount.of(text := self.texts[place]):
                sure = not amount.unit or is_money_or_share(amount.unit)
                amounts[place] = text.count(".") < 2 and (sure or (len(fitting) > _MANY and looks_like_amount(text)))
        if not self.column.mostly(amounts):
            return False
        # Codes such as ticket numbers, of which many have letters.
        counts = self.column.counts
        lettered = (~amounts).sum() > _MANY and 10 * counts[~amounts].sum() > counts.sum()
        return not (lettered and mostly_distinct(len(counts), int(counts.sum())))

    @property
    def evident_mark(self) -> str | None:
        """The only decimal mark under which the whole column is numbers."""
        marks = [mark for mark, fits in self.fits.items() if fits.all()]
        return marks[0] if len(marks) == 1 else None

    @property
    def two_way_place(self) -> int | None:
        """The first value with a mark, if the column is numbers under both marks, as 1.234 and 987 are."""
        if not all(fits.all() for fits in self.fits.values()):
            return None
        return next((place for place, text in enumerate(self.texts) if "." in text or "," in text), None)

    def notation(self, mark: str, *, declared: bool) -> Notation:
        """How the column is written, if it is read with this mark."""
        is_notable = declared or mark == "," or any("," in text for text in self.texts)
        is_assumed = not declared and self.two_way_place is not None
        return Notation(decimal=mark if is_notable else None, unit=self.unit, assumed=mark if is_assumed else None)

    def are_plain(self, mark: str) -> bool:
        """Whether all are written as a program writes them, with no unit and no grouping."""
        return not re.search(rf"[^0-9eE+\-{mark}]", "".join(self.column.values)) and bool(self.fits[mark].all())

    def roughly(self, usual: str) -> FloatArray:
        """A value for each row, NaN where there is none. It takes the mark that fits most, and refuses nothing."""
        mark = max(self.fits, key=lambda mark: (self.fits[mark].sum(), mark == usual))
        values = np.full(len(self.texts) + 1, np.nan)
        values[:-1][self.fits[mark]] = (
            "\n".join(compress(self.texts, self.fits[mark])).translate(_TO_PLAIN[mark]).split()
        )
        return values[self.column.codes]

    def convert(self, mark: str) -> pd.Series:
        """Integers if all are written as such and none is missing, else floats. A percentage becomes a fraction."""
        if not self.fits[mark].all():
            self._refuse(int(self.fits[mark].argmin()), mark)
        joined = "\n".join(self.texts).translate(_TO_PLAIN[mark])
        plain = joined.split()
        values = np.array([f"{text}e-2" for text in plain] if self.unit == "%" else plain, dtype=float)
        if np.isinf(values).any():
            raise self.column.error(int(np.isinf(values).argmax()), "which is too large. Correct it.")
        if plain and self.unit != "%" and not re.search("[.eE]", joined) and np.abs(values).max() < 2.0**63:
            return self.column.spread(np.array(plain, dtype=np.int64))
        return self.column.spread(values)

    def mark(self, file_marks: Collection[str], separator: str | None, fitted: str | None = None) -> str:
        """The decimal mark. A column that fits both, as 1.234 does, needs the rest of the file, or the fit's mark."""
        if not all(fits.all() for fits in self.fits.values()):
            return max((".", ","), key=lambda mark: self.column.counts[self.fits[mark]].sum())
        marked = [k for k, text in enumerate(self.texts) if "." in text or "," in text]
        if not marked:
            return "."
        if fitted and file_marks and fitted not in file_marks:
            problem = (
                f"and the fit read it with the decimal mark {fitted!r}, but other columns here have the other mark"
            )
            raise self.column.error(marked[0], f"{problem}. Pass ", _EITHER_MARK, ".")
        if fitted:
            return fitted
        commas, usual = any("," in text for text in self.texts), separator in POINT_SEPARATORS
        # Nobody writes 3.092 and 987 for two decimals of one kind.
        hundreds = sum(bool(re.fullmatch(r"[+-]?[1-9]\d\d", text)) for text in self.texts)
        if set(file_marks) == {","} and (commas or hundreds or not usual):
            return ","
        if "," not in file_marks:
            if commas and (file_marks or self.unit in _POINT_CURRENCIES):
                return "."
            uniform = separator != ";" and len(marked) == len(self.texts)
            likely = (usual or uniform) and (not is_currency(self.unit) or self.unit in _POINT_CURRENCIES)
            if not commas and hundreds < (2 if usual else 1) and (file_marks or likely):
                return "."
        raise self.column.error(
            marked[0], "where the mark may be for decimals or for thousands. Pass ", _EITHER_MARK, "."
        )

    def _refuse(self, place: int, mark: str) -> None:
        name, text = self.column.name, self.texts[place]
        if looks_like_number(text):
            problem = f"but the decimal mark of this column is {mark!r}. Use one mark throughout, or pass"
        elif looks_like_amount(text) and len({each.unit for each in map(Amount.of, self.column.values) if each}) > 1:
            problem = "but other cells have another unit or none. Use one unit throughout, or pass"
        elif flag := flag_of(text):
            ignore = Option("ignore", [name])
            problem = Message(f"which is a number with {flag!r} beside it. Remove such marks, or pass ", ignore, ", or")
        else:
            # One round of advice should do for a column that has two or three words for "missing".
            misfits = [self.column.values[k][:60] for k in np.flatnonzero(~self.fits[mark])[:_MANY]]
            words = [each for each in misfits[1:] if not any(map(str.isdigit, each))]
            problem = Message(
                "which is not a plain number. Correct it, or pass ",
                Option("na_values", [misfits[0], *words[:2]]),
                " if it means missing, ",
                Option("ignore", [name]),
                ", or",
            )
        raise self.column.error(place, problem, " ", Option("categorical", [name]), " if the column holds labels.")

    def __str__(self) -> str:
        """How the column is read."""
        kind = {"": "numbers", "%": "fractions (12% is 0.12)"}.get(self.unit, f"numbers in {self.unit}")
        return f"read column {self.column.name!r} as {kind}"


def _ascii(text: str) -> str:
    return unicodedata.normalize("NFKC", text).replace("−", "-").replace("–", "-")
