"""Columns of a DataFrame whose type hides that they hold numbers."""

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

# Up to this many numbers written as text may be codes for levels.
_CODES = 20


def holds_numbers(column: pd.Series) -> bool:
    """Whether a column of objects or text is a numeric feature. It warns if that is a judgement."""
    if column.dtype.kind not in "OU" or isinstance(column.dtype, pd.CategoricalDtype):
        return False
    try:
        codes, values = pd.factorize(column)
    except TypeError:
        return False
    typed = [_is_number(value) for value in values]
    if all(typed) or not all(number or isinstance(value, str) for number, value in zip(typed, values, strict=True)):
        return bool(typed) and all(typed)
    if (numbers := Numbers.of(_as_text(column, codes, values))) is None or not numbers.texts:
        return False
    levels, many = "make it a pandas Categorical", len(values) > _CODES
    if (found := _convert(numbers)) is None:
        if many or numbers.gaps or any(map(looks_like_amount, numbers.column.values)):
            warn(f"column {column.name!r} is taken as levels, though it looks numeric. Convert it, or {levels}.")
        return False
    if numbers.unit or any(typed) or (many and (found % 1 > 0).any()):
        warn(f"{numbers}. If it holds levels, {levels}.")
        return True
    if many:
        warn(f"column {column.name!r} is text, so its {len(values):,} numbers are levels. Convert it, or {levels}.")
    return False


def spelled_numbers(column: pd.Series, fitted_mark: str | None) -> tuple[FloatArray, Notation] | None:
    """Text such as $1,200 as floats and its notation, or None unless all of it is clear."""
    try:
        codes, values = pd.factorize(column)
    except TypeError:
        return None
    if not any(isinstance(value, str) for value in values):
        return None
    # A number that is no text stays what it is, so it is spelled with the mark by which the text is read.
    texts = [value if isinstance(value, str) else str(value).replace(".", fitted_mark or ".") for value in values]
    numbers = Numbers.of(_as_text(column, codes, texts), declared=True)
    if numbers is None or not (numbers.unit or numbers.evident_mark or fitted_mark):
        return None
    if (found := _convert(numbers, fitted_mark)) is None:
        return None
    return found, numbers.notation(numbers.mark((), None, fitted_mark), declared=False)


def _is_number(value: Any) -> bool:
    return isinstance(value, Real | Decimal) and not isinstance(value, bool)


def _as_text(column: pd.Series, codes: Any, values: Any) -> Column:
    texts = [str(value).strip() for value in values]
    return Column(str(column.name), texts, codes, range(len(codes)))


def _convert(numbers: Numbers, fitted_mark: str | None = None) -> FloatArray | None:
    # In a table in memory, the user decides what is missing.
    if numbers.gaps:
        return None
    try:
        return numbers.convert(numbers.mark((), None, fitted_mark)).to_numpy(dtype=float, na_value=np.nan)
    except DataError:
        return None
