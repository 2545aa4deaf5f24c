"""Columns of text or of Python objects that hold numbers, such as ``"$1,200"`` or ``Decimal("1.5")``."""

from decimal import Decimal
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from pyomo_wdro._arrays import FloatArray
from pyomo_wdro._errors import DataError, warn
from pyomo_wdro.reading._amounts import looks_like_amount
from pyomo_wdro.reading._notation import Notation
from pyomo_wdro.reading._numbers import Numbers
from pyomo_wdro.reading._text_column import Column

# Text with up to this many distinct numbers may well be codes for levels, so it gets no warning.
_MOST_LEVEL_CODES = 20


def holds_numbers(column: pd.Series) -> bool:
    """Whether a column of objects or text is a numeric feature. It warns where the other choice is plausible too."""
    if column.dtype.kind not in "OU" or isinstance(column.dtype, pd.CategoricalDtype):
        return False
    try:
        codes, values = pd.factorize(column)
    except TypeError:
        return False
    is_number = [_is_number(value) for value in values]
    if all(is_number):
        return len(values) > 0
    if not all(number or isinstance(value, str) for number, value in zip(is_number, values, strict=True)):
        return False
    if (numbers := Numbers.of(_text_column(column, codes, values))) is None or not numbers.texts:
        return False
    advice = "make it a pandas Categorical"
    has_many_values = len(values) > _MOST_LEVEL_CODES
    if (floats := _as_floats(numbers)) is None:
        if has_many_values or numbers.gaps or any(map(looks_like_amount, numbers.column.values)):
            warn(f"column {column.name!r} is taken as levels, though it looks numeric. Convert it, or {advice}.")
        return False
    if numbers.unit or any(is_number) or (has_many_values and (floats % 1 > 0).any()):
        warn(f"{numbers}. If it holds levels, {advice}.")
        return True
    if has_many_values:
        warn(f"column {column.name!r} is text, so its {len(values):,} numbers are levels. Convert it, or {advice}.")
    return False


def spelled_numbers(column: pd.Series, fitted_mark: str | None) -> tuple[FloatArray, Notation] | None:
    """Text such as ``"$1,200"`` as floats, with its notation. None unless every cell can be read without a guess.

    `fitted_mark` is the decimal mark that an earlier fit used, if there was one.
    """
    try:
        codes, values = pd.factorize(column)
    except TypeError:
        return None
    if not any(isinstance(value, str) for value in values):
        return None
    # A cell that is already a number must keep its value, so it is written with the mark by which the text is read.
    texts = [value if isinstance(value, str) else str(value).replace(".", fitted_mark or ".") for value in values]
    numbers = Numbers.of(_text_column(column, codes, texts), declared=True)
    if numbers is None or not (numbers.unit or numbers.evident_mark or fitted_mark):
        return None
    if (floats := _as_floats(numbers, fitted_mark)) is None:
        return None
    return floats, numbers.notation(numbers.mark((), None, fitted_mark), declared=False)


def _is_number(value: Any) -> bool:
    return isinstance(value, Real | Decimal) and not isinstance(value, bool)


def _text_column(column: pd.Series, codes: Any, values: Any) -> Column:
    """The result of `pd.factorize` as a column of text, which is what the parsers in `reading` take."""
    texts = [str(value).strip() for value in values]
    return Column(str(column.name), texts, codes, range(len(codes)))


def _as_floats(numbers: Numbers, fitted_mark: str | None = None) -> FloatArray | None:
    """The numbers as floats, or None if they cannot be converted."""
    # A dash or a dot is not taken as missing here: in a table in memory, the user has marked what is missing.
    if numbers.gaps:
        return None
    try:
        return numbers.convert(numbers.mark((), None, fitted_mark)).to_numpy(dtype=float, na_value=np.nan)
    except DataError:
        return None
