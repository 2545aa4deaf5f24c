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

MISSING_LEVEL = "(missing)"
MAX_LEVELS = 2000
_ID_LEVELS = 100
_NOT_A_NUMBER = "Correct it, or list the column as categorical."
# The name of an index that counts a file's rows below its header. Messages then call a row that.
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
    """The first marked row, by its label in the user's table."""
    noun = DATA_ROW if column.index.name == DATA_ROW else "row"
    return f"{noun} {plain(column.index[int(np.argmax(where))])!r}"


def select(frame: pd.DataFrame, name: Hashable) -> pd.Series:
    """The one column called `name`."""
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
    """The column as floats, with NaN where a value is missing."""
    return read_numbers(column, advice)[0]


def read_numbers(
    column: pd.Series, advice: str = _NOT_A_NUMBER, mark: str | None = None
) -> tuple[FloatArray, Notation | None]:
    """`to_numbers`, and how they were written if that was not as in a program. `mark` settles 1.500 and 1,500."""
    if column.dtype.kind in "Mmc":
        raise DataError(
            f"column {column.name!r} is not numeric: its type is {column.dtype}. Convert it to real numbers."
        )
    converted = column
    if column.dtype.kind not in "biuf":
        converted = pd.to_numeric(column.astype(object), errors="coerce")
        bad = (converted.isna() & column.notna()).to_numpy()
        if (bad.any() or mark == ",") and (spelled := spelled_numbers(column, mark)) is not None:
            return spelled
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
    """Codes (-1 where missing) and the distinct values they point to."""
    try:
        codes, values = pd.factorize(column)
    except TypeError as error:
        raise DataError(f"column {column.name!r} holds values that are not labels: {error}.") from None
    return codes, [plain(value) for value in values]


def in_order(column: pd.Series, observed: Sequence[Any]) -> list[Any]:
    """A pandas Categorical's categories, else the observed values sorted."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        return [plain(level) for level in column.cat.categories]
    try:
        return sorted(observed)
    except TypeError:
        return sorted(observed, key=lambda value: (isinstance(value, str), str(value)))


def infer_levels(column: pd.Series, observed: Sequence[Any]) -> list[Any]:
    """The levels of a feature whose levels were not declared."""
    levels = in_order(column, _one_spelling(column, observed))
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


def _one_spelling(column: pd.Series, observed: Sequence[Any]) -> Sequence[Any]:
    """One label for 3 and "3", and for "east" and "east ". `positions` then finds it for the other."""
    if isinstance(column.dtype, pd.CategoricalDtype) or len(observed) > MAX_LEVELS:
        return observed
    groups: dict[Hashable, list[Any]] = {}
    for label in observed:
        groups.setdefault(_spelling(label), []).append(label)
    labels = []
    for group in groups.values():
        texts = {label.strip() for label in group if isinstance(label, str)}
        if len(group) > 1 and len(texts) == 1:
            warn(f"in column {column.name!r}, {' and '.join(map(repr, group))} are taken as one level.")
            labels.append(min(group, key=lambda label: (isinstance(label, str), len(str(label)))))
        else:
            labels += group
    return labels


def _spelling(value: Any) -> Hashable:
    """What 1, 1.0 and "1" have in common."""
    text = str(value).strip()
    if text.lower() in ("true", "false"):
        return text.lower()
    try:
        number = Decimal(text)
    except InvalidOperation:
        return text
    return number if number.is_finite() else text


def positions(values: Sequence[Any], levels: Sequence[Any]) -> list[int]:
    """Each value's place among `levels`, or -1. Another spelling counts if it fits one level only."""
    exact = {level: place for place, level in enumerate(levels)}
    if all(value in exact for value in values):
        return [exact[value] for value in values]
    spellings = [_spelling(level) for level in levels]
    counts = Counter(spellings)
    loose = {spelling: place for place, spelling in enumerate(spellings) if counts[spelling] == 1}
    return [exact.get(value, loose.get(_spelling(value), -1)) for value in values]


def recode(column: pd.Series, codes: IntArray, observed: Sequence[Any], levels: Sequence[Any]) -> IntArray:
    """The output of `factorize` as places among `levels`. Missing values take their own level."""
    places = positions([*observed, MISSING_LEVEL] if (codes < 0).any() else observed, levels)
    result = np.array(places, dtype=np.int32)[codes]
    if (unseen := result < 0).any():
        row, code = first_row(column, unseen), codes[np.argmax(unseen)]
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
