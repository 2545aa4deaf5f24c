"""How a fit read each column (its decimal mark, unit and missing codes), and reading new rows in the same way."""

import math
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from pyomo_wdro._advice import Option
from pyomo_wdro._arrays import FloatArray
from pyomo_wdro._errors import DataError, warn
from pyomo_wdro.problem import _columns
from pyomo_wdro.reading._amounts import is_scale, same_unit
from pyomo_wdro.reading._notation import Notation
from pyomo_wdro.reading._numbers import code_values

# If only the fit or only the new rows have a unit, numbers that differ by this factor are likely on another scale.
_OTHER_SCALE = 5


@dataclass(frozen=True)
class Reading:
    """What a predictor remembers of one column.

    Attributes
    ----------
    decimal
        The decimal mark, if it was declared or was not a plain decimal point.
    unit
        The unit that the numbers were written with, such as ``"%"`` or ``"kg"``, or ``""`` for none.
    missing
        The codes that stood for a missing value, such as ``"-999"``.
    largest
        The largest absolute value of a numeric feature. It shows whether new rows write 10% as 10 or as 0.1.
    """

    decimal: str | None = None
    unit: str = ""
    missing: tuple[str, ...] = ()
    largest: float | None = None

    @classmethod
    def of_numbers(cls, values: FloatArray, in_file: Notation | None, in_text: Notation | None) -> "Reading | None":
        """The reading of a numeric feature, from its notation in a file or as text in a table. None if it has none."""
        if (notation := in_text or in_file) is None:
            return None
        mark = notation.decimal or "."
        # If the table holds a missing code as a value, the user put it there after reading, as by filling gaps with 0.
        codes = in_file.missing if in_file else ()
        missing = tuple(code for code in codes if not np.isin(code_values([code], mark, notation.unit), values).any())
        return cls(notation.decimal, notation.unit, missing, float(np.nanmax(np.abs(values), initial=0.0)))

    @classmethod
    def of_labels(cls, levels: Sequence[Any], in_file: Notation | None) -> "Reading | None":
        """The reading of a categorical feature: its file's missing codes that are not levels. None without any."""
        codes = in_file.missing if in_file else ()
        places = _columns.positions(codes, levels)
        missing = tuple(code for code, place in zip(codes, places, strict=True) if place < 0)
        return cls(missing=missing) if missing else None

    @classmethod
    def of_json(cls, entry: dict[str, Any]) -> "Reading":
        """The reading in an entry of a saved predictor. A damaged one raises KeyError, TypeError or ValueError."""
        decimal = entry["decimal"]
        unit = entry["unit"]
        missing = entry["missing"]
        largest = entry["largest"]
        are_texts = isinstance(missing, list) and all(isinstance(text, str) for text in (unit, *missing))
        if decimal not in (".", ",", None) or not are_texts:
            raise ValueError(f"the reading of {entry['name']!r} is not valid")
        return cls(decimal, unit, tuple(missing), None if largest is None else float(largest))

    def without_codes(self, column: pd.Series) -> pd.Series:
        """The column with NaN in place of the fit's missing codes, in any spelling such as -999 or "-999.0"."""
        if not self.missing:
            return column
        codes, observed = _columns.factorize(column)
        is_code = np.array([*_columns.positions(observed, self.missing), -1])[codes] >= 0
        return column.astype(object).mask(is_code) if is_code.any() else column


def needs_reading(column: pd.Series, fitted: Reading, in_file: Notation | None) -> bool:
    """Whether a new column needs `numbers_as_fitted`: it holds text, or has a notation to compare with the fit's."""
    is_text = column.dtype.kind not in "biuf" and pd.api.types.infer_dtype(column) not in ("floating", "integer")
    has_notation = in_file is not None and bool(in_file.unit or in_file.assumed)
    return is_text or has_notation or bool(fitted.unit or fitted.missing)


def numbers_as_fitted(column: pd.Series, fitted: Reading, in_file: Notation | None) -> FloatArray:
    """New values of a numeric feature, with NaN for the fit's missing codes. Another unit or mark is refused."""
    if column.dtype.kind not in "biuf":
        column = fitted.without_codes(column)
    values, in_text = _columns.read_numbers(column, "Correct it.", fitted.decimal)
    sentinels = code_values(fitted.missing, fitted.decimal or ".", fitted.unit)
    values = np.where(np.isin(values, sentinels), np.nan, values)
    if in_text is None and in_file and fitted.decimal and in_file.assumed not in (None, fitted.decimal):
        raise DataError(
            f"column {column.name!r} was read with the decimal mark {in_file.assumed!r}, but the fit read it with "
            f"{fitted.decimal!r}, and its cells are numbers under both. Read the file with ",
            Option("decimal", fitted.decimal),
            " or ",
            Option("decimal", in_file.assumed),
            ".",
        )
    written = in_text or in_file
    largest = float(np.nanmax(np.abs(values), initial=0.0))
    if written is not None and written.unit:
        _check_numbers_with_unit(column.name, fitted, written.unit, largest)
    elif fitted.unit and largest:
        _check_numbers_without_unit(column.name, fitted, largest, is_written=written is not None)
    return values


def check_same_unit(name: Hashable, fitted: str, unit: str) -> None:
    """Refuse a new column whose `unit` differs from the `fitted` one. If either has no unit, nothing is checked."""
    if fitted and unit and not same_unit(fitted, unit):
        raise DataError(f"{_mismatch(name, fitted, unit)}. Convert the column to the fit's unit.")


def _check_numbers_with_unit(name: Hashable, fitted: Reading, unit: str, largest: float) -> None:
    """Check new numbers that carry a `unit`, and reach `largest`, against the fit's unit or its lack of one."""
    check_same_unit(name, fitted.unit, unit)
    if fitted.unit:
        return
    if fitted.largest is None:
        warn(f"column {name!r} holds {_in_words(unit)}, and the predictor knows no unit for it. Check that they agree.")
        return
    mismatch = _mismatch(name, "", unit)
    # Percentages agree with a fit on fractions. A fit on numbers above 1 that are far larger was not on fractions.
    if is_scale(unit) and largest and fitted.largest > max(1, _OTHER_SCALE * largest):
        raise DataError(
            f"{mismatch}. The fit's reach {fitted.largest:g} and these only {largest:g}, so the scales seem to differ. "
            "Write plain numbers, as the fit had them."
        )
    warn(f"{mismatch}. They are taken to be on the same scale.")


def _check_numbers_without_unit(name: Hashable, fitted: Reading, largest: float, *, is_written: bool) -> None:
    """Check new numbers that lack the fit's unit, and reach `largest`. They are taken to be in that unit.

    `is_written` says that they were read from a file or from text. Other numbers get a warning at most.
    """
    mismatch = _mismatch(name, fitted.unit, "")
    fitted_largest = fitted.largest or math.inf
    limit = _OTHER_SCALE * fitted_largest
    if fitted.unit == "%":
        # A fraction is seldom above 1, unless the fit's were.
        limit = min(limit, max(1, fitted_largest))
    if largest > limit:
        message = (
            f"{mismatch}. These reach {largest:g} and the fit's only {fitted_largest:g}, so the scales may differ."
        )
        if is_written and is_scale(fitted.unit):
            raise DataError(f"{message} Write them with {fitted.unit}, as the fit had them.")
        warn(f"{message} They are taken as they are.")
    elif is_written and is_scale(fitted.unit):
        warn(f"{mismatch}. They are taken to be on the same scale. If they are not, write them with {fitted.unit}.")


def _mismatch(name: Hashable, fitted: str, unit: str) -> str:
    """The start of a message that names the new column's unit and the fit's."""
    return f"column {name!r} holds {_in_words(unit)}, but the fit read {_in_words(fitted)}"


def _in_words(unit: str) -> str:
    """What a message calls numbers that have this unit."""
    return {"": "plain numbers", "%": "percentages (12% is 0.12)"}.get(unit, f"numbers in {unit}")
