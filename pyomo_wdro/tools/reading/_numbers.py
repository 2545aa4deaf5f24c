"""Numbers with a decimal point or a decimal comma."""

import re
import unicodedata
from collections.abc import Collection
from dataclasses import dataclass
from itertools import takewhile

import numpy as np
import pandas as pd

from pyomo_wdro._arrays import BoolArray
from pyomo_wdro.tools.reading._column import Column


def _pattern(decimal: str, thousands: str) -> re.Pattern[str]:
    whole = rf"\d++|[1-9]\d?\d?(?:[{thousands} '’]\d\d\d)+"
    return re.compile(rf"[+-]?(?:(?:{whole})(?:[{decimal}]\d*)?|[{decimal}]\d+)(?:[eE][+-]?\d+)?", re.ASCII)


_NUMBER = {".": _pattern(".", ","), ",": _pattern(",", ".")}
_TO_PLAIN = {".": str.maketrans("", "", ", '’"), ",": str.maketrans(",", ".", ". '’")}
_DIGITS = r"[+-]?\d[\d.,' ]*"
_AMOUNT = re.compile(rf"-?[$€£¥] ?{_DIGITS}|{_DIGITS}[$€£¥%-]|\({_DIGITS}\)|{_DIGITS}")
_WITH_UNIT = re.compile(rf"{_DIGITS}([^\d.,' ]\S{{0,5}})")


def looks_like_number(text: str) -> bool:
    """Whether this is a number with either decimal mark."""
    return any(pattern.fullmatch(text) for pattern in _NUMBER.values())


def number_or_zero(text: str, mark: str) -> float:
    """The value of one cell, for adding up a column."""
    return float(text.translate(_TO_PLAIN[mark])) if _NUMBER[mark].fullmatch(text) else 0.0


@dataclass(frozen=True)
class Numbers:
    """A column, and which of its values are numbers under each decimal mark."""

    column: Column
    texts: list[str]
    fits: dict[str, BoolArray]

    @classmethod
    def of(cls, column: Column) -> "Numbers":
        """Try both marks on every value."""
        texts = column.values
        joined = "".join(texts)
        if not joined.isascii():
            texts = [unicodedata.normalize("NFKC", text).replace("−", "-") for text in texts]
        first, second = (",", ".") if "," in joined else (".", ",")
        fits = {first: np.fromiter(map(bool, map(_NUMBER[first].fullmatch, texts)), bool, len(texts))}
        others = map(bool, map(_NUMBER[second].fullmatch, texts))
        if fits[first].all():
            # Only the first misfit matters now, and stopping there halves the time.
            fits[second] = np.arange(len(texts)) < sum(takewhile(bool, others))
        else:
            fits[second] = np.fromiter(others, bool, len(texts))
        return cls(column, texts, fits)

    @property
    def evident_mark(self) -> str | None:
        """The only decimal mark under which the whole column is numbers."""
        marks = [mark for mark, fits in self.fits.items() if fits.all()]
        return marks[0] if len(marks) == 1 else None

    def are_meant(self) -> bool:
        """Whether the column is mostly numbers or amounts, so that reading it as labels would be a guess."""
        if self.column.mostly(self.fits["."] | self.fits[","]):
            return True
        amounts = [text.count(".") < 2 and bool(_AMOUNT.fullmatch(text)) for text in self.texts]
        if self.column.mostly(np.array(amounts, dtype=bool)):
            return True
        units = {match[1] if (match := _WITH_UNIT.fullmatch(text)) else None for text in self.texts}
        # A few whole amounts, such as 36 months and 60 months, make ordinary levels.
        varied = len(self.texts) > 5 or any(re.search(r"\d[.,]\d", text) for text in self.texts)
        return len(units) == 1 and None not in units and varied

    def convert(self, decimal: str | None, file_marks: Collection[str], separator: str | None) -> pd.Series:
        """Integers if all are written as such and none is missing, else floats."""
        mark = decimal or self.evident_mark or self._likely_mark(file_marks, separator)
        if not self.fits[mark].all():
            self._refuse(int(self.fits[mark].argmin()), mark)
        joined = "\n".join(self.texts).translate(_TO_PLAIN[mark])
        plain = joined.split()
        values = np.array(plain, dtype=float)
        if np.isinf(values).any():
            raise self.column.error(int(np.isinf(values).argmax()), "which is too large. Correct it.")
        if plain and not re.search("[.eE]", joined) and np.abs(values).max() < 2.0**63:
            return self.column.spread(np.array(plain, dtype=np.int64))
        return self.column.spread(values)

    def _likely_mark(self, file_marks: Collection[str], separator: str | None) -> str:
        """The mark for a column that fits both, as 1.234 does, or neither."""
        if not self.fits["."].all():
            return max((".", ","), key=lambda mark: self.column.counts[self.fits[mark]].sum())
        marked = [k for k, text in enumerate(self.texts) if "." in text or "," in text]
        if not marked:
            return "."
        if len(file_marks) == 1 and ("." in file_marks or separator not in (",", None)):
            return next(iter(file_marks))
        # With tabs, 1.234 beside 987 may be how a German spreadsheet groups thousands.
        usual = separator in (",", None) or (separator != ";" and len(marked) == len(self.texts))
        if usual and "," not in file_marks and not any("," in text for text in self.texts):
            return "."
        raise self.column.error(
            marked[0], "where the mark may be for decimals or for thousands. Pass decimal='.' or decimal=','."
        )

    def _refuse(self, place: int, mark: str) -> None:
        name = self.column.name
        if looks_like_number(self.texts[place]):
            problem = f"but the decimal mark of this column is {mark!r}. Use one mark throughout, or pass"
        else:
            problem = (
                "which is not a plain number. Correct it, or pass "
                f"na_values={[self.column.values[place][:60]]!r} if it means missing, ignore={[name]!r}, or"
            )
        raise self.column.error(place, f"{problem} categorical={[name]!r} if the column holds labels.")
