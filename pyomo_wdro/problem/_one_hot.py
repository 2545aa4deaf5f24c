"""Categorical features that a table spreads over columns of zeros and ones."""

import re
from collections import defaultdict
from collections.abc import Hashable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from pyomo_wdro._arrays import BoolArray
from pyomo_wdro._errors import DataError, warn
from pyomo_wdro._wording import listing
from pyomo_wdro.problem import _columns

# The level of a row of zeros, unless the user names it.
DROPPED_LEVEL = "(other)"
# A pattern for a character between the feature and the level in a column's name, as in "region_east".
_SEPARATOR = "[_=.: -]"


@dataclass(frozen=True)
class OneHot:
    """How a group of 0/1 columns encodes one categorical feature.

    Attributes
    ----------
    levels
        The level that each column stands for.
    dropped
        The level of a row of zeros, or None if the training data had no such row.
    """

    levels: dict[Hashable, Any]
    dropped: Any = None

    @classmethod
    def of(cls, frame: pd.DataFrame, feature: Hashable, columns: Sequence[Hashable], declared: Any) -> "OneHot":
        """The encoding of `feature` by these `columns` of a training table.

        A column's level is its name, less the feature's name if all columns start with that. If exactly one of the
        `declared` levels has no column, it is the level of a row of zeros.
        """
        if not columns:
            raise DataError(f"one_hot lists no column for {feature!r}. Give the names of its 0/1 columns.")
        names: list[Any] = list(columns)
        if members_of(feature, columns) == names:
            names = [re.sub(f"^{re.escape(str(feature))}{_SEPARATOR}+", "", str(name)) for name in columns]
        declared = [] if declared is None else list(declared)
        places = _columns.positions(names, declared)
        levels = [name if place < 0 else declared[place] for name, place in zip(names, places, strict=True)]
        if len(set(levels)) < len(levels):
            raise DataError(f"one_hot lists a level of {feature!r} twice. Give each column once.")
        without_column = [level for level in declared if level not in levels]
        has_row_of_zeros = not np.any([_bits(_columns.select(frame, name)) != 0 for name in columns], axis=0).all()
        dropped = (without_column[0] if len(without_column) == 1 else DROPPED_LEVEL) if has_row_of_zeros else None
        return cls(dict(zip(columns, levels, strict=True)), dropped)

    def fold(self, frame: pd.DataFrame, feature: Hashable) -> pd.Series:
        """The 0/1 columns as one categorical column. It is missing where no column is 1 and some column is missing."""
        columns = [_columns.select(frame, name) for name in self.levels]
        bits = np.column_stack([_bits(column) for column in columns])
        ones = (bits == 1).sum(axis=1)
        has_missing = (bits < 0).any(axis=1)
        wrong = ones > 1
        if self.dropped is None:
            wrong |= (ones == 0) & ~has_missing
        if wrong.any():
            raise DataError(
                f"the one-hot columns of {feature!r} ({listing(self.levels)}) have {ones[wrong][0]} ones in "
                f"{_columns.first_row(columns[0], wrong)}, which is no level of it. Correct that row."
            )
        dropped = [] if self.dropped is None else [self.dropped]
        levels = [*dropped, *self.levels.values()]
        codes = np.where(ones == 1, len(dropped) + bits.argmax(axis=1), np.where(has_missing, -1, 0))
        return pd.Series(pd.Categorical.from_codes(codes, levels), frame.index, name=feature)

    def column(self, frame: pd.DataFrame, feature: Hashable, levels: Sequence[Any]) -> pd.Series:
        """The feature's column in a new table, which may hold either its labels or its 0/1 columns."""
        if feature not in frame.columns or feature in self.levels:
            return self.fold(frame, feature)
        column = _columns.select(frame, feature)
        observed = _columns.factorize(column)[1]
        new = [label for label, place in zip(observed, _columns.positions(observed, levels), strict=True) if place < 0]
        if self.dropped != DROPPED_LEVEL or len(new) != 1:
            return column
        warn(f"in column {feature!r}, {new[0]!r} is taken for the level that had no one-hot column.")
        return column.astype(object).mask(column == new[0], DROPPED_LEVEL)


def _bits(column: pd.Series) -> Any:
    """A one-hot column as an array of 0 and 1, with -1 where a value is missing."""
    codes, observed = _columns.factorize(column)
    places = np.array([*_columns.positions(observed, ["0", "1", "false", "true"]), 0])
    if (wrong := places[codes] < 0).any():
        raise DataError(
            f"one-hot column {column.name!r} has {observed[codes[wrong][0]]!r} "
            f"({_columns.first_row(column, wrong)}). It may hold only 0 and 1."
        )
    return np.where(codes < 0, -1, places[codes] % 2).astype(np.int8)


def members_of(feature: Hashable, names: Iterable[Hashable]) -> list[Hashable]:
    """The column names that start with the feature's name and a separator, as ``region_east`` does."""
    return [name for name in names if re.match(f"{re.escape(str(feature))}{_SEPARATOR}+[^_=.: -]", str(name))]


def undeclared_groups(binary: Mapping[Hashable, BoolArray]) -> Iterator[tuple[str, list[Hashable]]]:
    """Groups of 0/1 columns that look like one categorical feature, each with a name for that feature.

    Either the columns' names share a prefix and no row has two ones, or the columns are adjacent and every row has
    exactly one.
    """
    names_by_prefix = defaultdict(list)
    for name in binary:
        for separator in re.finditer(f"(?<=[^_=.: -]){_SEPARATOR}", str(name)):
            names_by_prefix[str(name)[: separator.start()]].append(name)
    ungrouped = dict(binary)
    for prefix in sorted(names_by_prefix, key=len):
        names = [name for name in names_by_prefix[prefix] if name in ungrouped]
        if len(names) > 1 and np.max(sum(ungrouped[name].astype(np.int32) for name in names)) == 1:
            yield prefix, names
            ungrouped = {name: bits for name, bits in ungrouped.items() if name not in names}
    for names in _adjacent_groups(ungrouped):
        yield "feature", names


def _adjacent_groups(binary: Mapping[Hashable, BoolArray]) -> Iterator[list[Hashable]]:
    """Runs of adjacent 0/1 columns in which every row has exactly one 1."""
    names = list(binary)
    start = 0
    while start < len(names):
        has_one = binary[names[start]]
        end = start + 1
        while end < len(names) and not (has_one & binary[names[end]]).any():
            has_one = has_one | binary[names[end]]
            end += 1
        if has_one.all():
            yield names[start:end]
            start = end
        else:
            start += 1
