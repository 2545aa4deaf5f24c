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

DROPPED_LEVEL = "(other)"
_JOINT = "[_=.: -]"


@dataclass(frozen=True)
class OneHot:
    """The level that each column stands for, and the level of a row of zeros if training had one."""

    levels: dict[Hashable, Any]
    dropped: Any = None

    @classmethod
    def of(cls, frame: pd.DataFrame, feature: Hashable, columns: Sequence[Hashable], declared: Any) -> "OneHot":
        """Levels are the columns' names without the feature's. One more `declared` level names the dropped one."""
        if not columns:
            raise DataError(f"one_hot lists no column for {feature!r}. Give the names of its 0/1 columns.")
        names: list[Any] = list(columns)
        if members_of(feature, columns) == names:
            names = [re.sub(f"^{re.escape(str(feature))}{_JOINT}+", "", str(name)) for name in columns]
        declared = [] if declared is None else list(declared)
        places = _columns.positions(names, declared)
        levels = [name if place < 0 else declared[place] for name, place in zip(names, places, strict=True)]
        if len(set(levels)) < len(levels):
            raise DataError(f"one_hot lists a level of {feature!r} twice. Give each column once.")
        spare = [level for level in declared if level not in levels]
        zeros = not np.any([_bits(_columns.select(frame, name)) != 0 for name in columns], axis=0).all()
        dropped = (spare[0] if len(spare) == 1 else DROPPED_LEVEL) if zeros else None
        return cls(dict(zip(columns, levels, strict=True)), dropped)

    def fold(self, frame: pd.DataFrame, feature: Hashable) -> pd.Series:
        """The columns as one. It is missing where no column is 1 and some is missing."""
        columns = [_columns.select(frame, name) for name in self.levels]
        bits = np.column_stack([_bits(column) for column in columns])
        ones, unknown = (bits == 1).sum(axis=1), (bits < 0).any(axis=1)
        if (wrong := (ones > 1) | ((ones == 0) & ~unknown & (self.dropped is None))).any():
            raise DataError(
                f"the one-hot columns of {feature!r} ({listing(self.levels)}) have {ones[wrong][0]} ones in "
                f"{_columns.first_row(columns[0], wrong)}, which is no level of it. Correct that row."
            )
        levels = [self.dropped] * (self.dropped is not None) + list(self.levels.values())
        codes = np.where(ones == 1, bits.argmax(axis=1) + (self.dropped is not None), np.where(unknown, -1, 0))
        return pd.Series(pd.Categorical.from_codes(codes, levels), frame.index, name=feature)

    def column(self, frame: pd.DataFrame, feature: Hashable, levels: Sequence[Any]) -> pd.Series:
        """The feature from a table in either spelling."""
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
    """0 or 1 for each row, and -1 where it is missing."""
    codes, observed = _columns.factorize(column)
    places = np.array([*_columns.positions(observed, ["0", "1", "false", "true"]), 0])
    if (wrong := places[codes] < 0).any():
        raise DataError(
            f"one-hot column {column.name!r} has {observed[codes[wrong][0]]!r} "
            f"({_columns.first_row(column, wrong)}). It may hold only 0 and 1."
        )
    return np.where(codes < 0, -1, places[codes] % 2).astype(np.int8)


def members_of(feature: Hashable, names: Iterable[Hashable]) -> list[Hashable]:
    """The names that start with the feature's, as ``region_east`` does."""
    return [name for name in names if re.match(f"{re.escape(str(feature))}{_JOINT}+[^_=.: -]", str(name))]


def undeclared(binary: Mapping[Hashable, BoolArray]) -> Iterator[tuple[str, list[Hashable]]]:
    """Groups of 0/1 columns that look like one feature, each with a name for it.

    They share the start of their names and never two are 1, or they stand side by side and always one is.
    """
    free, families = dict(binary), defaultdict(list)
    for name in binary:
        for joint in re.finditer(f"(?<=[^_=.: -]){_JOINT}", str(name)):
            families[str(name)[: joint.start()]].append(name)
    for stem in sorted(families, key=len):
        names = [name for name in families[stem] if name in free]
        if len(names) > 1 and sum(free[name].astype(np.int32) for name in names).max() == 1:  # type: ignore[union-attr]
            yield stem, names
            free = {name: bits for name, bits in free.items() if name not in names}
    order, start = list(free), 0
    while start < len(order):
        end, covered = start + 1, free[order[start]]
        while end < len(order) and not (covered & free[order[end]]).any():
            end, covered = end + 1, covered | free[order[end]]
        if covered.all():
            yield "feature", order[start:end]
        start = end if covered.all() else start + 1
