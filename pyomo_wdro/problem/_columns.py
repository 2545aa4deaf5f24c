"""Turning one column of a table into numbers or level codes, with errors that name the row."""

from collections import Counter
from collections.abc import Hashable, Iterable, Sequence
from decimal import Decimal, InvalidOperation
from typing import Any

import numpy as np
import pandas as pd

from pyomo_wdro._advice import Message, Option, Wording
from pyomo_wdro._arrays import BoolArray, FloatArray, IntArray
from pyomo_wdro._errors import DataError, warn
from pyomo_wdro._wording import listing, suggestion
from pyomo_wdro.problem._spellings import spelled_numbers
from pyomo_wdro.reading._notation import Notation

# The level that the missing cells of a categorical feature get.
MISSING_LEVEL = "(missing)"
# The most levels that a feature may have, unless the user declares them.
MAX_LEVELS = 2000
# A column with more distinct values than this, and a new one in nearly every row, is taken for an ID.
_ID_LEVELS = 100
# The default advice in the error for text in a numeric column.
_NOT_A_NUMBER = "Correct it, or list the column as categorical."
# The name of an index that counts a file's rows below its header. Messages then say "data row 3", not "row 3".
DATA_ROW = "data row"


def plain(value: Any) -> Any:
    """A NumPy scalar as the Python value, so that labels print and save cleanly."""
    return value.item() if isinstance(value, np.number | np.bool_ | np.str_) else value


def as_names(names: Iterable[Hashable] | None) -> list[Hashable]:
    """One name, several or none, as a list."""
    if names is None:
        return []
    return [names] if isinstance(names, str | int) else [plain(name) for name in names]


def first_row(column: pd.Series | pd.DataFrame, where: BoolArray) -> str:
    """Text such as ``row 'b'`` that names the first row where `where` is true, by its label in the user's table."""
    noun = DATA_ROW if column.index.name == DATA_ROW else "row"
    return f"{noun} {plain(column.index[int(np.argmax(where))])!r}"


def select(frame: pd.DataFrame, name: Hashable) -> pd.Series:
    """The column called `name`, or a DataError if the table has none or several."""
    if not isinstance(name, Hashable) or name not in frame.columns:
        raise DataError(
            f"the table has no column {name!r}.{suggestion(name, frame.columns)} "
            f"Its columns are: {listing(frame.columns)}."
        )
    column = frame[name]
    if isinstance(column, pd.DataFrame):
        raise DataError(f"the table has duplicate columns called {name!r}. Rename or drop all but one.")
    return column


def to_numbers(column: pd.Series, advice: str = _NOT_A_NUMBER) -> FloatArray:
    """The column as floats, with NaN where a value is missing. `advice` ends the error for a cell that is no number."""
    return read_numbers(column, advice)[0]


def read_numbers(
    column: pd.Series, advice: str = _NOT_A_NUMBER, mark: str | None = None
) -> tuple[FloatArray, Notation | None]:
    """The column as floats, and its notation if it held formatted text such as ``$1,200``.

    `mark` is the decimal mark by which ambiguous text such as ``1.500`` or ``1,500`` is read.
    """
    if column.dtype.kind in "Mmc":
        raise DataError(
            f"column {column.name!r} is not numeric: its type is {column.dtype}. Convert it to real numbers."
        )
    converted = column
    if column.dtype.kind not in "biuf":
        converted = pd.to_numeric(column.astype(object), errors="coerce")
        bad = (converted.isna() & column.notna()).to_numpy()
        if (bad.any() or mark == ",") and (formatted := spelled_numbers(column, mark)) is not None:
            return formatted
        if bad.any():
            raise DataError(
                f"column {column.name!r} has the non-numeric value {column[bad].iloc[0]!r} "
                f"({first_row(column, bad)}). {advice}"
            )
    values = converted.to_numpy(dtype=float, na_value=np.nan)
    if (bad := np.isinf(values)).any():
        raise DataError(
            f"column {column.name!r} has an infinite value ({first_row(column, bad)}). Correct it or remove the row."
        )
    return values, None


def factorize(column: pd.Series) -> tuple[IntArray, list[Any]]:
    """Each row's place among the column's distinct values (-1 where it is missing), and those values."""
    try:
        codes, values = pd.factorize(column)
    except TypeError as error:
        raise DataError(f"column {column.name!r} holds values that are not labels: {error}.") from None
    return codes, [plain(value) for value in values]


def in_order(column: pd.Series, observed: Sequence[Any]) -> list[Any]:
    """The column's labels in their default order: a pandas Categorical's categories, else `observed` sorted."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        return [plain(level) for level in column.cat.categories]
    try:
        return sorted(observed)
    except TypeError:
        return sorted(observed, key=lambda value: (isinstance(value, str), str(value)))


def infer_levels(column: pd.Series, observed: Sequence[Any]) -> list[Any]:
    """The levels of a feature whose levels were not declared."""
    levels = in_order(column, _merge_spellings(column, observed))
    if len(levels) > MAX_LEVELS or len(observed) > max(_ID_LEVELS, 0.9 * len(column)):
        declare = Option("levels", {column.name: [...]})
        raise DataError(
            f"column {column.name!r} has {len(levels):,} levels in {len(column):,} rows, so it looks like an "
            "ID, a date or free text. ",
            Wording(
                python=Message("Leave it out, merge its rare levels, or declare them all with ", declare, "."),
                command=Message("Merge its rare levels, or use ", Option("ignore", [column.name]), "."),
            ),
        )
    return levels


def _merge_spellings(column: pd.Series, observed: Sequence[Any]) -> Sequence[Any]:
    """The observed labels, with one kept of several spellings such as 3 and "3", or "east" and "east ".

    `positions` maps the other spellings to the one that is kept.
    """
    if isinstance(column.dtype, pd.CategoricalDtype) or len(observed) > MAX_LEVELS:
        return observed
    groups: dict[Hashable, list[Any]] = {}
    for label in observed:
        groups.setdefault(_canonical(label), []).append(label)
    labels = []
    for group in groups.values():
        texts = {label.strip() for label in group if isinstance(label, str)}
        if len(group) > 1 and len(texts) == 1:
            warn(f"in column {column.name!r}, {' and '.join(map(repr, group))} are taken as one level.")
            labels.append(min(group, key=lambda label: (isinstance(label, str), len(str(label)))))
        else:
            labels += group
    return labels


def _canonical(value: Any) -> Hashable:
    """A key that is the same for all spellings of a label, such as 1, 1.0 and " 1"."""
    text = str(value).strip()
    if text.lower() in ("true", "false"):
        return text.lower()
    try:
        number = Decimal(text)
    except InvalidOperation:
        return text
    return number if number.is_finite() else text


def positions(values: Sequence[Any], levels: Sequence[Any]) -> list[int]:
    """Each value's place among `levels`, or -1. A value matches another spelling of it, if only one level does."""
    exact = {level: place for place, level in enumerate(levels)}
    if all(value in exact for value in values):
        return [exact[value] for value in values]
    spellings = [_canonical(level) for level in levels]
    counts = Counter(spellings)
    by_spelling = {spelling: place for place, spelling in enumerate(spellings) if counts[spelling] == 1}
    return [exact.get(value, by_spelling.get(_canonical(value), -1)) for value in values]


def recode(column: pd.Series, codes: IntArray, observed: Sequence[Any], levels: Sequence[Any]) -> IntArray:
    """Each row's place among `levels`, from the `codes` and the `observed` values that `factorize` returned.

    Missing cells get `MISSING_LEVEL`. A value that is not among the levels raises a DataError.
    """
    places = positions([*observed, MISSING_LEVEL] if (codes < 0).any() else observed, levels)
    result = np.array(places, dtype=np.int32)[codes]
    if (unseen := result < 0).any():
        row = first_row(column, unseen)
        code = codes[np.argmax(unseen)]
        if code < 0:
            raise DataError(
                f"column {column.name!r} has a missing value ({row}), and the training data has no level "
                "for missing values. Fill it in or remove the row."
            )
        raise DataError(
            f"column {column.name!r} has level {observed[code]!r} ({row}), which the training data lacks. "
            f"Known levels: {listing(levels)}. ",
            Wording(
                python=Message("Declare it with ", Option("levels", {column.name: [...]}), "."),
                command="Correct it, or fit on a file that has it.",
            ),
        )
    return result
